"""Reading TIFF: plain pages, ImageJ and OME stacks, and large tiled images piece by piece."""

import dataclasses
import math
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from eahr_ops.formats import acquisition, tiff_exif
from eahr_ops.formats.acquisition import listed
from eahr_ops.formats.orientation import upright
from eahr_ops.formats.page import Page, check_size

_STREAMED_FROM = 2**22  # pixels
_METRES = {"m": 1, "cm": 1e-2, "mm": 1e-3, "µm": 1e-6, "μm": 1e-6, "um": 1e-6, "nm": 1e-9, "Å": 1e-10}
_PLAIN = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB, PHOTOMETRIC.SEPARATED)


def read(path: Path, limit: int | None) -> list[Page]:
    with tifffile.TiffFile(path) as tiff:
        if not len(tiff.pages):
            raise ValueError("the file is truncated, or holds no image")
        _check_whole(tiff)
        # Series would regroup the pages of a plain file by their size.
        is_plain = tiff.series[0].kind in ("generic", "uniform")
        parts = [page.aspage() for page in tiff.pages] if is_plain else tiff.series
        counts = [math.prod(n for n, axis in zip(p.shape, p.axes, strict=True) if axis != "S") for p in parts]
        streams = len(parts) == 1 and counts[0] >= _STREAMED_FROM and _can_stream(parts[0].keyframe)
        check_size([sum(counts)], limit, streamed=streams)
        return [_page(path, tiff, part, index, streams) for index, part in enumerate(parts)]


def _check_whole(tiff: tifffile.TiffFile) -> None:
    size, handle = tiff.filehandle.size, tiff.filehandle
    for page in tiff.pages:
        ends = np.add(page.dataoffsets, page.databytecounts, dtype=float)
        if not ends.size or ends.max() > size:
            raise ValueError("the file is truncated")
    handle.seek(tiff.pages.next_page_offset)
    if any(handle.read(tiff.tiff.offsetsize)) and not tiff.is_scanimage:
        raise ValueError("the file is truncated: its last pages are missing")


def _is_decoded_to_rgb(key: Any) -> bool:
    return key.photometric == PHOTOMETRIC.YCBCR and key.compression in (6, 7, 33003, 33005)


def _can_stream(key: Any) -> bool:
    is_as_stored = (key.photometric in _PLAIN or _is_decoded_to_rgb(key)) and key.bitspersample >= 8
    return key.is_tiled and is_as_stored and key.tags.valueof(274, 1) == 1 and find_spec("zarr") is not None


def _page(path: Path, tiff: tifffile.TiffFile, part: Any, index: int, streams: bool) -> Page:
    key = part.keyframe
    if streams:
        import zarr

        pixels = zarr.open(tifffile.imread(path, aszarr=True, series=0, level=0), mode="r")
    else:
        pixels = part.asarray()
    unit = {2: 1.0, 3: 2.54, 4: 25.4, 5: 25400.0}.get(key.resolutionunit)
    resolution = key.resolution if 282 in key.tags and min(key.resolution) > 0 else None
    native: dict[str, Any] = {"is_big": tiff.is_bigtiff, "is_compressed": key.compression != 1}
    native.update(tile=(key.tilelength, key.tilewidth) if key.is_tiled else None)
    if resolution:
        native["resolution"] = (
            (key.tags[282].value, key.tags.valueof(283, key.tags[282].value)),
            key.resolutionunit,
        )
    spacing = _describe(tiff, part, index, native)
    extras = tuple(key.extrasamples)
    xmp = key.tags.valueof(700)
    page = Page(
        pixels,
        part.axes,
        alpha=len(extras) == 1 and (extras[0] in (1, 2) or key.photometric != PHOTOMETRIC.MINISBLACK),
        is_premultiplied=extras == (1,),
        is_cmyk=key.photometric == PHOTOMETRIC.SEPARATED,
        icc=key.iccprofile,
        exif=tiff_exif.read(path, key.offset),
        xmp=xmp.encode() if isinstance(xmp, str) else xmp,
        dpi=(resolution[0] * unit, resolution[1] * unit) if resolution and unit else None,
        spacing=spacing,
        is_gray=key.photometric in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE),
        optics=_optics(tiff, part, index),
        native={"tiff": native},
    )
    orientation = int(key.tags.valueof(274, 1))
    if orientation >= 5 and resolution:
        native["resolution"] = (native["resolution"][0][::-1], key.resolutionunit)
    return upright(_as_intensities(page, key), orientation)


def _as_intensities(page: Page, key: Any) -> Page:
    pixels, bits, native = page.pixels, key.bitspersample, page.native["tiff"]
    if key.photometric == PHOTOMETRIC.PALETTE and "imagej" in native:  # a display table over measurements
        native["colormap"] = key.colormap
    elif key.photometric == PHOTOMETRIC.PALETTE:
        table = key.colormap.T if key.colormap.max() < 256 else key.colormap.T >> 8
        pixels = table.astype(np.uint8)[pixels.astype(np.intp)]
        return dataclasses.replace(page, pixels=pixels, axes=page.axes + "S")
    elif key.photometric not in (*_PLAIN, PHOTOMETRIC.MINISWHITE) and not _is_decoded_to_rgb(key):
        name = getattr(key.photometric, "name", key.photometric)
        raise ValueError(f"its colour space, {name}, is not supported; convert it to RGB or gray")
    if not isinstance(bits, int):
        return page
    if bits < 8:
        pixels = np.rint(pixels * (255 / (2**bits - 1))).astype(np.uint8)
    page = dataclasses.replace(page, pixels=pixels, bits=bits if bits % 8 else None)
    if key.photometric != PHOTOMETRIC.MINISWHITE:
        return page
    if pixels.dtype.kind != "u" or pixels.ndim != len(page.axes.replace("S", "")):
        native["is_inverted"] = True  # deblurring commutes with inversion, so the tag alone is kept
        return page
    return dataclasses.replace(page, pixels=pixels.dtype.type(page.white) - pixels)


def _optics(tiff: tifffile.TiffFile, part: Any, index: int) -> list[dict[str, float]]:
    kind = getattr(part, "kind", None)
    if kind == "ome":
        ome = tifffile.xml2dict(tiff.ome_metadata)["OME"]
        return acquisition.ome_optics(ome, listed(ome["Image"])[index])
    return (
        acquisition.imagej_optics(tiff.imagej_metadata, part.keyframe.resolution) if kind == "imagej" else []
    )


def _describe(tiff: tifffile.TiffFile, part: Any, index: int, native: dict[str, Any]) -> dict[str, float]:
    """Note the stack's metadata in `native`, and return its voxel size."""
    kind, key = getattr(part, "kind", None), part.keyframe
    if kind == "imagej":
        counted = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack")
        native["imagej"] = found = {k: v for k, v in tiff.imagej_metadata.items() if k not in counted}
        if "spacing" in found and min(key.resolution) > 0:
            across = _METRES.get(found.get("unit", ""), 1e-6)
            depth = abs(found["spacing"]) * _METRES.get(found.get("zunit", ""), across) / across
            return {"Z": depth, "Y": 1 / key.resolution[1], "X": 1 / key.resolution[0]}
    elif kind == "ome":
        image = listed(tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"])[index]
        pixels = image["Pixels"]
        native["ome"] = {k: v for k, v in pixels.items() if k.startswith(("PhysicalSize", "TimeIncrement"))}
        native["ome"].update(
            {k: str(image[k]) for k in ("Name", "Description", "AcquisitionDate") if image.get(k)}
        )
        channels = listed(pixels.get("Channel", []))
        shared = set.intersection(*map(set, channels)) - {"ID", "SamplesPerPixel"} if channels else set()
        plain = [name for name in sorted(shared) if not isinstance(channels[0][name], dict | None)]
        if plain:
            native["ome"]["Channel"] = {name: [str(one[name]) for one in channels] for name in plain}
        return {
            axis: pixels[f"PhysicalSize{axis}"] * _METRES.get(pixels.get(f"PhysicalSize{axis}Unit"), 1e-6)
            for axis in "ZYX"
            if f"PhysicalSize{axis}" in pixels
        }
    elif kind == "shaped":
        native["shaped"] = {
            k: v for k, v in tiff.shaped_metadata[index].items() if k not in ("shape", "truncated")
        }
    if key.description and kind not in ("imagej", "ome") and not key.is_shaped:
        native["description"] = key.description
    return {}
