"""One rule: whatever the input holds is carried over, or its loss is named. Pixels are never lost."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from eahr_ops._warnings import warn
from eahr_ops._wording import option
from eahr_ops.io.files import FOR_DISPLAY, format_of
from eahr_ops.io.formats import axes, fits, ome_zarr
from eahr_ops.io.formats.page import Page
from eahr_ops.io.tiff import exif

_LONGEST_SIDE = {"JPEG": 65500, "WEBP": 16383}
_TAGS = {
    "icc": "the colour profile",
    "exif": "the EXIF tags",
    "xmp": "the XMP tags",
    "spacing": "the pixel size",
    "interval": "the time between frames",
    "channel_names": "the channels' names",
    "optics": "the optics",
}


def check_holds(path: Path, pages: Sequence[Page], dtypes: Sequence[np.dtype]) -> None:
    """Refuse, before any work is done, an output that would lose part of the picture."""
    kind, first = format_of(path), pages[0]
    if kind.family == "FITS":
        fits.library()
    if kind.is_ome and kind.family == "TIFF":
        for page in pages:
            axes.with_ome_names(page.known_axes)
    if kind.is_ome and kind.family == "Zarr":
        ome_zarr.stored_order(first)
    if lost := _too_much(kind.family, pages, dtypes):
        raise ValueError(f"{path}: {kind.family} cannot hold {lost}")


def _too_much(family: str, pages: Sequence[Page], dtypes: Sequence[np.dtype]) -> str | None:
    if family == "TIFF" and pages[0].ndim < 2:
        return "a 1-D signal; write a .npy or .fits"
    if family not in (*FOR_DISPLAY, "NPY", "Zarr"):  # a plugin's writer refuses for itself
        return None
    first = pages[0]
    is_uniform = len({(page.pixels.shape, dtype) for page, dtype in zip(pages, dtypes, strict=True)}) == 1
    is_animation = family in ("PNG", "WEBP") and "pillow" in first.native and dtypes[0].itemsize == 1
    if len(pages) > 1 and not (is_animation or (family == "NPY" and is_uniform)):
        return f"{len(pages)} pages; write a .tif"
    if family in ("NPY", "Zarr"):
        return None
    samples = first.pixels.shape[first.known_axes.index("S")] if "S" in first.known_axes else 1
    colours = samples - first.has_alpha
    if first.known_axes not in ("YX", "YXS", "SYX") or colours not in (1, 3 + first.is_cmyk):
        return f"an array of shape {first.pixels.shape}; write a .tif"
    is_deep = (family == "PNG" and not first.is_cmyk) or (family == "Netpbm" and colours == 1)
    if dtypes[0].kind != "u" or dtypes[0].itemsize > 1 + is_deep:
        return f"{dtypes[0].name} values; write a .tif, or convert with {option('depth', '8')}"
    if first.has_alpha and (family in ("JPEG", "BMP", "Netpbm") or first.is_cmyk):
        return "an alpha channel; write a .png or .tif"
    if max(first.pixels.shape) > _LONGEST_SIDE.get(family, 2**31):
        return f"a side of {max(first.pixels.shape)} pixels; write a .tif"
    return None


def name_losses(source: Path | str, output: Path, pages: Sequence[Page]) -> None:
    kind, lost = format_of(output), []
    for page in pages:
        is_same = page.family == kind.family
        lost += [*page.lost, *(() if is_same else page.own)]
        notes = {"Info", "Labels", "LUTs"} & set(page.native.get("tiff", {}).get("imagej", ()))
        if notes and kind.is_ome and is_same:
            lost.append("ImageJ's notes and colours")
        if not is_same:
            held = {"icc": page.icc, "exif": exif.is_telling(page.exif), "xmp": page.xmp}
            held |= {"spacing": bool(page.spacing) and page.is_calibrated, "interval": bool(page.interval)}
            held |= {"channel_names": bool(page.channel_names), "optics": any(page.optics)}
            lost += [_TAGS[name] for name, is_held in held.items() if is_held and name not in kind.keeps]
    if lost:
        warn(f"{output} does not keep {', '.join(dict.fromkeys(lost))}; keep {source} if you need that")
