"""PGM, PPM and PBM. Pillow reads them; it cannot write their maximum or a comment."""

import re
from pathlib import Path

import numpy as np
from PIL import PpmImagePlugin

from eahr_ops.io.formats.page import PROVENANCE, Page, check_size

_COMMENT = re.compile(rb"#([^\r\n]*)")
_PROVENANCE = f" {PROVENANCE} ".encode()


def read(path: Path, limit: int | None) -> list[Page]:
    with PpmImagePlugin.PpmImageFile(path) as image, path.open("rb") as file:
        check_size(image.size, limit)
        header = file.read(image.tile[0][2])
        is_bitmap = image.mode == "1"
        most = 1 if is_bitmap else int(_COMMENT.sub(b"", header).split()[3])
        if most > 255 and image.mode == "RGB":
            raise ValueError("it is a PPM of 16 bits, which would lose its depth; save it as a TIFF or PNG")
        pixels = np.asarray(image.convert("L") if is_bitmap else image)
    if most > 255:  # Pillow has stretched the counts to 65535
        pixels = np.rint(pixels * (most / 65535)).astype(np.uint16)
    spare = path.stat().st_size - len(header) - pixels.nbytes if header[1:2] in b"56" else 0
    comments = _COMMENT.findall(header)
    ours = [
        comment.removeprefix(_PROVENANCE).decode("latin-1")
        for comment in comments
        if comment.startswith(_PROVENANCE)
    ]
    others = [comment for comment in comments if not comment.startswith(_PROVENANCE)]
    page = Page(
        pixels,
        "YXS"[: pixels.ndim],
        bits=1 if is_bitmap else most.bit_length() if 255 < most < 2**15 else None,
        provenance=next(iter(ours), None),
        own=("the comments",) * bool(others),
        lost=("the data after the first picture",) * (spare > 8),
        native={"netpbm": others},
    )
    return [page]


def write(path: Path, pages: list[Page]) -> None:
    page, comments = pages[0], pages[0].native.get("netpbm", [])
    comments = [*comments, _PROVENANCE + page.provenance.encode()] if page.provenance else comments
    if page.bits == 1 and page.ndim == 2:
        kind, most, data = b"P4", b"", np.packbits(page.pixels < 128, axis=1)
    else:
        kind, most = b"P5" if page.ndim == 2 else b"P6", b"%d\n" % page.white
        data = page.pixels.astype(page.dtype.newbyteorder(">"))
    header = b"".join(
        [kind, b"\n", *(b"#%s\n" % comment for comment in comments), b"%d %d\n" % page.shape[1::-1], most]
    )
    path.write_bytes(header + data.tobytes())
