"""Operators that keep some values and drop the rest, and how to find such a factor in a product."""

import numpy as np
from numpy.typing import ArrayLike
from pylops import LinearOperator
from pylops.linearoperator import _ProductLinearOperator, _ScaledLinearOperator

from eahr_ops._types import Array, Shape
from eahr_ops.operators.base import BufferedOperator
from eahr_ops.operators.identity import Identity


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


def factors_of(operator: LinearOperator) -> list[LinearOperator]:
    """The operators whose product it is, the outermost first."""
    if isinstance(operator, _ScaledLinearOperator):
        inner, gain = operator.args
        return [gain * Identity(inner.dimsd), *([] if isinstance(inner, Identity) else factors_of(inner))]
    is_product = isinstance(operator, _ProductLinearOperator)
    parts = operator.args if is_product else getattr(operator, "factors", None)
    return [factor for part in parts for factor in factors_of(part)] if parts else [operator]
