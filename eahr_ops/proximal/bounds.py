"""Bounds on every value."""

import math

import numpy as np

from eahr_ops._compute import arrays
from eahr_ops._types import AnyArray, Array
from eahr_ops.proximal.base import BufferedProx


class Bounds(BufferedProx):
    """The indicator of low ≤ v ≤ high: PyProximal's `Box`, without its temporary arrays.

    Parameters
    ----------
    low, high
        Numbers, or arrays of the values' shape.
    """

    is_convex = True

    def __init__(self, low: Array | float, high: Array | float = math.inf) -> None:
        super().__init__()
        self.low, self.high = low, high

    def _shaped(self, values: AnyArray) -> AnyArray:
        return arrays.reshape(values, np.broadcast_shapes(np.shape(self.low), np.shape(self.high)) or (-1,))

    def __call__(self, x: AnyArray) -> bool:
        values = arrays.as_floats(x)
        return bool(arrays.namespace(x).all(self.apply_prox(values, 1.0) == values))

    def apply_prox(self, values: AnyArray, tau: float) -> AnyArray:
        xp, low, high = (
            arrays.namespace(values),
            self._mirror(self.low, values),
            self._mirror(self.high, values),
        )
        return xp.reshape(xp.minimum(xp.maximum(self._shaped(values), low), high), values.shape)

    def prox_into(self, values: Array, tau: float, out: Array) -> None:
        np.clip(
            self._shaped(values), arrays.to_host(self.low), arrays.to_host(self.high), out=self._shaped(out)
        )
