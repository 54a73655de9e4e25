"""One buffer-to-buffer interface over compiled parts and stock PyLops and PyProximal ones."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from pylops import LinearOperator
from pyproximal import ProxOperator

from eahr_ops._compute.jit import kernel
from eahr_ops._types import Array
from eahr_ops.operators.base import parts_of
from eahr_ops.proximal.layout import Layout, laid_out


def name_of(part: object) -> str:
    """A PyLops sum or product goes by the names of its parts."""
    name = type(getattr(part, "stated_function", part)).__name__
    inner = dict.fromkeys(map(name_of, parts_of(part))) if name.startswith("_") else {}
    return " and ".join(inner) or name


def as_reals(values: Array) -> Array:
    """A flat view in which a complex number is two real ones."""
    return values.reshape(-1).view(values.real.dtype)


@kernel
def _inner(left: Array, right: Array) -> float:
    result = left.dtype.type(0)
    for index in range(left.size):
        result += left[index] * right[index]
    return result


def inner(left: Array, right: Array) -> float:
    """The real part of a dot product, which starts no BLAS threads beside ours."""
    return float(_inner(as_reals(left), as_reals(right)))


@kernel
def _moments(values: Array) -> tuple[float, float]:
    total = squares = values.dtype.type(0)
    origin = values[values.size // 2]  # so that an offset does not drown the rest
    for index in range(values.size):
        total += values[index] - origin
        squares += (values[index] - origin) * (values[index] - origin)
    return total, squares


def spread(values: Array) -> float:
    """The norm about the mean."""
    if values.dtype.kind == "c":
        return math.hypot(spread(values.real.copy()), spread(values.imag.copy()))
    total, squares = _moments(values.reshape(-1))
    return math.sqrt(max(squares - total**2 / values.size, 0))


def is_compiled(operator: LinearOperator, *buffers: Array) -> bool:
    kinds = (np.dtype(operator.dtype).kind, *(buffer.dtype.kind for buffer in buffers))
    return hasattr(operator, "apply_into") and "c" not in kinds


def _through(operator: LinearOperator, way: Callable[[Array], Array], values: Array) -> Array:
    """PyLops' operators drop an imaginary part that their own type, or their input's, cannot hold."""
    flat, is_complex = values.reshape(-1), np.dtype(operator.dtype).kind == "c"
    try:
        if not getattr(operator, "clinear", True) or is_complex == (flat.dtype.kind == "c"):
            return way(flat)
        return way(flat + 0j) if is_complex else way(flat.real.copy()) + 1j * way(flat.imag.copy())
    except ValueError as error:
        raise ValueError(f"the operator {name_of(operator)} failed on {flat.size} values: {error}") from error


def forward(operator: LinearOperator, image: Array) -> Array:
    """K image, flat"""
    return _through(operator, operator.matvec, image)


def adjoint(operator: LinearOperator, values: Array) -> Array:
    """Kᴴ values, flat"""
    return _through(operator, operator.rmatvec, values)


def _like(values: Array, out: Array) -> Array:
    return (values if out.dtype.kind == "c" else values.real).reshape(out.shape)


def apply(operator: LinearOperator, image: Array, out: Array) -> None:
    """out = K image"""
    if is_compiled(operator, image, out):
        operator.apply_into(image.reshape(operator.dims), out)
    else:
        out[...] = _like(forward(operator, image), out)


def add_adjoint(operator: LinearOperator, values: Array, out: Array) -> None:
    """out += Kᴴ values. For a real `out` that is its real part."""
    if is_compiled(operator, values, out) and hasattr(operator, "add_adjoint"):
        operator.add_adjoint(values, out.reshape(operator.dims))
    else:
        out += _like(adjoint(operator, values), out)


def gram(operator: LinearOperator, image: Array) -> Array:
    """KᴴK image"""
    out = np.zeros_like(image)
    if is_compiled(operator, image):
        apply(operator, image, mapped := np.empty(operator.dimsd, image.dtype))
    else:
        mapped = forward(operator, image)
    add_adjoint(operator, mapped, out)
    return out


@contextmanager
def named(function: ProxOperator, size: int) -> Iterator[None]:
    """Say which prox failed if an array that it holds does not fit the values."""
    try:
        yield
    except ValueError as error:
        if "broadcast" not in str(error):
            raise
        raise ValueError(
            f"the prox {name_of(function)} gets {size} values as one flat vector, and an array that it holds "
            f"does not fit them; give it that array flat, with .ravel() ({str(error).strip()})"
        ) from error


def prox(function: ProxOperator, layout: Layout, values: Array, tau: float, out: Array) -> None:
    """out = prox(values, tau)"""
    with laid_out(layout):
        if hasattr(function, "prox_into"):
            return function.prox_into(values, tau, out)
        with named(function, values.size):
            answer = np.asarray(function.prox(values.reshape(-1), tau))
    is_shaped = answer.ndim == out.ndim > 1
    if (
        answer.size != out.size
        or answer.dtype.kind not in "biufc"
        or (is_shaped and answer.shape != out.shape)
    ):
        raise ValueError(
            f"the prox of {name_of(function)} returned {answer.dtype} values of shape {answer.shape} "
            f"for an input of shape {out.shape}"
        )
    if out.dtype.kind != "c" and has_imaginary_part(answer):
        raise TypeError(
            f"the prox of {name_of(function)} returned complex values; give Problem(dtype=complex)"
        )
    out[...] = _like(answer, out)


def has_imaginary_part(values: Array) -> bool:
    """One that is more than rounding."""
    return values.dtype.kind == "c" and bool(np.abs(values.imag).max() > 2e-6 * np.abs(values.real).max())
