"""Writing TIFF, with the layout and metadata that the input had."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from eahr_ops._types import Array
from eahr_ops.formats import tiff_exif
from eahr_ops.formats.page import Page

_TILE = 512


def write(path: Path, pages: list[Page]) -> None:
    native = pages[0].native.get("tiff", {})
    size = sum(math.prod(page.pixels.shape) * page.pixels.dtype.itemsize for page in pages)
    fits_imagej = pages[0].pixels.dtype.char in ("B" if "S" in pages[0].axes else "BHhf")
    is_imagej, is_big = (
        "imagej" in native and fits_imagej,
        native.get("is_big", False) or size > 2**32 - 2**26,
    )
    blocks, number = {}, 0
    with tifffile.TiffWriter(
        path, bigtiff=is_big and not is_imagej, byteorder="<", imagej=is_imagej, ome="ome" in native
    ) as writer:
        for page in pages:
            options = {**_layout(page), **_metadata(page, is_imagej, len(pages) == 1)}
            writer.write(_data(page, options), **options)
            if page.exif:
                blocks[number] = page.exif
            sizes = zip(page.pixels.shape, page.known_axes, strict=True)
            number += math.prod(length for length, axis in sizes if axis not in "YXS")
    if blocks:
        tiff_exif.link(path, blocks)


def _layout(page: Page) -> dict[str, Any]:
    axes, native = page.known_axes, page.native.get("tiff", {})
    samples = page.pixels.shape[axes.index("S")] if "S" in axes else 1
    colours = 4 if page.is_cmyk else 3 if samples - page.has_alpha == 3 else 1
    gray = "miniswhite" if native.get("is_inverted") else "minisblack"
    extra = ("assocalpha" if page.is_premultiplied else "unassalpha") if page.has_alpha else "unspecified"
    options: dict[str, Any] = {
        "photometric": {1: gray, 3: "rgb", 4: "separated"}[colours],
        "planarconfig": None if samples == 1 else "contig" if axes[-1] == "S" else "separate",
        "extrasamples": [extra] * (samples - colours) or None,
        "tile": native.get("tile") if isinstance(page.pixels, np.ndarray) else (_TILE, _TILE),
    }
    if page.bits not in (None, 1):
        options["bitspersample"] = page.bits
    elif native.get("is_compressed", True):
        options["compression"] = "zlib"
    if "colormap" in native and page.pixels.dtype == np.uint8:
        options.update(colormap=native["colormap"], photometric=None)
    return options


def _metadata(page: Page, is_imagej: bool, is_alone: bool) -> dict[str, Any]:
    native = page.native.get("tiff", {})
    tags = tiff_exif.tags(page.exif)
    if page.xmp:
        tags.append((700, 1, len(page.xmp), page.xmp, True))
    options: dict[str, Any] = {"iccprofile": page.icc, "extratags": tags, "software": False, "metadata": None}
    if "resolution" in native or page.dpi:
        options["resolution"], options["resolutionunit"] = native.get("resolution", (page.dpi, "inch"))
    if "description" in native:
        options["description"] = native["description"].encode()
    kind = "imagej" if is_imagej else "ome" if "ome" in native else "shaped"
    if kind in native or (is_alone and len(page.known_axes.replace("S", "")) > 2):
        options["metadata"] = {**native.get(kind, {}), "axes": page.known_axes}
    return options


def _data(page: Page, options: dict[str, Any]) -> Any:
    if not isinstance(page.pixels, np.ndarray):
        options.update(shape=page.pixels.shape, dtype=page.pixels.dtype, buffersize=2**24)
        return _tiles(page)
    if page.bits is not None and page.bits < 8:
        levels = page.pixels >> (8 - page.bits)
        return levels.astype(bool) if page.bits == 1 else levels
    return page.pixels


def _tiles(page: Page) -> Iterator[Array]:
    rows = page.known_axes.index("Y")
    height, width = page.pixels.shape[rows : rows + 2]
    for plane in np.ndindex(page.pixels.shape[:rows]):
        for top in range(0, height, _TILE):
            for left in range(0, width, 8 * _TILE):  # a few at once, since the source has chunks of its own
                run = page.pixels[(*plane, slice(top, top + _TILE), slice(left, left + 8 * _TILE))]
                yield from np.split(run, range(_TILE, run.shape[1], _TILE), axis=1)
