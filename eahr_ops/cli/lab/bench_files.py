"""The inputs and the table of `eahr bench`."""

import csv
from collections.abc import Sequence
from pathlib import Path

from eahr_ops._types import Array
from eahr_ops.cli.lab.trials import Score
from eahr_ops.io import atomic, files, folders, psf_files


def read_pictures(paths: Sequence[Path]) -> dict[str, Array]:
    """Gray or RGB pictures in [0, 1], by file name, or by path where two names are the same."""
    found = [
        file for path in paths for file in (folders.images_in(path) if folders.is_folder(path) else [path])
    ]
    if not found:
        raise ValueError(f"{paths[0]} holds no images")
    names = [file.name for file in found]
    pictures = {}
    for file in found:
        page = files.read(file)[0]
        values = page.colours() / page.white
        if values.shape[2:] not in ((), (3,)):
            raise ValueError(f"{file} has shape {values.shape}; bench takes gray and RGB pictures")
        pictures[file.name if names.count(file.name) == 1 else str(file)] = values / max(values.max(), 1)
    return pictures


def read_psfs(texts: Sequence[str]) -> dict[str, Array]:
    psfs = {}
    for text in texts:
        inside = sorted(Path(text).glob("[!.]*.*")) if Path(text).is_dir() else None
        if inside == []:
            raise ValueError(f"{text} holds no psf files")
        psfs.update({name: psf_files.from_text(name) for name in (map(str, inside) if inside else [text])})
    return psfs


def _inert(text: str) -> str:
    """Keeps a spreadsheet from running a name as a formula."""
    return (
        "'" + text
        if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
        else text
    )


def write_scores(path: Path, scores: Sequence[Score], force: bool) -> None:
    with (
        atomic.replacing(path, force) as hidden,
        hidden.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(Score._fields)
        writer.writerows(
            [_inert(cell) if isinstance(cell, str) else round(cell, 4) for cell in row] for row in scores
        )
