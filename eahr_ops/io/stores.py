"""Zarr outputs: what they may replace, and how one is begun and finished beside its place."""

import filecmp
import os
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from eahr_ops.io import atomic
from eahr_ops.io.catalogue import Format
from eahr_ops.io.formats import axes, ome_zarr, zarr_array
from eahr_ops.io.formats.page import PROVENANCE, Page

_OURS = {"journal.jsonl", "pixels", "image", "replaced"}
_CHUNK = 512


def folder_of(output: Path) -> Path:
    return output.with_name(output.name + ".partial")


def is_ome(kind: Format, page: Page) -> bool:
    return kind.family == "Zarr" and (kind.is_ome or "ome_zarr" in page.native)


def stored_order(page: Page, is_ome: bool) -> tuple[int, ...]:
    return tuple(ome_zarr.stored_order(page) if is_ome else page.order or range(page.ndim))


def check_replaceable(output: Path, source: Path | None) -> None:
    """Only what we would have written is replaced: one array or one image, and our own unfinished work."""
    folder = folder_of(output)
    if os.path.lexists(folder) and (
        not folder.is_dir() or {entry.name for entry in folder.iterdir()} - _OURS
    ):
        raise ValueError(
            f"{folder} is in the way, and is no unfinished job; move it, or choose another output"
        )
    if not output.is_dir():
        return
    if not zarr_array.is_zarr(output):
        raise ValueError(f"{output} is a folder, and not a Zarr store that could be replaced")
    store = zarr_array.library().open(output, mode="r")
    if hasattr(store, "dtype"):
        others = zarr_array.foreign_members(output)
    elif (image := ome_zarr.multiscale_of(dict(store.attrs))) is None:
        others = zarr_array.foreign_members(output, set())
    else:  # what the input holds too is copied anew
        others = [
            name
            for name in zarr_array.foreign_members(output, ome_zarr.members_of(image))
            if source is None or not _is_copy(output / name, source / name)
        ]
    if others:
        raise ValueError(
            f"{output} also holds {', '.join(others[:3])}, which would be lost; choose another output"
        )


def _is_copy(copy: Path, original: Path) -> bool:
    files = [entry for entry in copy.rglob("*") if entry.is_file()] if copy.is_dir() else [copy]
    twins = [original / file.relative_to(copy) for file in files]
    return all(twin.is_file() and filecmp.cmp(file, twin) for file, twin in zip(files, twins, strict=True))


def begin(output: Path, page: Page, dtype: np.dtype, chunks: Sequence[int], is_ome: bool) -> Any:
    """An empty array for the page's pixels, with its axes and `chunks` as they are stored."""
    folder_of(output).mkdir(parents=True, exist_ok=True)
    options = ome_zarr.creation(page) if is_ome else zarr_array.creation(page)
    shape = [page.shape[axis] for axis in np.argsort(stored_order(page, is_ome))]
    return zarr_array.library().create_array(
        folder_of(output) / "pixels", shape=shape, chunks=chunks, dtype=dtype, overwrite=True, **options
    )


def finish(output: Path, page: Page, is_ome: bool) -> Path:
    """The whole store, still in the folder."""
    store = folder_of(output) / "pixels"
    if is_ome:
        ome_zarr.assemble(folder_of(output) / "image", store, page)
        store = folder_of(output) / "image"
    if page.provenance:
        zarr_array.library().open(store, mode="r+").attrs[PROVENANCE] = page.provenance
    return store


def publish(finished: Path, output: Path, force: bool) -> None:
    atomic.check_free(output, force)
    atomic.replace_folder(finished, output, folder_of(output) / "replaced")


def write(output: Path, page: Page, is_ome: bool, force: bool) -> None:
    """All of that at once."""
    atomic.check_free(output, force)
    with atomic.claimed(output):
        check_replaceable(output, page.native.get("ome_zarr", {}).get("source"))
        if (folder_of(output) / "journal.jsonl").exists():
            raise ValueError(f"{folder_of(output)} is an unfinished job; finish it, or choose another output")
        order, names = stored_order(page, is_ome), page.known_axes
        sides = [min(n, _CHUNK) if name in "YXS" else 1 for n, name in zip(page.shape, names, strict=True)]
        try:
            array = begin(output, page, page.dtype, [sides[axis] for axis in np.argsort(order)], is_ome)
            axes.reordered(array, order)[...] = np.asarray(page)
            publish(finish(output, page, is_ome), output, force)
        finally:
            shutil.rmtree(folder_of(output), ignore_errors=True)
