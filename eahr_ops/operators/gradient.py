"""First and second differences."""

import itertools
import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.typing import DTypeLike

from eahr_ops._compute import arrays, fft
from eahr_ops._compute.jit import kernel
from eahr_ops._types import AnyArray, Array, Shape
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


class _Difference(NamedTuple):
    """`gain` times the next value along `axis` less this one. Its adjoint takes the previous value."""

    axis: int
    gain: float = 1.0
    is_adjoint: bool = False

    def adjoint(self) -> "_Difference":
        return self._replace(is_adjoint=not self.is_adjoint)


def _along(image: AnyArray, difference: _Difference, out: Array | None = None, add: bool = False) -> AnyArray:
    """NumPy writes it into `out`, or adds it there."""
    axis, gain, is_adjoint = difference
    if arrays.is_foreign(image):
        moved = arrays.namespace(image).roll(image, 1 if is_adjoint else -1, axis=axis) - image
        return moved if gain == 1 else gain * moved
    out = np.empty(image.shape, image.dtype) if out is None else out
    rows = image.reshape(math.prod(image.shape[:axis]), -1)
    stride = math.prod(image.shape[axis + 1 :])
    shift = rows.shape[1] - stride if is_adjoint else stride
    _difference(rows, shift, image.dtype.type(gain), add, out.reshape(rows.shape))
    return out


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
        given = along if axes is None else normalize_axis_tuple(axes, len(dims))
        self._gains = {axis: 1 / float(step) for axis, step in sorted(zip(given, steps, strict=True))}
        self._chains = self._components()
        self._adjoint_chains = [[difference.adjoint() for difference in chain] for chain in self._chains]
        super().__init__(dims, (len(self._chains), *dims), along, dtype)
        if is_unknown(boundary):
            kept = np.ones(self.dimsd, bool)
            for component, chain in zip(kept, self._chains, strict=True):
                for axis, _, is_adjoint in chain:  # the plane that reaches across a border
                    np.moveaxis(component, axis, 0)[0 if is_adjoint else -1] = False
            self.factors = Mask(kept), self.on(dims)

    def on(self, shape: Shape) -> "Gradient":
        spacing = [1 / gain for gain in self._gains.values()]
        return type(self)(
            shape, axes=self.fft_axes, spacing=spacing, boundary=self.boundary, dtype=self.dtype
        )

    def _components(self) -> list[list[_Difference]]:
        """For each, the differences that are taken in turn."""
        return [[_Difference(*pair)] for pair in self._gains.items()]

    def _periodic(self, image: AnyArray) -> AnyArray:
        return arrays.namespace(image).stack([reduce(_along, chain, image) for chain in self._chains])

    def _periodic_adjoint(self, values: AnyArray) -> AnyArray:
        first, *rest = (
            reduce(_along, chain, values[at, ...]) for at, chain in enumerate(self._adjoint_chains)
        )
        return sum(rest, first)

    def apply_into(self, image: Array, out: Array) -> None:
        if self.factors:
            return super().apply_into(image, out)
        for component, (*first, last) in zip(out, self._chains, strict=True):
            _along(reduce(_along, first, image), last, component)

    def add_adjoint(self, values: Array, out: Array) -> None:
        if self.factors:
            return super().add_adjoint(values, out)
        for component, (*first, last) in zip(values, self._adjoint_chains, strict=True):
            _along(reduce(_along, first, component), last, out, add=True)

    def gram_spectrum(self) -> Array:
        grids = zip(fft.frequencies(self.dims, self.fft_axes), self._gains.values(), strict=True)
        return np.asarray(sum((2 * gain * np.sin(np.pi * grid)) ** 2 for grid, gain in grids))


class Hessian(Gradient):
    """Second differences, scaled so that a pixel's vector has the Hessian's Frobenius norm.

    In two dimensions the components are (yy, √2·yx, xx). The arguments are those of `Gradient`.
    """

    has_exact_spectrum = True

    def _components(self) -> list[list[_Difference]]:
        chains = []
        for first, second in itertools.combinations_with_replacement(self._gains, 2):
            is_pure = first == second  # the adjoint then centres it
            gain = self._gains[first] * self._gains[second] * (-1 if is_pure else math.sqrt(2))
            chains.append([_Difference(first, gain), _Difference(second, is_adjoint=is_pure)])
        return chains

    def gram_spectrum(self) -> Array:
        return super().gram_spectrum() ** 2
