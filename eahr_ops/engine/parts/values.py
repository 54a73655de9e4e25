"""The value of one term, and how far a point is outside its domain."""

import math

import numpy as np
from pyproximal import ProxOperator

from eahr_ops._compute import arrays
from eahr_ops._types import AnyArray, Array
from eahr_ops.engine.parts import calls
from eahr_ops.proximal.layout import Layout, laid_out


def _called(function: ProxOperator, layout: Layout, values: AnyArray) -> Array:
    shaped = arrays.reshape(
        values, layout.shape if hasattr(function, "prox_into") and layout.is_declared else (-1,)
    )
    is_ours = getattr(
        function, "is_portable", False
    )  # others may write to their input, or sum in single precision
    with laid_out(layout), np.errstate(all="ignore"):
        value = calls.call_prox(function, function, shaped if is_ours else 1 * arrays.in_double(shaped))
    return arrays.HOST.asarray(value)


def is_set(function: ProxOperator, layout: Layout, like: AnyArray) -> bool:
    """PyProximal's sets answer "inside?" in the place of a value."""
    try:
        return _called(function, layout, arrays.namespace(like).zeros_like(like)).dtype == bool
    except (TypeError, NotImplementedError):
        return False


def value_of(function: ProxOperator, layout: Layout, values: AnyArray) -> float:
    """That of a set is 0 or infinity."""
    value = _called(function, layout, values)
    if value.size != 1 or value.dtype.kind not in "biufc":
        raise TypeError(f"calling the prox {calls.name_of(function)} must give its value, one number")
    return (0.0 if value else math.inf) if value.dtype == bool else float(value.real.item())


def value_if_any(function: ProxOperator, layout: Layout, values: AnyArray) -> float:
    """The engine needs only the prox, so a function that cannot be evaluated counts as 0."""
    try:
        return value_of(function, layout, values)
    except (TypeError, NotImplementedError):
        return 0.0


def extent(values: AnyArray) -> float:
    """The range of the real parts, or of the imaginary ones if that is larger."""
    xp = arrays.namespace(values)
    parts = (xp.real(values), xp.imag(values)) if arrays.is_complex(values) else (values,)
    return max(arrays.number(xp.max(part) - xp.min(part)) for part in parts)


def moved_by_prox(function: ProxOperator, layout: Layout, values: AnyArray, tau: float) -> AnyArray:
    """The prox in new memory, as a stock one may write to its input."""
    given = values if getattr(function, "is_portable", False) else 1 * values
    return calls.prox(function, layout, given, tau, arrays.namespace(values).empty_like(values))


def value_nearby(function: ProxOperator, layout: Layout, values: AnyArray, slack: float) -> float:
    """The value at the nearest point of the function's domain, if no entry moves by more than `slack`."""
    nearest = moved_by_prox(function, layout, values := arrays.in_double(values), 1e-100)
    if not arrays.peak(nearest - values) <= slack:
        return math.inf
    value = value_of(function, layout, nearest)
    return value if math.isfinite(value) else 0.0  # rounding can leave a projection outside its set
