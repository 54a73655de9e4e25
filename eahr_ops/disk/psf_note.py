"""The one line by which a file says that its PSF is an estimate. Other programs pass over it."""

import json
import mmap
import re
from pathlib import Path

from PIL import Image, PngImagePlugin

from eahr_ops._types import Array
from eahr_ops.optics.found import FoundPsf

_VERSION = 1
_TITLE = "eahr-ops estimated psf"


def add(path: Path, suffix: str, linear: bool | None) -> None:
    """Each format keeps the line as plain bytes, so that one search finds it in any of them."""
    line = f"{_TITLE} {json.dumps({'version': _VERSION, 'linear': linear})}"
    if suffix == ".fits":
        from astropy.io import fits

        fits.setval(path, "COMMENT", value=line)
    elif suffix == ".png":
        with Image.open(path) as opened:
            picture, text = opened.copy(), PngImagePlugin.PngInfo()
        text.add_text("Comment", line)
        picture.save(path, "PNG", pnginfo=text)
    else:  # a table takes it for a comment, and readers of NPY and TIFF never come to it
        with path.open("ab") as end:
            end.write(f"# {line}\n".encode())


def marked(values: Array, path: Path) -> Array:
    """`values` as an estimate, if the file that they came from says so."""
    if not path.is_file():
        return values
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        if (at := content.find(_TITLE.encode())) < 0:
            return values
        found = re.match(rb" *({[^{}]*})", content[at + len(_TITLE) : at + 500])
    try:
        note = json.loads(found[1] if found else "")
    except ValueError:
        note = {}
    if note.get("version") != _VERSION or not isinstance(note.get("linear"), bool | None):
        raise ValueError(
            f"cannot read psf {path}: its line '{_TITLE}' is damaged, or from a later release; "
            "upgrade eahr-ops, or save the psf again"
        )
    return FoundPsf(values, note.get("linear"))
