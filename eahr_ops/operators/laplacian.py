"""The sum of periodic second differences."""

import numpy as np

from eahr_ops._compute.jit import kernel
from eahr_ops._types import AnyArray, Array, Shape
from eahr_ops.operators.base import PeriodicOperator
from eahr_ops.operators.gradient import Gradient


@kernel
def _stencil(volume: Array, keep: float, out: Array) -> None:
    """out = keep·out + Δ volume"""
    depth, height, width = volume.shape
    six = out.dtype.type(6)
    for z in range(depth):
        for y in range(height):
            row, target = volume[z, y], out[z, y]
            above, below = volume[z - 1, y], volume[(z + 1) % depth, y]
            before, after = volume[z, y - 1], volume[z, (y + 1) % height]
            if keep == 0:
                target[:] = 0
            for x in range(width):
                target[x] += above[x] + below[x] + before[x] + after[x] - six * row[x]
            left, right, inner = row[:-1], row[1:], target[1:]
            for x in range(width - 1):
                inner[x] += left[x]
            for x in range(width - 1):
                target[x] += right[x]
            target[0] += row[width - 1]
            target[width - 1] += row[0]


class Laplacian(PeriodicOperator):
    """Δ, in up to three dimensions. It takes a sixth of the memory that a volume's `Hessian` does."""

    has_exact_spectrum = True

    def __init__(self, shape: Shape) -> None:
        super().__init__(shape, shape, tuple(range(len(shape))), np.float64)
        self._volume = (1,) * (3 - len(shape)) + tuple(shape)

    def apply(self, image: AnyArray) -> AnyArray:
        gradient = Gradient(self.dims)
        return -gradient.apply_adjoint(gradient.apply(image))

    apply_adjoint = apply  # type: ignore[assignment]

    def apply_into(self, image: Array, out: Array) -> None:
        _stencil(image.reshape(self._volume), 0.0, out.reshape(self._volume))

    def add_adjoint(self, values: Array, out: Array) -> None:
        _stencil(values.reshape(self._volume), 1.0, out.reshape(self._volume))

    def gram_spectrum(self) -> Array:
        return Gradient(self.dims).gram_spectrum() ** 2
