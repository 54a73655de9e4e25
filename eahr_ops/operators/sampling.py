"""Operators that keep some values and drop the rest."""

import numpy as np
from numpy.typing import ArrayLike

from eahr_ops._compute import arrays
from eahr_ops._types import AnyArray, Array, Shape
from eahr_ops.operators.base import BufferedOperator


class Window(BufferedOperator):
    """Cuts the middle, of shape `frame`, out of an image."""

    def __init__(self, shape: Shape, frame: Shape) -> None:
        super().__init__(shape, frame)
        starts = ((wide - size) // 2 for wide, size in zip(shape, frame, strict=True))
        self.slices = tuple(slice(start, start + size) for start, size in zip(starts, frame, strict=True))

    def crop(self, scene: ArrayLike) -> AnyArray:
        """For an estimate, shaped or flat."""
        values = arrays.as_array(scene)
        if values.shape not in (self.dims, (self.shape[1],)):
            raise ValueError(f"crop takes an estimate of shape {self.dims}; got shape {values.shape}")
        return self.apply(arrays.reshape(values, self.dims))

    def apply(self, image: AnyArray) -> AnyArray:
        return image[self.slices]

    def apply_adjoint(self, values: AnyArray) -> AnyArray:
        return arrays.embedded(values, self.dims, self.slices)


class Mask(BufferedOperator):
    """Sets to zero what is not `kept`."""

    def __init__(self, kept: Array) -> None:
        super().__init__(kept.shape, kept.shape)
        self._kept, self._dropped, self._mirror = kept, np.flatnonzero(~kept), arrays.Mirror()

    def apply(self, image: AnyArray) -> AnyArray:
        return arrays.namespace(image).where(self._mirror(self._kept, image), image, 0)

    apply_adjoint = apply  # type: ignore[assignment]

    def apply_into(self, image: Array, out: Array) -> None:
        np.copyto(out, image)
        out.reshape(-1)[self._dropped] = 0

    def add_adjoint(self, values: Array, out: Array) -> None:
        before = out.reshape(-1)[self._dropped]
        out += values
        out.reshape(-1)[self._dropped] = before
