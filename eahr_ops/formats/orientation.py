"""Applying the EXIF orientation once: the pixels turn, and every tag that said so is reset."""

import dataclasses
import re
import struct

import numpy as np

from eahr_ops.formats.page import Page

_TAG = 0x0112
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
    xmp = page.xmp and _XMP_TAG.sub(rb"\g<1>1", page.xmp)
    return dataclasses.replace(page, pixels=pixels, exif=exif, xmp=xmp, dpi=dpi)
