"""Numbered files as one volume or series."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from eahr_ops._warnings import warn
from eahr_ops.io import catalogue, files
from eahr_ops.io.folders import listed
from eahr_ops.io.formats.page import Page, are_alike, check_size, joined, without_header

_NUMBER = re.compile(r"([0-9]+)")
_CURE = "restore it without --stack"
_EVEN = 0.02  # of a step; files round their positions


def _parts(path: Path) -> list[str]:
    """The name's words and numbers in turn, and last its suffix, whose digits do not count."""
    suffix = (catalogue.by_name(path) or (None, ""))[1]
    return [*_NUMBER.split(path.name.removesuffix(suffix)), suffix.lower()]


def _numbers(path: Path) -> list[int]:
    return list(map(int, _parts(path)[1:-1:2]))


def numbered(paths: Sequence[Path]) -> list[list[Path]]:
    """The files of one folder whose names differ only in their numbers, in the order of those."""
    groups: dict[tuple[object, ...], list[Path]] = {}
    for path in paths:
        *name, suffix = _parts(path)
        groups.setdefault((path.absolute().parent, suffix, *name[::2]), []).append(path)
    stacks = [sorted(group, key=_numbers) for group in groups.values() if len(group) > 1]
    if not stacks:
        raise ValueError("--stack needs files whose names differ only in a number, such as z1.tif and z2.tif")
    if alone := [group[0] for group in groups.values() if len(group) == 1]:
        warn(f"left out of --stack: {listed(alone)} (no other file has such a name with another number)")
    return stacks


def name_of(members: Sequence[Path]) -> str:
    """What their names share, or else their folder's, as a TIFF."""
    *columns, _ = zip(*map(_parts, members), strict=True)
    first = next((at for at, column in enumerate(columns) if len(set(column)) > 1), len(columns))
    before = re.sub(r"(^|[-_. ])[zZtT]?[-_. ]*$", "", "".join(column[0] for column in columns[:first]))
    after = "".join(column[0] for column in columns[first:] if len(set(column)) == 1)
    stem = (before + after).strip("-_. ") or members[0].resolve().parent.name or "stack"
    return stem + (".ome.tif" if catalogue.output_name(members[0]).lower().endswith(".ome.tif") else ".tif")


def read(members: Sequence[Path], max_pixels: int | None, is_volume: bool) -> Page:
    """Slices that state their positions are a volume whatever `is_volume` says."""
    pages = [files.read_as_one(members[0], max_pixels, _CURE)]
    try:
        check_size([len(members), *pages[0].sides], max_pixels)
    except ValueError as error:
        raise ValueError(f"cannot join {len(members)} files: {error}") from None
    for path in members[1:]:
        pages.append(page := files.read_as_one(path, max_pixels, _CURE))
        if page.native.get("series") != pages[0].native.get("series"):
            raise ValueError(f"{members[0]} and {path} belong to two series; give --stack the files of one")
        # A scan's slices are in one unit, whatever type each one's scale needs.
        is_alike = are_alike([pages[0], page]) if page.position is None else page.shape == pages[0].shape
        if not is_alike or not _have_one_grid(pages[0], page):
            raise ValueError(f"cannot join {members[0]} and {path}: they differ, as {pages[0]} and {page}")
    first, spacing = pages[0], pages[0].spacing
    if len(places := sorted({page.position for page in pages if page.position is not None})) > 1:
        if len(places) < len(pages):
            raise ValueError(
                f"the files beside {members[0]} repeat some slices, and so are several volumes; "
                "give --stack the files of one"
            )
        pages.sort(key=lambda page: page.position or 0)
        spacing, is_volume = {**spacing, "Z": _step(places, members[0])}, True
    else:
        _check_numbers(members)
    axis = next(
        letter for letter in "ZTQ"[not is_volume :] if letter not in first.known_axes or letter == "Q"
    )
    whole = joined(pages, axis)
    # No output has room for each file's own tags.
    lost = dict.fromkeys(name for page in pages for name in (*page.lost, *page.own))
    lost |= dict.fromkeys(
        ["the tags of all files but the first"] * any(page.exif != first.exif for page in pages)
    )
    shown = {
        key: value for key, value in first.native.get("tiff", {}).items() if key in ("is_rgb", "is_inverted")
    }
    return replace(
        without_header(whole),
        spacing=spacing,
        position=None,
        own=(),
        lost=tuple(lost),
        native={"tiff": shown},
    )


def _have_one_grid(first: Page, second: Page) -> bool:
    return all(
        math.isclose(size, second.spacing.get(axis, 0), rel_tol=_EVEN) for axis, size in first.spacing.items()
    )


def _step(places: Sequence[float], path: Path) -> float:
    step = float(np.median(steps := np.diff(places)))
    if np.abs(steps / step - 1).max() > _EVEN:
        warn(
            f"the slices beside {path} lie {steps.min():.4g} to {steps.max():.4g} µm apart, and are "
            "joined as if they were even; check that none is missing"
        )
    return step


def _check_numbers(members: Sequence[Path]) -> None:
    """The first number that differs has to tell them all apart. Any later one may be a time stamp."""
    columns = list(zip(*map(_numbers, members), strict=True))
    counts = next((column for column in columns if len(set(column)) > 1), columns[0])
    pairs = list(zip(np.diff(np.array(counts, object)), itertools.pairwise(members), strict=True))
    least, (first, second) = min(pairs)
    if least == 0:
        raise ValueError(
            f"{first} and {second} have the same place in the stack; --stack joins along one number, "
            "so give it one channel or position at a time"
        )
    most, (first, second) = max(pairs)
    if most > least:
        warn(
            f"the numbers jump from {first} to {second}, which are joined as neighbours; "
            "check that none is missing"
        )
