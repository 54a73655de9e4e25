"""Axes by their names, and arrays whose axes lie in another order than the pipeline's."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eahr_ops.io.formats.page import Page, with_arrays

_NAMES = {
    "X": "x col cols column columns width lon longitude",
    "Y": "y row rows height lat latitude",
    "Z": "z depth plane slice",
    "C": "c ch channel channels band bands",
    "T": "t time frame frames",
    "S": "s sample samples rgb rgba",
}
_LETTERS = {name: letter for letter, names in _NAMES.items() for name in names.split()}


def letter_of(name: object) -> str:
    return _LETTERS.get(str(name).lower(), "Q")


def letters(names: Sequence[object]) -> str:
    """Empty unless they name one y and one x. Channels that come last are a pixel's samples."""
    found = "".join(map(letter_of, names))
    if any(found.count(letter) > 1 for letter in _NAMES) or not {"X", "Y"} <= set(found):
        return ""
    return found[:-1] + "S" if found.endswith("C") and "S" not in found else found


class Reordered:
    """A transposed view of an array that is read and written in slices, and never loaded whole."""

    oindex = None  # marks it as such

    def __init__(self, array: Any, order: Sequence[int]) -> None:
        self._array, self._order = array, tuple(order)
        self.shape = tuple(array.shape[axis] for axis in order)
        self.dtype, self.ndim = array.dtype, len(order)

    def _stored(self, index: Any) -> tuple[tuple[slice, ...], tuple[int, ...]]:
        """The array's own index, and the axes that whole numbers have picked from."""
        parts = [] if index is Ellipsis else list(index) if isinstance(index, tuple) else [index]
        parts += [slice(None)] * (self.ndim - len(parts))
        picked = tuple(axis for axis, part in enumerate(parts) if not isinstance(part, slice))
        slices = [part if isinstance(part, slice) else slice(part, part + 1) for part in parts]
        return tuple(slices[axis] for axis in np.argsort(self._order)), picked

    def __getitem__(self, index: Any) -> Any:
        stored, picked = self._stored(index)
        return np.transpose(self._array[stored], self._order).squeeze(picked)

    def __setitem__(self, index: Any, values: Any) -> None:
        self._array[self._stored(index)[0]] = np.transpose(values, np.argsort(self._order))


def reordered(pixels: Any, order: Sequence[int]) -> Any:
    if list(order) == sorted(order):
        return pixels
    return pixels.transpose(order) if hasattr(pixels, "transpose") else Reordered(pixels, order)


def with_space_last(page: Page, space: str = "YX") -> Page:
    """The page with those axes last, but for a pixel's samples. `Page.order` says how to go back."""
    plain = page.axes.replace("C", "").replace("S", "")
    is_in_order = plain.endswith(space) and page.axes.removesuffix("S").endswith("YX")
    if is_in_order or not set(space) <= set(plain):
        return page
    last = space + "S"
    order = sorted(range(len(page.axes)), key=lambda axis: last.find(page.axes[axis]))
    before = page.order or range(len(order))
    return replace(
        page,
        pixels=reordered(page.pixels, order),
        axes="".join(page.axes[axis] for axis in order),
        order=tuple(before[axis] for axis in order),
    )


def in_usual_order(page: Page) -> Page:
    """With z, if there is one, before y and x."""
    return with_space_last(with_space_last(page), "ZYX")


def as_stored(page: Page) -> Page:
    """Undo `with_space_last`."""
    if not page.order:
        return page
    back = np.argsort(page.order).tolist()
    axes = "".join(page.axes[axis] for axis in back)
    return replace(page, pixels=reordered(page.pixels, back), axes=axes, order=())


def turned_like(page: Page, picture: Page | None, name: str) -> Page:
    """Flipped and transposed, where both say how their axes lie."""
    wanted = {} if picture is None else {way[1:]: (axis, way) for axis, way in picture.directions.items()}
    places, flips = list(range(page.ndim)), [slice(None)] * page.ndim
    for axis, way in page.directions.items():
        target, target_way = wanted.get(way[1:], (axis, way))
        if {axis, target} <= set(page.axes):
            places[page.axes.index(axis)] = page.axes.index(target)
            flips[page.axes.index(axis)] = slice(None, None, 1 if way == target_way else -1)
    if places == sorted(places) and slice(None, None, -1) not in flips:
        return page
    logging.getLogger("eahr_ops").warning("The %s is turned into the image's orientation.", name)
    order = np.argsort(places).tolist()
    return with_arrays(page, lambda values: values[tuple(flips)].transpose(order))


def fits_ome(axes: str) -> bool:
    return sum(letter not in "YXS" for letter in axes) <= 3


def with_ome_names(axes: str) -> str:
    """OME knows only T, C, Z, Y, X and S, so the others get the names that are free."""
    if not fits_ome(axes):
        raise ValueError(f"OME cannot hold the axes {axes}; write a plain .tif or .zarr")
    free = [letter for letter in "ZTC" if letter not in axes]
    return "".join(letter if letter in "TCZYXS" else free.pop(0) for letter in axes[::-1])[::-1]
