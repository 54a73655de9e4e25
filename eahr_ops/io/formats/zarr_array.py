"""Zarr arrays, which are read and written in pieces."""

import re
from pathlib import Path
from typing import Any

from eahr_ops.io.formats import axes
from eahr_ops.io.formats.page import PROVENANCE, Page, check_size

_METADATA = ("zarr.json", ".zarray", ".zattrs", ".zgroup", ".zmetadata", ".DS_Store")


def library() -> Any:
    try:
        import zarr
    except ImportError:
        raise ValueError('Zarr needs the zarr package; pip install "eahr-ops[dask]"') from None
    return zarr


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def foreign_members(path: Path, members: set[str] | None = None) -> list[str]:
    """What a store holds beside its metadata and its chunks; or for a group, beside `members`."""
    names = sorted(entry.name for entry in path.iterdir() if entry.name not in _METADATA)
    if members is not None:
        return [name for name in names if name not in members]
    return [name for name in names if not re.fullmatch(r"c|(c\.)?\d+(\.\d+)*", name)]


def without_provenance(node: Any) -> tuple[dict[str, Any], str | None]:
    """An array's or a group's attributes, and ours apart."""
    attributes = dict(node.attrs)
    return attributes, str(attributes.pop(PROVENANCE, "")) or None


def page_of(array: Any, limit: int | None) -> Page:
    check_size(array.shape, limit, streamed=True)
    names = getattr(array.metadata, "dimension_names", None)
    letters = axes.letters(names or array.attrs.get("_ARRAY_DIMENSIONS", []))
    letters = letters if len(letters) == array.ndim else ""
    attributes, provenance = without_provenance(array)
    native = {
        "attributes": attributes,
        "dimension_names": names,
        "zarr_format": array.metadata.zarr_format,
        "fill_value": array.fill_value,
    }
    own = ("the Zarr attributes",) * bool(set(attributes) - {"_ARRAY_DIMENSIONS"})
    alpha = letters.endswith("S") and array.shape[-1] == 4
    return Page(array, letters, alpha=alpha, own=own, provenance=provenance, native={"zarr": native})


def creation(page: Page) -> dict[str, Any]:
    """The options with which to create the array for a page's pixels, as they were stored."""
    if "zarr" not in page.native:
        is_named = page.axes and "Q" not in page.axes
        return {"dimension_names": list(axes.as_stored(page).axes.lower())} if is_named else {}
    options = dict(page.native["zarr"])
    if page.native.get("is_converted"):  # the old one may not fit the new type
        del options["fill_value"]
    return options
