"""One buffer-to-buffer interface over compiled parts and stock PyLops and PyProximal ones."""

import numpy as np
from pylops import LinearOperator
from pyproximal import ProxOperator

from eahr_ops._types import Array


def apply(operator: LinearOperator, image: Array, out: Array) -> None:
    """out = K image"""
    if hasattr(operator, "apply_into"):
        operator.apply_into(image.reshape(operator.dims), out)
    else:
        out.reshape(-1)[:] = _real(operator.matvec(image.reshape(-1)))


def add_adjoint(operator: LinearOperator, values: Array, out: Array) -> None:
    """out += Kᵀ values"""
    if hasattr(operator, "add_adjoint"):
        operator.add_adjoint(values, out.reshape(operator.dims))
    else:
        out += _real(operator.rmatvec(values.reshape(-1))).reshape(out.shape)


def gram(operator: LinearOperator, image: Array) -> Array:
    """KᵀK image"""
    mapped, out = np.empty(operator.dimsd, image.dtype), np.zeros_like(image)
    apply(operator, image, mapped)
    add_adjoint(operator, mapped, out)
    return out


def prox(function: ProxOperator, values: Array, tau: float, out: Array) -> None:
    """out = prox(values, tau)"""
    if hasattr(function, "prox_into"):
        function.prox_into(values, tau, out)
    else:
        out.reshape(-1)[:] = np.ravel(function.prox(values.reshape(-1), tau))


def _real(values: Array) -> Array:
    if values.dtype.kind != "c":
        return values
    if np.abs(values.imag).max() > 1e-4 * np.abs(values.real).max():
        raise TypeError(
            "an operator gave complex values; stack its real and imaginary parts as two real ones"
        )
    return values.real
