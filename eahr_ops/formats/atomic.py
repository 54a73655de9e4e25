"""Files that appear whole or not at all."""

import glob
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def check_free(path: Path, force: bool) -> None:
    if os.path.lexists(path) and not force:
        raise ValueError(f"{path} exists; use --force to replace it")
    if path.is_dir() and path.suffix.lower() != ".zarr":
        raise ValueError(f"{path} is a folder")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise ValueError(f"cannot write {path}: {folder} is not a folder that you can write to")


def _prefix(path: Path) -> str:
    return f".{path.name[:60]}."


@contextmanager
def replacing(path: Path, force: bool) -> Iterator[Path]:
    """Yield a hidden file to write, which takes the name `path` if the block succeeds."""
    check_free(path, force)
    path = Path(os.path.realpath(path))  # write through a link
    path.parent.mkdir(parents=True, exist_ok=True)
    hidden = path.with_name(f"{_prefix(path)}{secrets.token_hex(4)}.partial")
    try:
        yield hidden
        with hidden.open("r+b") as file:
            os.fsync(file.fileno())
        check_free(path, force)  # it may have appeared in the meantime
        if path.exists():
            shutil.copymode(path, hidden)
        os.replace(hidden, path)
    finally:
        hidden.unlink(missing_ok=True)


def sweep(path: Path) -> None:
    """Remove what a killed run left of `path`."""
    for leftover in path.parent.glob(f"{glob.escape(_prefix(path))}{'[0-9a-f]' * 8}.partial"):
        leftover.unlink(missing_ok=True)
