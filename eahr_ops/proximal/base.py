"""What our proxes have in common."""

import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyproximal import ProxOperator

from eahr_ops._compute import arrays
from eahr_ops._types import AnyArray, Array


def is_auto(weight: object) -> bool:
    if isinstance(weight, str) and weight != "auto":
        raise ValueError(f'weight must be a number, a map or "auto"; got {weight!r}')
    return isinstance(weight, str)


def checked_weight(weight: ArrayLike, name: str) -> AnyArray:
    values, xp = arrays.as_array(weight), arrays.namespace(weight)
    if arrays.dtype_of(values).kind not in "biuf" or not (
        xp.min(values) >= 0 and xp.isfinite(xp.max(values))
    ):
        raise ValueError(f"{name} must be finite and not negative")
    return values


def total(values: AnyArray) -> Any:
    """A function's value: a float, or for a foreign array a scalar that keeps its gradient."""
    return arrays.namespace(values).sum(values) if arrays.is_foreign(values) else float(np.sum(values))


def root(squares: AnyArray) -> AnyArray:
    """A square root whose gradient is finite at 0."""
    xp = arrays.namespace(squares)
    return xp.sqrt(squares + xp.finfo(squares.dtype).smallest_normal)


class BufferedProx(ProxOperator):
    """It answers in the library, on the device and in the precision of its input.

    A subclass writes `apply_prox` for arrays of any library. For NumPy it may put a kernel into `prox_into`.
    """

    is_complex = False  # whether it holds complex data
    is_convex: bool | None = None  # None leaves it to the engine to find out
    is_portable = True  # whether it calls no code but ours, and so runs on any array and beside other proxes

    def __init__(self) -> None:
        super().__init__()
        self._mirror = arrays.Mirror()

    def apply_prox(self, values: AnyArray, tau: float) -> AnyArray:
        """prox(values, tau)"""
        raise NotImplementedError

    def prox_into(self, values: Array, tau: float, out: Array) -> None:
        """out = prox(values, tau), for two separate contiguous arrays of one shape and type."""
        out[...] = self.apply_prox(values, tau)

    def __rmul__(self, factor: Any) -> ProxOperator:
        """PyProximal takes only a float for a factor."""
        return super().__rmul__(float(factor) if isinstance(factor, numbers.Real) else factor)

    def prox(self, x: AnyArray, tau: float, **kwargs: Any) -> AnyArray:
        """argmin over z of tau·g(z) + ½‖z − x‖²"""
        if arrays.size(tau) != 1 or not tau > 0:
            raise ValueError(f"tau must be one positive number; got {tau!r}")
        values = arrays.as_array(
            x, arrays.complex_type(arrays.real_type(x), self.is_complex or arrays.is_complex(x))
        )
        tau = tau if arrays.is_foreign(tau) else np.asarray(tau).item()
        if arrays.is_foreign(values):
            return self.apply_prox(values, tau)
        self.prox_into(np.ascontiguousarray(values), tau, out := np.empty(values.shape, values.dtype))
        return out
