"""Operators that keep some values and drop the rest."""

import numpy as np
from numpy.typing import ArrayLike

from eahr_ops._types import Array, Shape
from eahr_ops.operators.base import BufferedOperator


class Window(BufferedOperator):
    """Cuts the middle, of shape `frame`, out of an image."""

    def __init__(self, shape: Shape, frame: Shape) -> None:
        super().__init__(shape, frame, np.float64)
        starts = ((wide - size) // 2 for wide, size in zip(shape, frame, strict=True))
        self.slices = tuple(slice(start, start + size) for start, size in zip(starts, frame, strict=True))

    def crop(self, scene: ArrayLike) -> Array:
        """For an estimate, shaped or flat."""
        values = np.asarray(scene)
        if values.shape not in (self.dims, (self.shape[1],)):
            raise ValueError(f"crop takes an estimate of shape {self.dims}; got shape {values.shape}")
        return values.reshape(self.dims)[self.slices]

    def apply_into(self, image: Array, out: Array) -> None:
        out[...] = image[self.slices]

    def add_adjoint(self, values: Array, out: Array) -> None:
        out[self.slices] += values


class Mask(BufferedOperator):
    """Sets to zero what is not `kept`."""

    def __init__(self, kept: Array) -> None:
        super().__init__(kept.shape, kept.shape, np.float64)
        self._dropped = np.flatnonzero(~kept)

    def apply_into(self, image: Array, out: Array) -> None:
        np.copyto(out, image)
        out.reshape(-1)[self._dropped] = 0

    def add_adjoint(self, values: Array, out: Array) -> None:
        before = out.reshape(-1)[self._dropped]
        out += values
        out.reshape(-1)[self._dropped] = before
