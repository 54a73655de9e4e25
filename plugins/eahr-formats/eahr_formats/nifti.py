"""NIfTI-1 and NIfTI-2, through nibabel. Its first index runs along a row, so the axes are reversed."""

import gzip
import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import recfunctions

import eahr_ops as eo
from eahr_formats.limits import check_pixels
from eahr_formats.patient import placed

_MICROMETRES = {"meter": 1e6, "mm": 1e3, "micron": 1.0}
_SECONDS = {"sec": 1.0, "msec": 1e-3, "usec": 1e-6}
_PROVENANCE = b"eahr-ops "  # at the start of a comment extension
_AXES = "XYZTQQQ"


class Nifti:
    """NIfTI, with its header, orientation and extensions."""

    suffixes: tuple[str, ...] = (".nii",)
    keeps, family, gives_way = ("spacing", "interval"), "nifti", True
    _open: Any = staticmethod(open)

    def read(self, path: Path, max_pixels: int | None = None) -> list[eo.Page]:
        import nibabel

        with path.open("rb") as file:
            opener: Any = gzip.open if file.read(2) == b"\x1f\x8b" else open
        with opener(path, "rb") as file:
            start = file.read(540)
            kinds = (nibabel.Nifti1Image, nibabel.Nifti2Image)
            if (
                kind := next((one for one in kinds if one.header_class.may_contain_header(start)), None)
            ) is None:
                raise ValueError("it has no NIfTI header")
            file.seek(0)
            image = kind.from_file_map(kind.make_file_map({"image": file}), mmap=False)
            check_pixels(math.prod(image.shape), max_pixels)
            pixels, axes = np.asanyarray(image.dataobj).T, _AXES[: image.ndim][::-1]
            file.read(1)  # gzip checks its sum at the end
        if pixels.dtype.names:
            pixels, axes = recfunctions.structured_to_unstructured(pixels), axes + "S"
        elif pixels.dtype.kind == "f" and image.get_data_dtype().itemsize <= 2:  # scaled integers
            pixels = pixels.astype(np.float32)
        header = image.header
        ours = [
            one for one in header.extensions if one.get_code() == 6 and _text(one).startswith(_PROVENANCE)
        ]
        header.extensions[:] = [one for one in header.extensions if one not in ours]
        (length, time), steps = (
            header.get_xyzt_units(),
            dict(zip(_AXES, map(float, header.get_zooms()), strict=False)),
        )
        in_millimetres = np.diag([_MICROMETRES.get(length, 1e3) / 1e3] * 3 + [1])
        has_interval = time in _SECONDS and steps.get("T", 0) > 0
        page = eo.Page(
            np.ascontiguousarray(pixels),
            axes,
            alpha=axes.endswith("S") and pixels.shape[-1] == 4,
            spacing={
                axis: steps[axis] * _MICROMETRES.get(length, 1) for axis in "ZYX" if steps.get(axis, 0) > 0
            },
            is_calibrated=length in _MICROMETRES,
            unit=_MICROMETRES.get(length, 1),
            interval=steps["T"] * _SECONDS[time] if has_interval else None,
            provenance=_text(ours[0]).removeprefix(_PROVENANCE).decode("latin-1") if ours else None,
            own=("the NIfTI header, with the orientation",),
            native={"nifti": (kind, header, pixels.dtype.name)},
            **(placed(in_millimetres @ image.affine) if header["sform_code"] or header["qform_code"] else {}),
        )
        return [page]

    def write(self, path: Path, pages: list[eo.Page]) -> None:
        import nibabel

        page = pages[0]
        axes, pixels = page.known_axes, np.asarray(page, page.dtype.newbyteorder("="))
        if (
            len(pages) > 1
            or "C" in axes
            or ("S" in axes and not (axes[-1] == "S" and pixels.dtype == np.uint8))
        ):
            raise ValueError("NIfTI holds one gray or 8-bit colour picture, volume or series; write a .tif")
        if axes.endswith("S"):
            if pixels.shape[-1] not in (3, 4):
                raise ValueError("NIfTI has colours of three or four samples only; write a .tif")
            pixels = recfunctions.unstructured_to_structured(pixels, names=list("RGBA"[: pixels.shape[-1]]))
        if pixels.dtype.char in "?e":
            pixels = pixels.astype(np.uint8 if pixels.dtype == bool else np.float32)
        if "nifti" in page.native:
            kind, header, read_as = page.native["nifti"]
            image = kind(pixels.T, None, header)
            # Scaled integers stay integers, and get a scale that holds the new range.
            if page.native.get("is_converted") or page.dtype.name != read_as:
                image.set_data_dtype(pixels.dtype)
        else:
            image = _new_image(page, _in_order(pixels, axes.removesuffix("S")))
        if page.provenance:
            text = _PROVENANCE + page.provenance.encode()
            image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", text))
        with self._open(path, "wb") as file:
            image.to_stream(file)


class GzippedNifti(Nifti):
    """NIfTI in gzip."""

    suffixes, _open = (".nii.gz",), staticmethod(gzip.open)


def _text(extension: Any) -> bytes:
    return bytes(extension.get_content()).rstrip(b"\0")


def _in_order(pixels: np.ndarray, axes: str) -> np.ndarray:
    """Ending in t, z, y and x, as each has its own place in NIfTI."""
    if "T" in axes and "Z" not in axes:
        pixels, axes = pixels[None], "Z" + axes
    if "T" in axes or "Z" in axes:
        return pixels.transpose(sorted(range(len(axes)), key=lambda at: "TZYX".find(axes[at])))
    return pixels


def _new_image(page: eo.Page, pixels: np.ndarray) -> Any:
    """In millimetres, which most programs take for granted. It states an orientation only if one is known."""
    import nibabel

    has_unit = bool(page.spacing) and page.is_calibrated
    steps = [page.spacing[axis] / (1e3 if has_unit else 1) if axis in page.spacing else 1 for axis in "XYZ"]
    kind = nibabel.Nifti1Image if max(pixels.shape) < 2**15 else nibabel.Nifti2Image
    image = kind(pixels.T, None if page.affine is None else page.affine * [*steps, 1], dtype=pixels.dtype)
    image.header.set_xyzt_units("mm" if has_unit else None, "sec" if page.interval else None)
    image.header["pixdim"][1:5] = *steps, page.interval or 1
    return image
