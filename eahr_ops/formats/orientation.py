"""Applying the EXIF orientation once: the pixels turn, and every tag that said so is reset."""

import dataclasses
import re
import struct
from contextlib import suppress

import numpy as np

from eahr_ops.formats.page import Page

_TAG = 0x0112
_EXIF_DIRECTORY, _SIZE_TAGS = 0x8769, ((0x0100, 0x0101), (0xA002, 0xA003))
_XMP_TAG = re.compile(rb"(tiff:Orientation(?:=[\"']|>))[2-8]")


def _reset(exif: bytes) -> tuple[int, bytes]:
    """The orientation, and `exif` with it set to 1. It is patched in place: maker notes must not move."""
    order = "<" if exif[:2] == b"II" else ">"
    try:
        (directory,) = struct.unpack_from(order + "I", exif, 4)
        for index in range(struct.unpack_from(order + "H", exif, directory)[0]):
            at = directory + 2 + 12 * index
            tag, kind = struct.unpack_from(order + "HH", exif, at)
            if tag == _TAG:
                (value,) = struct.unpack_from(order + ("H" if kind == 3 else "I"), exif, at + 8)
                return value, exif[:at] + struct.pack(order + "HHIHH", _TAG, 3, 1, 1, 0) + exif[at + 12 :]
    except struct.error:  # damaged EXIF is passed on as it is
        pass
    return 1, exif


def _turned(exif: bytes, is_sideways: bool) -> bytes:
    """Without its thumbnail, which is not turned, and with its width and height exchanged. Nothing moves."""
    order, patched = "<" if exif[:2] == b"II" else ">", bytearray(exif)

    def entries(directory: int) -> dict[int, int]:
        places = range(
            directory + 2, directory + 2 + 12 * struct.unpack_from(order + "H", exif, directory)[0], 12
        )
        return {struct.unpack_from(order + "H", exif, at)[0]: at for at in places}

    with suppress(struct.error):  # damaged EXIF is passed on as it is
        (first,) = struct.unpack_from(order + "I", exif, 4)
        found = entries(first)
        struct.pack_into("I", patched, first + 2 + 12 * struct.unpack_from(order + "H", exif, first)[0], 0)
        if _EXIF_DIRECTORY in found:
            found |= entries(struct.unpack_from(order + "I", exif, found[_EXIF_DIRECTORY] + 8)[0])
        for width, height in _SIZE_TAGS if is_sideways else ():
            if width in found and height in found:
                one, other = (slice(found[tag] + 2, found[tag] + 12) for tag in (width, height))
                patched[one], patched[other] = exif[other], exif[one]
    return bytes(patched)


def upright(page: Page, orientation: int = 1) -> Page:
    """`orientation` is for formats that keep it outside `page.exif`."""
    exif = page.exif
    if exif:
        tagged, exif = _reset(exif)
        orientation = tagged if orientation == 1 else orientation
    if orientation not in range(2, 9):
        return page
    rows, columns = page.axes.index("Y"), page.axes.index("X")
    pixels, dpi = np.asarray(page.pixels), page.dpi
    if orientation >= 5:
        pixels, dpi = pixels.swapaxes(rows, columns), dpi and (dpi[1], dpi[0])
    flipped = {2: [columns], 3: [rows, columns], 4: [rows], 6: [columns], 7: [rows, columns], 8: [rows]}
    pixels = np.flip(pixels, tuple(flipped.get(orientation, [])))
    exif, spacing = exif and _turned(exif, orientation >= 5), page.spacing
    if orientation >= 5:
        spacing = {{"X": "Y", "Y": "X"}.get(axis, axis): size for axis, size in spacing.items()}
    xmp = page.xmp and _XMP_TAG.sub(rb"\g<1>1", page.xmp)
    return dataclasses.replace(page, pixels=pixels, exif=exif, xmp=xmp, dpi=dpi, spacing=spacing)
