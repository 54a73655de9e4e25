"""Windows: a slice along each axis, with a start and a stop. Tiles are cut in `pipeline/tiles.py`."""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from eahr_ops._types import Shape, Window


def shape_of(window: Iterable[slice]) -> Shape:
    return tuple(int(span.stop - span.start) for span in window)


def within(outer: Iterable[slice], window: Iterable[slice]) -> Window:
    """A `window` that counts from the corner of `outer`, in the coordinates that `outer` has."""
    pairs = zip(outer, window, strict=True)
    return tuple(slice(int(whole.start + part.start), int(whole.start + part.stop)) for whole, part in pairs)


def middle(shape: Shape, sides: Iterable[int]) -> Window:
    """A centred window of at most these sides."""
    sizes = zip(shape, map(min, sides, shape), strict=True)
    return tuple(slice((size - side) // 2, (size + side) // 2) for size, side in sizes)


def spread_evenly(shape: Shape, sides: Sequence[int], most: int = 2**31) -> list[Window]:
    """Windows from corner to corner. They cover `shape`, unless that takes more than `most` along an axis."""
    by_axis = []
    for size, side in zip(shape, map(min, sides, shape), strict=True):
        starts = np.linspace(0, size - side, min(-(-size // side), most)).astype(int).tolist()
        by_axis.append([slice(start, start + side) for start in starts])
    return list(itertools.product(*by_axis))
