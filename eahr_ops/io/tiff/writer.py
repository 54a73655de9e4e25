"""Writing TIFF, with the layout and metadata that the input had."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from eahr_ops._types import Array
from eahr_ops._warnings import warn
from eahr_ops.io.formats.axes import fits_ome, with_ome_names
from eahr_ops.io.formats.page import Page
from eahr_ops.io.tiff import exif, ome_xml
from eahr_ops.io.tiff.tags import PROVENANCE

_TILE = 512


def write(path: Path, pages: list[Page], is_ome: bool = False) -> None:
    """Another format's steps, optics or channels' names make it an OME-TIFF too."""
    first, native = pages[0], pages[0].native.get("tiff", {})
    size = sum(math.prod(page.pixels.shape) * page.pixels.dtype.itemsize for page in pages)
    fits_imagej = first.pixels.dtype.char in ("B" if "S" in first.axes else "BHhf") and not is_ome
    is_imagej = "imagej" in native and fits_imagej
    is_big = native.get("is_big", False) or size > 2**32 - 2**26
    stated = (first.is_calibrated and first.spacing, first.interval, first.channel_names, *first.optics)
    needs_ome = any(stated) and fits_ome(first.known_axes)
    is_ome = is_ome or "ome" in native or (needs_ome and not is_imagej)
    blocks, number = {}, 0
    with tifffile.TiffWriter(
        path, bigtiff=is_big and not is_imagej, byteorder="<", imagej=is_imagej, ome=is_ome
    ) as writer:
        for page in pages:
            options = {**_layout(page), **_metadata(page, is_imagej, len(pages) == 1)}
            if is_ome:
                options.pop("description", None)
                options["metadata"] = {
                    "axes": page.axes if "ome" in native else with_ome_names(page.known_axes)
                }
            writer.write(_data(page, options), **options)
            if page.exif:
                blocks[number] = page.exif
            sizes = zip(page.shape, page.known_axes, strict=True)
            number += math.prod(length for length, axis in sizes if axis not in "YXS")
    if is_ome:
        written = tifffile.tiffcomment(path) or ""
        whole = ome_xml.grafted(native["ome"], written) if "ome" in native else None
        if "ome" in native and whole is None:
            warn("the output keeps the axes, the steps and the optics of the OME metadata, but not the rest")
        tifffile.tiffcomment(path, whole or ome_xml.completed(written, pages))
    if blocks:
        exif.link(path, blocks)


def _layout(page: Page) -> dict[str, Any]:
    axes, native = page.known_axes, page.native.get("tiff", {})
    samples = page.pixels.shape[axes.index("S")] if "S" in axes else 1
    colours = 4 if page.is_cmyk else 3 if _is_rgb(page, samples) else 1
    gray = "miniswhite" if native.get("is_inverted") else "minisblack"
    extra = ("assocalpha" if page.is_premultiplied else "unassalpha") if page.has_alpha else "unspecified"
    options: dict[str, Any] = {
        "photometric": {1: gray, 3: "rgb", 4: "separated"}[colours],
        "planarconfig": None if "S" not in axes else "contig" if axes[-1] == "S" else "separate",
        "extrasamples": ["unspecified"] * (samples - colours - 1) + [extra] if samples > colours else None,
        "tile": native.get("tile") if isinstance(page.pixels, np.ndarray) else (_TILE, _TILE),
    }
    if page.bits not in (None, 1):
        options["bitspersample"] = page.bits
    elif native.get("is_compressed", True):
        options["compression"] = "zlib"
    if "colormap" in native and page.pixels.dtype == np.uint8:
        options.update(colormap=native["colormap"], photometric=None)
    return options


def _is_rgb(page: Page, samples: int) -> bool:
    return samples >= 3 and (
        page.native.get("tiff", {}).get("is_rgb") or (samples - page.has_alpha == 3 and not page.is_gray)
    )


def _metadata(page: Page, is_imagej: bool, is_alone: bool) -> dict[str, Any]:
    native = page.native.get("tiff", {})
    tags = [*exif.tags(page.exif), *native.get("tags", [])]
    if page.xmp:
        tags.append((700, 1, len(page.xmp), page.xmp, True))
    if page.provenance:
        tags.append((PROVENANCE, 2, 0, page.provenance, True))
    options: dict[str, Any] = {"iccprofile": page.icc, "extratags": tags, "software": False, "metadata": None}
    if "resolution" in native or page.dpi:
        options["resolution"], options["resolutionunit"] = native.get("resolution", (page.dpi, "inch"))
    if "description" in native:
        options["description"] = native["description"].encode()
    kind = "imagej" if is_imagej else "shaped"
    if kind in native or (is_alone and len(page.known_axes.replace("S", "")) > 2):
        options["metadata"] = {**native.get(kind, {}), "axes": page.known_axes}
    if is_imagej:  # its notes and labels lie in a tag of their own, in UTF-16
        texts = {
            k: v for k, v in native["imagej"].items() if isinstance(v, str) and k not in ("Info", "Labels")
        }
        options["metadata"] |= {key: _escaped(text) for key, text in texts.items()}
    return options


def _escaped(text: str) -> str:
    """For ImageJ's description, which is ASCII with Java's escapes."""
    if tifffile.imagej_description((1, 1), unit="µm").isascii():  # since 2026.11.26 tifffile writes them
        return text
    return re.sub(r"[^ -~]", lambda found: f"\\u{ord(found[0]):04X}", text)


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
