"""Applying the EXIF orientation once: the pixels turn, and every tag that said so is reset."""

import re
import struct
from contextlib import suppress
from dataclasses import replace

import numpy as np

from eahr_ops.io.formats.page import Page

_TAG = 0x0112
_EXIF_DIRECTORY, _SIZE_TAGS = 0x8769, ((0x0100, 0x0101), (0xA002, 0xA003))
_XMP_TAG = re.compile(rb"(tiff:Orientation(?:=[\"']|>))[2-8]")


def _upright_tags(exif: bytes, orientation: int) -> tuple[int, bytes]:
    """The orientation, and the tags of the upright picture. No byte moves, for the maker notes' sake."""
    order, patched = "<" if exif[:2] == b"II" else ">", bytearray(exif)

    def number(kind: str, at: int) -> int:
        return struct.unpack_from(order + kind, exif, at)[0]

    def entries(directory: int) -> dict[int, int]:
        places = range(directory + 2, directory + 2 + 12 * number("H", directory), 12)
        return {number("H", at): at for at in places}

    with suppress(struct.error):  # damaged EXIF is passed on as it is
        found = entries(first := number("I", 4))
        if at := found.get(_TAG):
            tagged = number("H" if number("H", at + 2) == 3 else "I", at + 8)
            orientation = tagged if orientation == 1 else orientation
            struct.pack_into(order + "HHIHH", patched, at, _TAG, 3, 1, 1, 0)
        if orientation in range(2, 9):  # the thumbnail is not turned, so the link to it goes
            struct.pack_into("I", patched, first + 2 + 12 * number("H", first), 0)
        if _EXIF_DIRECTORY in found:
            found |= entries(number("I", found[_EXIF_DIRECTORY] + 8))
        for width, height in _SIZE_TAGS if orientation in range(5, 9) else ():
            if width in found and height in found:
                across, down = (slice(found[tag] + 2, found[tag] + 12) for tag in (width, height))
                patched[across], patched[down] = exif[down], exif[across]
    return orientation, bytes(patched)


def upright(page: Page, orientation: int = 1) -> Page:
    """`orientation` is for formats that keep it outside `page.exif`."""
    exif = page.exif
    if exif:
        orientation, exif = _upright_tags(exif, orientation)
    if orientation not in range(2, 9):
        return page
    rows, columns = page.axes.index("Y"), page.axes.index("X")
    pixels, dpi, spacing = np.asarray(page.pixels), page.dpi, page.spacing
    if orientation >= 5:
        pixels, dpi = pixels.swapaxes(rows, columns), dpi and (dpi[1], dpi[0])
        spacing = {{"X": "Y", "Y": "X"}.get(axis, axis): size for axis, size in spacing.items()}
    flipped = {2: [columns], 3: [rows, columns], 4: [rows], 6: [columns], 7: [rows, columns], 8: [rows]}
    pixels = np.flip(pixels, tuple(flipped.get(orientation, [])))
    xmp = page.xmp and _XMP_TAG.sub(rb"\g<1>1", page.xmp)
    return replace(page, pixels=pixels, exif=exif, xmp=xmp, dpi=dpi, spacing=spacing)
