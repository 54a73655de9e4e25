"""Bare arrays: NPY and Zarr."""

from pathlib import Path
from typing import Any

import numpy as np

from eahr_ops.formats.page import Page, check_size


def read_npy(path: Path, limit: int | None) -> list[Page]:
    with path.open("rb") as file:
        is_first_version = np.lib.format.read_magic(file) == (1, 0)
        read_header = (
            np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
        )
        shape, _, dtype = read_header(file)
        if dtype.hasobject:
            raise ValueError("it holds pickled objects, which are never loaded; save a plain numeric array")
        check_size(shape[:2] if shape[2:] in ((3,), (4,)) else shape, limit)
        if file.tell() + np.prod(shape, dtype=float) * dtype.itemsize > path.stat().st_size:
            raise ValueError("the file is truncated")
    return [Page(np.load(path, allow_pickle=False))]


def write_npy(path: Path, pages: list[Page]) -> None:
    with path.open("wb") as file:
        np.save(file, pages[0].pixels if len(pages) == 1 else np.stack([page.pixels for page in pages]))


def zarr_library() -> Any:
    try:
        import zarr
    except ImportError:
        raise ValueError("Zarr needs the zarr package; install eahr-ops with the extra [dask]") from None
    return zarr


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def read_zarr(path: Path, limit: int | None) -> list[Page]:
    array = zarr_library().open(path, mode="r")
    if not hasattr(array, "dtype"):
        inside = ", ".join(str(path / name) for name in sorted(array.keys())[:3])
        raise ValueError(f"it is a Zarr group; name one of its arrays ({inside or 'it has none'})")
    check_size(array.shape, limit, streamed=True)
    names = getattr(array.metadata, "dimension_names", None)
    letters = "".join(str(name) for name in names or array.attrs.get("_ARRAY_DIMENSIONS", [])).upper()
    is_named = len(letters) == array.ndim and letters.rstrip("CS").endswith("YX")
    if is_named and letters[-1] == "C":
        letters = letters[:-1] + "S"
    native = {
        "attributes": dict(array.attrs),
        "dimension_names": names,
        "zarr_format": array.metadata.zarr_format,
    }
    alpha = is_named and letters[-1] == "S" and array.shape[-1] == 4
    return [Page(array, letters if is_named else "", alpha=alpha, native={"zarr": native})]
