"""The pictures in a folder. What is left out is named."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from eahr_ops._warnings import warn
from eahr_ops.io import catalogue
from eahr_ops.io.formats import zarr_array

_MOST_NAMED = 8


def is_folder(path: Path) -> bool:
    return path.is_dir() and not zarr_array.is_zarr(path)


def images_in(folder: Path, skip: Path | None = None) -> list[Path]:
    """The images in a folder and below it, but for hidden files and the folder `skip`."""
    found: list[Path] = []
    left_out: dict[str, list[Path]] = {}
    for path in _walk(folder, skip and skip.resolve()):
        if is_folder(path):
            left_out.setdefault("a link to a folder is followed only if you name it", []).append(path)
        elif catalogue.by_name(path) or catalogue.by_content(path):
            found.append(path)
        else:
            cause = (
                catalogue.install_advice(path)
                or "no installed format has such a suffix; name a file to try it"
            )
            left_out.setdefault(cause, []).append(path)
    for cause, paths in left_out.items():
        warn(f"left out of {folder}: {listed([path.relative_to(folder) for path in paths])} ({cause})")
    return found


def _walk(folder: Path, skip: Path | None) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or path.suffix == ".partial" or (skip and path.resolve() == skip):
            continue
        yield from _walk(path, skip) if is_folder(path) and not path.is_symlink() else [path]


def listed(paths: Sequence[Path]) -> str:
    """The first few by name, and the kinds of the rest."""
    names, rest = ", ".join(map(str, paths[:_MOST_NAMED])), paths[_MOST_NAMED:]
    kinds = ", ".join(sorted({path.suffix.lower() or "no suffix" for path in rest})[: 2 * _MOST_NAMED])
    return f"{names} and {len(rest)} more [{kinds}]" if rest else names


def without_companions(paths: Sequence[Path]) -> list[Path]:
    """One file of each set, since reading it brings the others' pixels too."""
    kept: dict[Path, Path] = {}
    brought: set[Path] = set()
    for path in paths:
        if (real := path.resolve()) not in brought:
            brought |= (others := _companions(path))
            for other in others:  # which named no others itself
                kept.pop(other, None)
            kept[real] = path
    return [path for path in paths if path.resolve() in kept]


def _companions(path: Path) -> set[Path]:
    with suppress(Exception):  # reading it will name the damage
        if (found := catalogue.by_name(path)) and hasattr(found[0].plugin, "companions"):
            return {companion.resolve() for companion in found[0].plugin.companions(path)}
    return set()
