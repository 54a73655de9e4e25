"""The one line by which a file says that its PSF is an estimate, or varies. Other programs pass over it."""

import base64
import json
import math
import re
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, PngImagePlugin

from eahr_ops._types import Array
from eahr_ops.psf.fields import PsfField, field
from eahr_ops.psf.noted import Note

_VERSION = 1
_TITLE = "eahr-ops psf note"
_MOST_VALUES = 2**28


def as_text(note: Note) -> str:
    fields = [[field.kernels.shape, _packed(field.kernels), field.frame] for field in note.fields]
    return json.dumps(
        {"version": _VERSION, "estimate": note.is_estimate, "linear": note.linear, "fields": fields}
    )


def _packed(kernels: Array) -> str:
    return base64.b64encode(zlib.compress(kernels.astype("<f4").tobytes())).decode()


def _unpacked(shape: list[int], text: str, frame: list[int] | None) -> PsfField:
    if not 0 < math.prod(shape) <= _MOST_VALUES:
        raise ValueError("too large")
    data = zlib.decompressobj().decompress(base64.b64decode(text), 4 * math.prod(shape))
    whole = field(np.frombuffer(data, "<f4").reshape(shape))
    return whole if frame is None else whole.found_on(frame)


def add(path: Path, suffix: str, note: Note) -> None:
    """Each format keeps the line as plain bytes, so that one search finds it in any of them."""
    if not (note.is_estimate or note.fields):
        return
    line = f"{_TITLE} {as_text(note)}"
    if suffix == ".fits":
        from astropy.io import fits

        with fits.open(path, "update") as units:
            units[0].header.add_comment(line)
    elif suffix == ".png":
        with Image.open(path) as opened:
            picture, text = opened.copy(), PngImagePlugin.PngInfo()
        text.add_text("Comment", line)
        picture.save(path, "PNG", pnginfo=text)
    else:  # a table takes it for a comment, and readers of NPY and TIFF never come to it
        with path.open("ab") as end:
            end.write(f"# {line}\n".encode())


def read(path: Path) -> Note:
    if not path.is_file():
        return Note()
    content = path.read_bytes().replace(b"\0", b"")  # an editor may have saved a table as UTF-16
    if (at := content.find(_TITLE.encode())) < 0:
        return Note()
    text = content[at + len(_TITLE) : content.find(b"}", at) + 1]
    try:
        return _parsed(json.loads(re.sub(rb"COMMENT |\s", b"", text)))  # FITS breaks it into cards
    except (ValueError, TypeError, KeyError, zlib.error, RecursionError):
        raise ValueError(
            f"cannot read psf {path}: its line '{_TITLE}' is damaged, or from a later release; "
            "upgrade eahr-ops, or save the psf again"
        ) from None


def _parsed(told: dict[str, Any]) -> Note:
    is_sound = isinstance(told["estimate"], bool) and isinstance(told["linear"], bool | None)
    if told["version"] != _VERSION or not is_sound:
        raise ValueError("unknown")
    return Note(told["estimate"], told["linear"], tuple(_unpacked(*packed) for packed in told["fields"]))
