"""NumPy's bare arrays."""

from pathlib import Path

import numpy as np

from eahr_ops.io.formats.page import Page, check_size


def read(path: Path, limit: int | None) -> list[Page]:
    with path.open("rb") as file:
        is_first_version = np.lib.format.read_magic(file) == (1, 0)
        read_header = (
            np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
        )
        shape, _, dtype = read_header(file)
        if dtype.hasobject:
            raise ValueError("it holds pickled objects, which are never loaded; save a plain numeric array")
        check_size(shape[:2] if shape[2:] in ((3,), (4,)) else shape, limit)
        spare = path.stat().st_size - file.tell() - np.prod(shape, dtype=float) * dtype.itemsize
        if spare < 0:
            raise ValueError("the file is truncated")
    return [Page(np.load(path, allow_pickle=False), lost=("the data after the first array",) * bool(spare))]


def write(path: Path, pages: list[Page]) -> None:
    with path.open("wb") as file:
        np.save(file, pages[0].pixels if len(pages) == 1 else np.stack([page.pixels for page in pages]))
