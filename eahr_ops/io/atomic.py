"""The one way to publish: an output has one writer at a time, and appears whole or not at all."""

import glob
import hashlib
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from eahr_ops._wording import either


def check_free(path: Path, force: bool) -> None:
    if os.path.lexists(path) and not force:
        raise ValueError(f"{path} exists; use {either('--force', 'overwrite=True')} to replace it")
    if path.is_dir() and path.suffix.lower() != ".zarr":
        raise ValueError(f"{path} is a folder")
    if path.exists() and not (path.is_dir() or path.is_file()):
        raise ValueError(f"{path} is not a plain file, and is never replaced")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise ValueError(f"cannot write {path}: {folder} is not a folder that you can write to")


def _prefix(path: Path) -> str:
    """Short enough for any file system, and still one for each name."""
    is_long = len(path.name) > 60
    digest = hashlib.sha256(os.fsencode(path.name)).hexdigest()[:12]
    return f".{path.name[:40]}{digest}." if is_long else f".{path.name}."


@contextmanager
def claimed(path: Path) -> Iterator[None]:
    """Be the only writer of `path`. The claim ends with the process, however that ends. It may be nested."""
    real = Path(os.path.realpath(path))
    real.parent.mkdir(parents=True, exist_ok=True)
    lock_file = real.with_name(f"{_prefix(real)}lock")
    lock = filelock.FileLock(lock_file, is_singleton=True)
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise ValueError(
            f"another run is writing {path}; wait for it to end, or choose another output"
        ) from None
    try:
        if lock.lock_counter == 1:
            for leftover in real.parent.glob(f"{glob.escape(_prefix(real))}{'[0-9a-f]' * 8}.partial"):
                leftover.unlink(missing_ok=True)  # of a run that was killed
        yield
    finally:
        if lock.lock_counter == 1:
            with suppress(OSError):  # Windows keeps an open file, and filelock removes it there
                lock_file.unlink()
        lock.release()


@contextmanager
def replacing(path: Path, force: bool) -> Iterator[Path]:
    """Yield a hidden file to write, which takes the name `path` if the block succeeds."""
    check_free(path, force)
    real = Path(os.path.realpath(path))  # write through a link
    hidden = real.with_name(f"{_prefix(real)}{secrets.token_hex(4)}.partial")
    with claimed(real):
        try:
            yield hidden
            _check_whole(hidden)
            check_free(path, force)  # it may have appeared in the meantime
            if real.exists():
                shutil.copymode(real, hidden)
            os.replace(hidden, real)
        except OSError as error:
            raise ValueError(
                f"cannot write {path}: {error.strerror or error}; nothing was replaced"
            ) from error
        finally:
            hidden.unlink(missing_ok=True)


def _check_whole(hidden: Path) -> None:
    """Some libraries pass over a short write. If one more byte fits, the disk was not full."""
    status = hidden.stat()
    if not status.st_size:
        raise OSError("nothing was written")
    with hidden.open("ab") as file:
        file.write(b"\0")
        file.flush()
        os.fsync(file.fileno())
        file.truncate(status.st_size)
        os.fsync(file.fileno())
    os.utime(hidden, ns=(status.st_atime_ns, status.st_mtime_ns))  # a journal may have noted it


def replace_folder(finished: Path, path: Path, aside: Path) -> None:
    """Give a folder the name `path`. What was there goes to `aside`, and comes back if that fails."""
    real = Path(os.path.realpath(path))
    if real.exists():
        shutil.rmtree(aside, ignore_errors=True)
        real.rename(aside)
    try:
        finished.rename(real)
    except BaseException:
        if aside.exists() and not real.exists():
            aside.rename(real)
        raise
