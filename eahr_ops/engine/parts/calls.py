"""One way to call our own parts and stock PyLops and PyProximal ones, on arrays of any library.

Each function returns its answer, in the shape and type of `out`. NumPy reuses the memory of `out` for it.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from pylops import LinearOperator
from pyproximal import ProxOperator

from eahr_ops._compute import arrays
from eahr_ops._types import AnyArray
from eahr_ops.operators.base import BufferedOperator, parts_of
from eahr_ops.proximal.layout import Layout, laid_out

_stated: ContextVar[AnyArray] = ContextVar("eahr_ops_stated", default=None)


@contextmanager
def stated_in(example: AnyArray) -> Iterator[None]:
    """In this block stock parts get arrays like `example`, as the user's problem holds."""
    token = _stated.set(example)
    try:
        yield
    finally:
        _stated.reset(token)


def name_of(part: object) -> str:
    """A PyLops sum or product goes by the names of its parts."""
    name = type(getattr(part, "stated_function", part)).__name__
    inner = dict.fromkeys(map(name_of, parts_of(part))) if name.startswith("_") else {}
    return " and ".join(inner) or name


def through_stock(part: object, method: Callable[[AnyArray], Any], values: AnyArray) -> AnyArray:
    """Call a part's method with the kind of array that it was made for, and answer in that of `values`."""
    if not arrays.is_foreign(example := _stated.get()):
        return arrays.backend_of(values).asarray(method(arrays.to_host(values)))
    try:
        if isinstance(answer := method(arrays.like(values, example)), np.ndarray):
            raise TypeError("it answers with NumPy's")
    except Exception as error:  # each library fails in its own way
        raise TypeError(
            f"{name_of(part)} cannot take an array of type {type(example).__name__} ({error}); use a part of "
            "eahr_ops in its place, or state the problem in NumPy and give device="
        ) from error
    return arrays.backend_of(values).asarray(answer)


def is_compiled(operator: LinearOperator, *buffers: AnyArray) -> bool:
    are_plain = all(isinstance(buffer, np.ndarray) and buffer.dtype.kind != "c" for buffer in buffers)
    return hasattr(operator, "apply_into") and are_plain and np.dtype(operator.dtype).kind != "c"


def _is_portable(operator: LinearOperator) -> bool:
    """One of ours, or a sum, product or adjoint of such."""
    parts = parts_of(operator) if hasattr(operator, "args") else []
    return all(map(_is_portable, parts)) if parts else isinstance(operator, BufferedOperator)


def is_learned(operator: LinearOperator) -> bool:
    """Whether a gradient flows through something that it holds, which probing on the host would lose."""
    zeros = arrays.backend_of(example := _stated.get()).zeros(operator.shape[1:], np.float32)
    return arrays.is_foreign(example) and arrays.is_tracked(forward(operator, zeros))


def _through(operator: LinearOperator, method: str, values: AnyArray) -> AnyArray:
    """PyLops' operators drop an imaginary part that their own type, or their input's, cannot hold."""
    xp, flat, is_complex = (
        arrays.namespace(values),
        arrays.reshape(values),
        np.dtype(operator.dtype).kind == "c",
    )
    if getattr(operator, "clinear", True) and is_complex != arrays.is_complex(flat):
        if is_complex:
            return _through(operator, method, flat + 0j)
        return _through(operator, method, 1 * xp.real(flat)) + 1j * _through(
            operator, method, 1 * xp.imag(flat)
        )
    try:
        if _is_portable(operator):  # without PyLops' wrapper, which calls methods that the array API lacks
            return getattr(operator, f"_{method}")(flat)
        return through_stock(operator, getattr(operator, method), flat)
    except ValueError as error:
        raise ValueError(f"the operator {name_of(operator)} failed on {flat.size} values: {error}") from error


def forward(operator: LinearOperator, image: AnyArray) -> AnyArray:
    """K image, flat"""
    return _through(operator, "matvec", image)


def adjoint(operator: LinearOperator, values: AnyArray) -> AnyArray:
    """Kᴴ values, flat"""
    return _through(operator, "rmatvec", values)


def _like(values: AnyArray, out: AnyArray) -> AnyArray:
    values = values if arrays.is_complex(out) else arrays.real(values)
    return arrays.reshape(arrays.as_array(values, arrays.dtype_of(out)), out.shape)


def _written(values: AnyArray, out: AnyArray) -> AnyArray:
    """A stock part may answer with its input, or with a buffer of its own."""
    if arrays.is_foreign(out):
        return _like(values, out)
    out[...] = _like(values, out)
    return out


def apply(operator: LinearOperator, image: AnyArray, out: AnyArray) -> AnyArray:
    """K image"""
    if not is_compiled(operator, image, out):
        return _written(forward(operator, image), out)
    operator.apply_into(image.reshape(operator.dims), out)
    return out


def add_adjoint(operator: LinearOperator, values: AnyArray, out: AnyArray) -> AnyArray:
    """out + Kᴴ values. For a real `out` that is its real part."""
    if is_compiled(operator, values, out) and hasattr(operator, "add_adjoint"):
        operator.add_adjoint(values, out.reshape(operator.dims))
        return out
    return arrays.into(out, "add", out, _like(adjoint(operator, values), out))


def gram(operator: LinearOperator, image: AnyArray, weights: Any = 1.0) -> AnyArray:
    """Kᴴ (weights · K image)"""
    return _like(adjoint(operator, forward(operator, image) * weights), image)


def call_prox(function: ProxOperator, method: Callable[[AnyArray], Any], values: AnyArray) -> AnyArray:
    """`method` is its prox or its value. Say which failed if an array that it holds does not fit."""
    try:
        if getattr(function, "is_portable", False):
            return method(values)
        return through_stock(function, method, values)
    except ValueError as error:
        if "broadcast" not in str(error):
            raise
        raise ValueError(
            f"the prox {name_of(function)} gets {values.size} values as one flat vector, and an array that "
            f"it holds does not fit them; give it that array flat, with .ravel() ({str(error).strip()})"
        ) from error


def prox(function: ProxOperator, layout: Layout, values: AnyArray, tau: float, out: AnyArray) -> AnyArray:
    """prox(values, tau)"""
    is_portable = getattr(function, "is_portable", False)
    with laid_out(layout):
        if is_portable and arrays.is_foreign(values):
            return function.apply_prox(values, tau)
        tau = tau if arrays.is_foreign(_stated.get()) and not is_portable else arrays.number(tau)
        is_on_host = is_portable or not (arrays.is_foreign(values) or arrays.is_foreign(_stated.get()))
        if is_on_host and hasattr(function, "prox_into"):
            function.prox_into(values, tau, out)
            return out
        answer = call_prox(function, lambda flat: function.prox(flat, tau), arrays.reshape(values))
    is_misshapen = answer.ndim == out.ndim > 1 and answer.shape != out.shape
    if is_misshapen or arrays.size(answer) != arrays.size(out) or arrays.dtype_of(answer).kind not in "biufc":
        raise ValueError(
            f"the prox of {name_of(function)} returned {answer.dtype} values of shape {answer.shape} "
            f"for an input of shape {out.shape}"
        )
    if not arrays.is_complex(out) and has_imaginary_part(answer):
        raise TypeError(
            f"the prox of {name_of(function)} returned complex values; give Problem(dtype=complex)"
        )
    return _written(answer, out)


def has_imaginary_part(values: AnyArray) -> bool:
    """One that is more than rounding."""
    return arrays.is_complex(values) and arrays.peak(
        arrays.namespace(values).imag(values)
    ) > 2e-6 * arrays.peak(values)
