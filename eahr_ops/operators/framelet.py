"""The undecimated piecewise-linear B-spline framelet."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from eahr_ops._compute.arrays import namespace
from eahr_ops._types import AnyArray, Array, Shape
from eahr_ops.operators.base import PeriodicOperator, checked_axes, checked_shape

_BAND_GAIN = math.sqrt(2) / 4


class Framelet(PeriodicOperator):
    """A one-level tight frame W, with WᵀW = I.

    The result has shape ``(3 ** len(axes), *shape)``, and band 0 is the low-pass one. Along each
    axis the filters are [1, 2, 1]/4, √2·[−1, 0, 1]/4 and [−1, 2, −1]/4.
    """

    has_exact_spectrum = True

    def __init__(
        self, shape: Sequence[int], *, axes: Sequence[int] | None = None, dtype: DTypeLike = np.float64
    ) -> None:
        dims = checked_shape(shape)
        along = checked_axes(axes, len(dims))
        super().__init__(dims, (3 ** len(along), *dims), along, dtype)

    def on(self, shape: Shape) -> "Framelet":
        return Framelet(shape, axes=self.fft_axes, dtype=self.dtype)

    def apply(self, image: AnyArray) -> AnyArray:
        xp, bands = namespace(image), image[None, ...]
        for axis in self.fft_axes:
            before, after = xp.roll(bands, 1, axis=axis + 1), xp.roll(bands, -1, axis=axis + 1)
            centre, sides = bands / 2, (before + after) / 4
            bands = xp.concat([centre + sides, _BAND_GAIN * (after - before), centre - sides])
        return bands

    def apply_adjoint(self, values: AnyArray) -> AnyArray:
        xp = namespace(values)
        for axis in reversed(self.fft_axes):
            thirds = xp.reshape(values, (3, -1, *self.dims))
            low, band, high = (thirds[at, ...] for at in range(3))
            sides, odd = (low - high) / 4, _BAND_GAIN * band
            values = (low + high) / 2 + xp.roll(sides + odd, 1, axis=axis + 1)
            values = values + xp.roll(sides - odd, -1, axis=axis + 1)
        return values[0, ...]

    def gram_spectrum(self) -> Array:
        return np.ones(())
