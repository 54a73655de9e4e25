"""First and second differences."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.typing import DTypeLike

from eahr_ops._compute import fft
from eahr_ops._compute.jit import kernel
from eahr_ops._types import Array, Shape
from eahr_ops.operators.base import BorderedOperator, checked_axes, checked_shape, is_unknown
from eahr_ops.operators.sampling import Mask


@kernel
def _difference(rows: Array, shift: int, gain: float, accumulate: bool, out: Array) -> None:
    """out (+)= gain · (rows rotated left by `shift` − rows)"""
    length = rows.shape[1]
    for row in range(rows.shape[0]):
        for start, stop, source in ((0, length - shift, shift), (length - shift, length, 0)):
            here, there, target = rows[row, start:stop], rows[row, source:], out[row, start:stop]
            if accumulate:
                for index in range(target.size):
                    target[index] += gain * (there[index] - here[index])
            else:
                for index in range(target.size):
                    target[index] = gain * (there[index] - here[index])


def _along(image: Array, axis: int, gain: float, out: Array, *, adjoint: bool, add: bool = False) -> None:
    """A forward difference along `axis`, or its adjoint."""
    rows = image.reshape(math.prod(image.shape[:axis]), -1)
    stride = math.prod(image.shape[axis + 1 :])
    shift = rows.shape[1] - stride if adjoint else stride
    _difference(rows, shift, image.dtype.type(gain), add, out.reshape(rows.shape))


class Gradient(BorderedOperator):
    """The gradient ∇ by forward differences; the result has shape ``(len(axes), *shape)``.

    Parameters
    ----------
    shape
        The image's shape.
    axes
        The axes to differentiate along; all by default. The components follow them in rising order.
    spacing
        The distance between samples along each of `axes`.
    boundary
        "periodic" joins opposite borders. With "unknown" the differences across them are zero.
    dtype
        The type declared to PyLops. The result has the precision of the input.
    """

    has_exact_spectrum = True

    def __init__(
        self,
        shape: Sequence[int],
        *,
        axes: Sequence[int] | None = None,
        spacing: Sequence[float] | None = None,
        boundary: str = "periodic",
        dtype: DTypeLike = np.float64,
    ) -> None:
        dims = checked_shape(shape)
        along = checked_axes(axes, len(dims))
        steps = (1.0,) * len(along) if spacing is None else tuple(spacing)
        if len(steps) != len(along) or not all(0 < step < math.inf for step in steps):
            raise ValueError(f"spacing must hold {len(along)} positive distances; got {spacing!r}")
        super().__init__(dims, (self._components(len(along)), *dims), along, dtype)
        given = along if axes is None else normalize_axis_tuple(axes, len(dims))
        self._gains = {axis: 1 / step for axis, step in sorted(zip(given, steps, strict=True))}
        if is_unknown(boundary):
            kept = np.ones(self.dimsd, bool)
            for component, axis, plane in self._wrapped():
                np.moveaxis(kept[component], axis, 0)[plane] = False
            self.factors = Mask(kept), self.on(dims)

    def on(self, shape: Shape) -> "Gradient":
        spacing = [1 / gain for gain in self._gains.values()]
        return type(self)(
            shape, axes=self.fft_axes, spacing=spacing, boundary=self.boundary, dtype=self.dtype
        )

    def _wrapped(self) -> list[tuple[int, int, int]]:
        """The component, axis and index of each plane of values that reach across a border."""
        return [(component, axis, -1) for component, axis in enumerate(self._gains)]

    @staticmethod
    def _components(axes: int) -> int:
        return axes

    def _apply_periodic(self, image: Array, out: Array) -> None:
        for component, (axis, gain) in zip(out, self._gains.items(), strict=True):
            _along(image, axis, gain, component, adjoint=False)

    def _add_periodic_adjoint(self, values: Array, out: Array) -> None:
        for component, (axis, gain) in zip(values, self._gains.items(), strict=True):
            _along(component, axis, gain, out, adjoint=True, add=True)

    def gram_spectrum(self) -> Array:
        grids = zip(fft.frequencies(self.dims, self.fft_axes), self._gains.values(), strict=True)
        return np.asarray(sum((2 * gain * np.sin(np.pi * grid)) ** 2 for grid, gain in grids))


class Hessian(Gradient):
    """Second differences, scaled so that a pixel's vector has the Hessian's Frobenius norm.

    In two dimensions the components are (yy, √2·yx, xx). The arguments are those of `Gradient`.
    """

    has_exact_spectrum = True

    @staticmethod
    def _components(axes: int) -> int:
        return axes * (axes + 1) // 2

    def _pairs(self) -> list[tuple[int, int, float]]:
        pairs = itertools.combinations_with_replacement(self._gains, 2)
        return [(a, b, self._gains[a] * self._gains[b] * (-1 if a == b else math.sqrt(2))) for a, b in pairs]

    def _wrapped(self) -> list[tuple[int, int, int]]:
        return [
            (component, *plane)
            for component, (first, second, _) in enumerate(self._pairs())
            for plane in ((first, -1), (second, 0 if first == second else -1))
        ]

    def _apply_periodic(self, image: Array, out: Array) -> None:
        slope = np.empty_like(image)
        for component, (first, second, gain) in zip(out, self._pairs(), strict=True):
            _along(image, first, gain, slope, adjoint=False)
            _along(slope, second, 1, component, adjoint=first == second)  # centres the pure terms

    def _add_periodic_adjoint(self, values: Array, out: Array) -> None:
        slope = np.empty_like(out)
        for component, (first, second, gain) in zip(values, self._pairs(), strict=True):
            _along(component, second, 1, slope, adjoint=first != second)
            _along(slope, first, gain, out, adjoint=True, add=True)

    def gram_spectrum(self) -> Array:
        return super().gram_spectrum() ** 2
