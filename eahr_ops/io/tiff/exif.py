"""EXIF in TIFF files, whose sub-directories tifffile does not write."""

import struct
from pathlib import Path

import tifffile
from PIL import Image, TiffImagePlugin

from eahr_ops._warnings import silenced

TEXTS = (269, 271, 272, 285, 305, 306, 315, 33432)  # names, camera, software, date, artist, copyright
DIRECTORIES = (34665, 34853)  # EXIF and GPS
_INTEROPERABILITY = 40965  # an offset that would dangle


def read(path: Path, offset: int) -> bytes | None:
    """The descriptive tags of the directory at `offset`, as an EXIF block."""
    kept = Image.Exif()
    with path.open("rb") as file, silenced():
        try:
            found = Image.Exif()
            found.bigtiff = b"+" in file.read(4)
            file.seek(0)
            found.endian = "<" if file.read(2) == b"II" else ">"
            found.load_from_fp(file, offset)
            kept.update({tag: _as_stored(found[tag]) for tag in TEXTS if tag in found})
            kept.update({tag: _directory(found, tag) for tag in DIRECTORIES if tag in found})
            return kept.tobytes()[6:] if len(kept) else None
        except (OSError, SyntaxError, ValueError, TypeError, struct.error):  # damaged tags spare the pixels
            return None


def _as_stored(value: object) -> object:
    """Pillow reads text as Latin-1 and writes it as ASCII, but leaves bytes alone."""
    return value.encode("latin-1", "replace") if isinstance(value, str) and not value.isascii() else value


def _directory(exif: Image.Exif, tag: int) -> dict[int, object]:
    return {key: _as_stored(value) for key, value in exif.get_ifd(tag).items() if key != _INTEROPERABILITY}


def _loaded(block: bytes | None) -> Image.Exif:
    exif = Image.Exif()
    try:
        exif.load(block or b"")
    except (SyntaxError, struct.error):
        return Image.Exif()
    return exif


def is_telling(block: bytes | None) -> bool:
    """Whether it holds more than which program wrote the file, and when."""
    return bool(set(_loaded(block)) - {305, 306})


def tags(block: bytes | None) -> list[tuple[int, int, int, object, bool]]:
    """Extra tags for tifffile. Each directory gets a stand-in, one code lower, that `link` turns into it."""
    exif = _loaded(block)
    texts = [(tag, 2, 0, str(exif[tag]).encode("latin-1", "replace"), True) for tag in TEXTS if tag in exif]
    return [*texts, *((tag - 1, 4, 1, 0, True) for tag in DIRECTORIES if tag in exif)]


def link(path: Path, blocks: dict[int, bytes]) -> None:
    """Append the directories of each page's block, and point the stand-ins at them."""
    with tifffile.TiffFile(path) as tiff:
        is_big = tiff.is_bigtiff
        places = [
            (tiff.pages[number].aspage().tags[tag - 1].offset, tag, _directory(exif, tag))
            for number, exif in zip(blocks, map(_loaded, blocks.values()), strict=True)
            for tag in DIRECTORIES
            if tag in exif
        ]
    with path.open("r+b") as file:
        header = file.read(16 if is_big else 8)
        for place, tag, values in places:
            file.write(b"\0" * (file.seek(0, 2) % 2))
            directory, offset = TiffImagePlugin.ImageFileDirectory_v2(header, group=tag), file.tell()
            directory.update(values)
            file.write(directory.tobytes(offset))
            file.seek(place)
            file.write(struct.pack("<HHQQ" if is_big else "<HHII", tag, 16 if is_big else 4, 1, offset))
