"""What our proxes have in common."""

import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyproximal import ProxOperator

from eahr_ops._compute.fft import complex_type
from eahr_ops._types import Array
from eahr_ops.operators.base import working_type


def is_auto(weight: object) -> bool:
    if isinstance(weight, str) and weight != "auto":
        raise ValueError(f'weight must be a number, a map or "auto"; got {weight!r}')
    return isinstance(weight, str)


def checked_weight(weight: ArrayLike, name: str) -> Array:
    values = np.asarray(weight)
    if values.dtype.kind not in "biuf" or not (values.min() >= 0 and np.isfinite(values.max())):
        raise ValueError(f"{name} must be finite and not negative")
    return values


class BufferedProx(ProxOperator):
    """A prox that writes into a buffer, which lets the engine take a step without allocating."""

    is_complex = False  # whether it holds complex data
    is_convex: bool | None = None  # None leaves it to the engine to find out
    is_thread_safe = True  # whether it may run beside another term's prox

    def prox_into(self, values: Array, tau: float, out: Array) -> None:
        """out = prox(values, tau), for two separate contiguous arrays of one shape and type."""
        raise NotImplementedError

    def __rmul__(self, factor: Any) -> ProxOperator:
        """PyProximal takes only a float for a factor."""
        return super().__rmul__(float(factor) if isinstance(factor, numbers.Real) else factor)

    def prox(self, x: Array, tau: float, **kwargs: Any) -> Array:
        """argmin over z of tau·g(z) + ½‖z − x‖²"""
        if np.size(tau) != 1 or not tau > 0:
            raise ValueError(f"tau must be one positive number; got {tau!r}")
        values = np.ascontiguousarray(x, complex_type(working_type(x), self.is_complex))
        out = np.empty_like(values)
        self.prox_into(values, np.asarray(tau).item(), out)
        return out
