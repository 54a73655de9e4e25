"""PNG at every depth. libpng codes the pixels, and the chunks around them are carried over."""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import imagecodecs
import numpy as np

from eahr_ops._types import Array
from eahr_ops.io.formats import pillow
from eahr_ops.io.formats.orientation import upright
from eahr_ops.io.formats.page import PROVENANCE, Page, check_size

SIGNATURE = b"\x89PNG\r\n\x1a\n"
_KEPT = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"pHYs", b"tEXt", b"zTXt", b"iTXt", b"tIME")
_TEXTS = (b"tEXt", b"zTXt", b"iTXt")
_XMP = b"XML:com.adobe.xmp\0\0\0\0\0"
_PROVENANCE = PROVENANCE.encode() + b"\0"
_INCH = 0.0254


def _chunks(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    at, name = len(SIGNATURE), b""
    while name != b"IEND":
        length, name = int.from_bytes(data[at : at + 4]), data[at + 4 : at + 8]
        if at + length + 12 > len(data):
            raise ValueError("the file is truncated")
        yield name, data[at + 8 : at + 8 + length]
        at += length + 12


def _is_kept(name: bytes) -> bool:
    """Those that we know, and those that PNG marks as safe to copy onto other pixels."""
    is_safe = name[:1].islower() and name[3:].islower()
    return name in _KEPT or (is_safe and name != b"eXIf")


def _chunk(name: bytes, body: bytes) -> bytes:
    return len(body).to_bytes(4) + name + body + zlib.crc32(name + body).to_bytes(4)


def read(path: Path, limit: int | None) -> list[Page]:
    data = path.read_bytes()
    width, height, bits, colour_type = struct.unpack_from(">IIBB", data, 16)
    check_size((height, width), limit)
    chunks = [chunk for chunk in _chunks(data) if chunk[0] != b"IDAT"]
    found = dict(chunks)
    kept = [
        (name, body) for name, body in chunks if _is_kept(name) and not body.startswith((_XMP, _PROVENANCE))
    ]
    records = (body.removeprefix(_PROVENANCE) for _, body in chunks if body.startswith(_PROVENANCE))
    provenance = next(records, b"").decode("latin-1") or None
    trailer = data[len(SIGNATURE) + sum(len(body) + 12 for _, body in _chunks(data)) :]
    native = {"png": kept, "png_trailer": trailer}
    own = ("the text",) * any(name in _TEXTS for name, _ in kept) + ("the data after the picture",) * bool(
        trailer
    )
    if b"acTL" in found:
        if bits == 16:
            raise ValueError(
                "it is an animation of 16 bits, which would lose its depth; save it as a TIFF stack"
            )
        first, *others = pillow.read(path, limit)
        native = {**first.native, **native}
        return [replace(first, own=own, provenance=provenance, native=native), *others]
    pixels = imagecodecs.png_decode(data)
    icc = dpi = None
    if b"iCCP" in found:
        icc = zlib.decompressobj().decompress(found[b"iCCP"].partition(b"\0")[2][1:], 2**26)
    if found.get(b"pHYs", b"")[8:] == b"\1":
        across, down = struct.unpack_from(">II", found[b"pHYs"])
        dpi = (across * _INCH, down * _INCH)
    alpha = pixels.shape[2:] in ((2,), (4,))
    page = Page(
        pixels,
        "YXS"[: pixels.ndim],
        alpha=alpha,
        bits=bits if colour_type == 0 and bits < 8 and not alpha else None,
        icc=icc,
        exif=found.get(b"eXIf"),
        xmp=next((body.removeprefix(_XMP) for _, body in chunks if body.startswith(_XMP)), None),
        dpi=dpi,
        provenance=provenance,
        own=own,
        native=native,
    )
    return [upright(page)]


def _shallow(pixels: Array, bits: int) -> bytes:
    """Gray of 1, 2 or 4 bits, which neither library writes."""
    top_bits = np.unpackbits(pixels[..., None], axis=-1, count=bits).reshape(len(pixels), -1)
    rows = np.pad(np.packbits(top_bits, axis=1), ((0, 0), (1, 0)))
    header = struct.pack(">IIBBBBB", pixels.shape[1], pixels.shape[0], bits, 0, 0, 0, 0)
    chunks = _chunk(b"IHDR", header), _chunk(b"IDAT", zlib.compress(rows.tobytes())), _chunk(b"IEND", b"")
    return SIGNATURE + b"".join(chunks)


def write(path: Path, pages: list[Page]) -> None:
    page = pages[0]
    pixels = np.ascontiguousarray(page.pixels, page.pixels.dtype.newbyteorder("="))
    if len(pages) > 1:
        bare = replace(page, icc=None, exif=None, xmp=None, dpi=None)
        coded = pillow.encoded([bare, *pages[1:]], "PNG")
    elif page.bits in (1, 2, 4) and pixels.ndim == 2:
        coded = _shallow(pixels, page.bits or 8)
    else:
        coded = bytes(imagecodecs.png_encode(pixels))
    chunks = [chunk for chunk in page.native.get("png", []) if not (page.dpi and chunk[0] == b"pHYs")]
    if page.dpi:
        chunks.append(
            (
                b"pHYs",
                struct.pack(">IIB", *(min(round(density / _INCH), 2**31 - 1) for density in page.dpi), 1),
            )
        )
    if page.icc:
        chunks.append((b"iCCP", b"ICC profile\0\0" + zlib.compress(page.icc)))
    if page.exif:
        chunks.append((b"eXIf", page.exif))
    if page.xmp:
        chunks.append((b"iTXt", _XMP + page.xmp))
    if page.provenance:
        chunks.append((b"tEXt", _PROVENANCE + page.provenance.encode()))
    after_header = len(SIGNATURE) + 25
    added, trailer = b"".join(_chunk(*chunk) for chunk in chunks), page.native.get("png_trailer", b"")
    path.write_bytes(coded[:after_header] + added + coded[after_header:] + trailer)
