"""Reading TIFF: plain pages, ImageJ and OME stacks, and large tiled images piece by piece."""

import math
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from eahr_ops.io.formats import acquisition
from eahr_ops.io.formats.acquisition import MICROMETRES
from eahr_ops.io.formats.orientation import upright
from eahr_ops.io.formats.page import Page, check_size
from eahr_ops.io.tiff import exif, ome_header, tags

_STREAMED_FROM = 2**22  # pixels
_PLAIN = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB, PHOTOMETRIC.SEPARATED)


def read(path: Path, limit: int | None) -> list[Page]:
    with tifffile.TiffFile(path) as tiff:
        if not len(tiff.pages):
            raise ValueError("the file is truncated, or holds no image")
        _check_whole(tiff)
        if (header := ome_header.parsed(tiff.ome_metadata)) is not None:
            # Before tifffile lists each plane that it declares.
            areas = [page.keyframe.imagelength * page.keyframe.imagewidth for page in tiff.pages]
            ome_header.check_planes(header, path, areas)
        # Series would regroup the pages of a plain file by their size.
        is_plain = tiff.series[0].kind in ("generic", "uniform")
        parts = [page.aspage() for page in tiff.pages] if is_plain else tiff.series
        whole = [part for part in parts if not (part.keyframe.is_reduced or part.keyframe.is_mask)]
        lost = ["the overviews"] * any(part.keyframe.is_reduced for part in parts if whole)
        lost += ["the transparency mask"] * any(part.keyframe.is_mask for part in parts if whole)
        lost += ["the overviews"] * any(
            len(series.levels) > 1 for series in tiff.series if not is_plain or series.keyframe.subifds
        )
        parts = whole or parts
        counts = [math.prod(n for n, axis in zip(p.shape, p.axes, strict=True) if axis != "S") for p in parts]
        streams = len(parts) == 1 and counts[0] >= _STREAMED_FROM and _can_stream(parts[0].keyframe)
        check_size([sum(counts)], limit, streamed=streams)
        is_ome = header is not None and tiff.series[0].kind == "ome"
        stated = ome_header.described(header) if is_ome and header is not None else []
        shaped = (tiff.shaped_metadata or ()) if tiff.series[0].kind == "shaped" else ()
        pages = [
            _page(
                path,
                tiff,
                part,
                streams,
                *(
                    descriptions[index] if index < len(descriptions) else {}
                    for descriptions in (stated, shaped)
                ),
            )
            for index, part in enumerate(parts)
        ]
        return [replace(pages[0], lost=(*pages[0].lost, *lost)), *pages[1:]]


def companions(path: Path) -> list[Path]:
    """The other files of its OME set."""
    with tifffile.TiffFile(path) as tiff:
        header = ome_header.parsed(tiff.ome_metadata)
    return [] if header is None else ome_header.other_files(header, path)


def _check_whole(tiff: tifffile.TiffFile) -> None:
    size, handle = tiff.filehandle.size, tiff.filehandle
    for page in tiff.pages:
        ends = np.add(page.dataoffsets, page.databytecounts, dtype=float)
        if not ends.size or ends.max() > size:
            raise ValueError("the file is truncated")
        if len(page.dataoffsets) < math.prod(page.keyframe.chunked):
            raise ValueError("the file is damaged: some of its strips or tiles are missing")
    stated = (tiff.imagej_metadata or {}).get("images", 1) if tiff.is_imagej else 1
    first = tiff.pages.first
    if len(tiff.pages) == 1 and first.is_contiguous and first.dataoffsets[0] + stated * first.nbytes > size:
        raise ValueError(f"the file is truncated: some of its {stated} slices are missing")
    handle.seek(tiff.pages.next_page_offset)
    if any(handle.read(tiff.tiff.offsetsize)) and not tiff.is_scanimage:
        raise ValueError("the file is truncated: its last pages are missing")


def _is_decoded_to_rgb(key: Any) -> bool:
    return key.photometric == PHOTOMETRIC.YCBCR and key.compression in (6, 7, 33003, 33005)


def _can_stream(key: Any) -> bool:
    is_as_stored = (key.photometric in _PLAIN or _is_decoded_to_rgb(key)) and key.bitspersample >= 8
    return key.is_tiled and is_as_stored and key.tags.valueof(274, 1) == 1 and find_spec("zarr") is not None


def _page(
    path: Path, tiff: tifffile.TiffFile, part: Any, streams: bool, ome: dict[str, Any], shaped: dict[str, Any]
) -> Page:
    """`ome` has the fields that the OME-XML states, and `shaped` is tifffile's own description."""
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
    stated = _describe(tiff, part, shaped, native) | ome
    orientation, axes = int(key.tags.valueof(274, 1)), part.axes
    native["tags"], own, lost = tags.other_tags(tiff, key, is_turned=orientation in range(2, 9))
    native["is_rgb"] = key.photometric == PHOTOMETRIC.RGB or _is_decoded_to_rgb(key)
    own += ["the OME metadata"] * ("ome" in native) + ["the description"] * ("description" in native)
    own += ["ImageJ's notes"] * ("Info" in native.get("imagej", ()))
    if axes.endswith("QYX") and pixels.shape[-1] == 1:  # (H, W, 1), which tifffile takes for H pages
        axes = axes[:-3] + "YXS"
    extras = tuple(key.extrasamples)
    xmp = key.tags.valueof(700)
    page = Page(
        pixels,
        axes,
        alpha=extras in ((1,), (2,)),
        is_premultiplied=extras == (1,),
        is_cmyk=key.photometric == PHOTOMETRIC.SEPARATED,
        icc=key.iccprofile,
        exif=exif.read(path, key.offset),
        xmp=xmp.encode() if isinstance(xmp, str) else xmp,
        dpi=(resolution[0] * unit, resolution[1] * unit) if resolution and unit else None,
        is_calibrated=native.get("imagej", {"unit": "um"}).get("unit") in MICROMETRES,
        own=tuple(own),
        lost=tuple(lost),
        is_gray=key.photometric in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE),
        provenance=str(key.tags.valueof(tags.PROVENANCE, "")) or None,
        native={"tiff": native},
        **stated,
    )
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
        return replace(page, pixels=pixels, axes=page.axes + "S")
    elif key.photometric not in (*_PLAIN, PHOTOMETRIC.MINISWHITE) and not _is_decoded_to_rgb(key):
        name = getattr(key.photometric, "name", key.photometric)
        raise ValueError(f"its colour space, {name}, is not supported; convert it to RGB or gray")
    if not isinstance(bits, int):
        return page
    if bits < 8:
        pixels = np.rint(pixels * (255 / (2**bits - 1))).astype(np.uint8)
    page = replace(page, pixels=pixels, bits=bits if bits % 8 else None)
    if key.photometric != PHOTOMETRIC.MINISWHITE:
        return page
    if pixels.dtype.kind != "u" or pixels.ndim != len(page.axes.replace("S", "")):
        native["is_inverted"] = True  # deblurring commutes with inversion, so the tag alone is kept
        return page
    return replace(page, pixels=pixels.dtype.type(page.white) - pixels)


def _describe(
    tiff: tifffile.TiffFile, part: Any, shaped: dict[str, Any], native: dict[str, Any]
) -> dict[str, Any]:
    """Note the stack's metadata in `native`, and return the steps that ImageJ's state."""
    kind, key = getattr(part, "kind", None), part.keyframe
    if kind == "imagej":
        counted = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack")
        native["imagej"] = found = {k: v for k, v in tiff.imagej_metadata.items() if k not in counted}
        return {
            "spacing": acquisition.imagej_spacing(tiff.imagej_metadata, key.resolution),
            "unit": MICROMETRES.get(found.get("unit", ""), 1),
            "interval": acquisition.imagej_interval(found),
        }
    if kind == "ome":
        native["ome"] = tiff.ome_metadata
    elif kind == "shaped":
        native["shaped"] = {k: v for k, v in shaped.items() if k not in ("shape", "truncated")}
    if key.description and kind != "ome" and not key.is_shaped:
        native["description"] = key.description
    return {}
