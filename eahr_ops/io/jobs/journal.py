"""The record from which an interrupted job resumes. docs/large-images.md gives the format."""

import hashlib
import json
import os
import threading
from pathlib import Path
from typing import Any

from eahr_ops._version import __version__
from eahr_ops._warnings import warn

VERSION = 1


def stamp(*paths: Path) -> str:
    """Changes when a file does, or any file in a folder."""
    digest = hashlib.sha256()
    for file in (entry for path in paths for entry in (sorted(path.rglob("*")) if path.is_dir() else [path])):
        if file.is_file():
            status = file.stat()
            digest.update(f"{status.st_size} {status.st_mtime_ns};".encode())
    return digest.hexdigest()[:20]


class Journal:
    """A header with the settings, then a line of JSON for each finished piece.

    Nothing is written until a piece is finished. With `force`, a journal of other settings is dropped,
    unless the job works in place, where nothing else tells a result from an original.
    """

    def __init__(self, path: Path, settings: dict[str, Any], force: bool, is_in_place: bool = False) -> None:
        self._path, self._lock = path, threading.Lock()
        header = {"version": VERSION, "settings": {"release": __version__, **settings}}
        self._header = json.loads(json.dumps(header))
        self.finished: dict[str, Any] = {}
        lines = list(filter(None, map(_parsed, path.read_bytes().splitlines()))) if path.exists() else []
        self._is_begun = bool(lines) and self._difference(lines[0]) is None
        if self._is_begun:
            if (release := lines[0]["settings"].get("release")) != __version__:
                warn(
                    f"release {release} began the job in {path.parent}, and {__version__} finishes it, "
                    "so its parts may differ; to avoid that, delete its journal and start again"
                )
            pieces = ((line.get("piece"), line.get("value")) for line in lines[1:])
            self.finished = {
                name: value for name, value in pieces if isinstance(name, str) and isinstance(value, dict)
            }
        elif lines and (is_in_place or not force):
            cure = (
                "since its finished files would be restored twice"
                if is_in_place
                else "or start again with --force"
            )
            raise ValueError(
                f"cannot resume the unfinished job in {path.parent}: {self._difference(lines[0])}. "
                f"Run it as before, {cure}"
            )

    def _difference(self, header: dict[str, Any]) -> str | None:
        if header.get("version") != VERSION:
            return f"its journal has version {header.get('version')}, and this release reads {VERSION}"
        before, now = header.get("settings"), self._header["settings"]
        if not isinstance(before, dict):
            return "its journal is damaged"
        before = {"mask_pages": now.get("mask_pages")} | before  # releases up to 0.5 did not record them
        changed = [name for name in before | now if before.get(name) != now.get(name) and name != "release"]
        return f"it was begun with other settings ({', '.join(changed)})" if changed else None

    def record(self, piece: str, value: Any) -> None:
        with self._lock, self._path.open("a" if self._is_begun else "w", encoding="utf-8") as file:
            if not self._is_begun:
                file.write(json.dumps(self._header))
            # The line break also ends a line that a kill tore.
            file.write("\n" + json.dumps({"piece": piece, "value": value}))
            file.flush()
            os.fsync(file.fileno())
            self._is_begun = True

    def forget(self) -> None:
        self.remove()
        self.finished, self._is_begun = {}, False

    def remove(self) -> None:
        self._path.unlink(missing_ok=True)


def settings_in(path: Path) -> dict[str, Any]:
    if not path.is_file():
        return {}
    with path.open("rb") as file:
        settings = (_parsed(file.readline()) or {}).get("settings")
    return settings if isinstance(settings, dict) else {}


def _parsed(line: bytes) -> dict[str, Any] | None:
    try:
        value = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, dict) else None
