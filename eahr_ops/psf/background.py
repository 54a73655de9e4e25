"""The background under stars and spots: a mesh of sigma-clipped cells (Bertin and Arnouts, 1996)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from eahr_ops._compute import filters
from eahr_ops._compute.jit import kernel
from eahr_ops._types import Array, Shape

_CELL = 2.5  # widths at half maximum, so that a point covers under half of one
_LEAST_SIDES = {1: 24, 2: 8, 3: 5}  # by dimension; fewer pixels give no level
_LEAST_KNOWN = 0.3  # of a cell


@dataclass(frozen=True, eq=False)
class Background:
    """One value for each cell. The cells lie evenly over a picture of `shape`, and may overlap a little.

    `modes` are the levels under the points. `spreads` reach from there down to the 16th percentile, and so
    are the noise where a cell is bare.
    """

    modes: Array
    spreads: Array
    shape: Shape
    sides: Shape

    @classmethod
    def of(cls, plane: Array, known: Array, sides: Shape) -> "Background":
        sides = tuple(min(side, size) for side, size in zip(sides, plane.shape, strict=True))
        cells = _cells(plane if known.all() else np.where(known, plane, np.nan), sides)
        cells.sort(axis=-1)
        found = np.empty((2, *cells.shape[:-1]), cells.dtype)
        _clipped_modes(cells.reshape(-1, cells.shape[-1]), found.reshape(2, -1))
        has_level = np.isfinite(found[0])
        if not has_level.any() and known.any():
            found[0], found[1], has_level = np.median(plane[known]), 0, ~has_level
        modes, spreads = (filters.fill(values, has_level) for values in found)
        return cls(modes, spreads, plane.shape, sides)

    @cached_property
    def levels(self) -> Array:
        """`modes` without the cells that a bright point has filled."""
        wider = np.pad(self.modes, 1, "reflect", reflect_type="odd")  # so that a slope runs on to the border
        return ndimage.median_filter(wider, 3)[(slice(1, -1),) * wider.ndim]

    def surface(self, values: Array | None = None) -> Array:
        """The map: `levels`, or any other `values` of the cells, interpolated to the pixels.

        Only `levels` are smooth enough to go on beyond the outermost centres.
        """
        values, beyond = (self.levels, 0.5) if values is None else (values, 0.0)
        for axis in reversed(range(values.ndim)):
            size, side, last = self.shape[axis], self.sides[axis], values.shape[axis] - 1
            places = (np.arange(size) - (side - 1) / 2) * last / max(size - side, 1)
            before = np.floor(places).clip(0, max(last - 1, 0)).astype(int)
            part = (places - before).clip(-beyond, 1 + beyond).astype(values.dtype)
            steps = np.diff(values, axis=axis, append=values.take([last], axis)).take(before, axis)
            steps *= part.reshape(-1, *[1] * (values.ndim - axis - 1))
            values = np.add(steps, values.take(before, axis), out=steps)
        return values


def cell_sides(widths: Sequence[float], shape: Shape) -> Shape:
    """For points of these widths at half maximum, in a picture of `shape`."""
    least = _LEAST_SIDES[max(sum(size > 1 for size in shape), 1)]
    return tuple(max(round(_CELL * width), least) for width in widths)


def _cells(plane: Array, sides: Shape) -> Array:
    """The mesh's axes, and a last one with each cell's pixels."""
    starts = (
        np.linspace(0, size - side, math.ceil(size / side)).round().astype(int)
        for size, side in zip(plane.shape, sides, strict=True)
    )
    cells = np.lib.stride_tricks.sliding_window_view(plane, sides)[np.ix_(*starts)]
    return cells.reshape(*cells.shape[: plane.ndim], -1)


@kernel
def _clipped_modes(cells: Array, found: Array) -> None:
    """For sorted rows, with NaN last: the mode and the spread, or NaN if too few values are known."""
    for at in range(len(cells)):
        row, count = cells[at], cells.shape[1]
        while count and np.isnan(row[count - 1]):
            count -= 1
        if count < _LEAST_KNOWN * len(row):
            found[0, at] = found[1, at] = np.nan
            continue
        low, high, first = 0, count, -1.0  # the values that are kept, and their spread before any clipping
        while True:
            median, total, squares = 0.5 * (row[(low + high - 1) // 2] + row[(low + high) // 2]), 0.0, 0.0
            for index in range(low, high):
                total += row[index] - median
                squares += (row[index] - median) ** 2
            skew = total / (high - low)
            spread = math.sqrt(max(squares / (high - low) - skew**2, 0.0))
            first, kept = spread if first < 0 else first, high - low
            while row[low] < median - 3 * spread:
                low += 1
            while row[high - 1] > median + 3 * spread:
                high -= 1
            if high - low == kept:
                break
        # The mean is the least noisy. Where light skews a cell, Pearson's rule gives the mode.
        is_crowded = spread < 0.8 * first or skew > 0.3 * spread
        mode = median + (skew if not is_crowded else -1.5 * skew if abs(skew) < 0.3 * spread else 0.0)
        found[0, at], found[1, at] = mode, max(mode - row[int(0.16 * count)], 0.0)
