"""What a prox's answers to random input say about it: whether it is convex, and true to its own value."""

import copy
import itertools
import math

import numpy as np
from pyproximal import ProxOperator

from eahr_ops._compute import arrays
from eahr_ops._types import Array
from eahr_ops._warnings import warn
from eahr_ops.engine.parts import calls, probing
from eahr_ops.engine.parts.values import is_set, moved_by_prox, value_if_any
from eahr_ops.proximal.layout import Layout

_SIZES = (0.02, 0.1, 0.5, 2.5, 12.0)  # of the probes, for a usual move of 1
# Known to be convex and correct. The simplex's prox iterates, and is too inexact to be probed.
_SOUND = {f"pyproximal.proximal.{name}" for name in ("L1", "L2", "L21", "Box", "Simplex")}


def examine(function: ProxOperator, layout: Layout, usual: float, tau: float, is_complex: bool) -> bool:
    """Whether it is convex, for values that move by `usual`. Warn if the prox contradicts its value."""
    stated = getattr(function, "stated_function", function)
    if (declared := getattr(stated, "is_convex", None)) is not None or type(stated).__module__ in _SOUND:
        return declared is not False
    function, ray = copy.copy(function), probing.noise(layout.shape, is_complex)  # some count their calls

    def prox(point: Array, tau: float) -> Array:
        with np.errstate(all="ignore"):
            return moved_by_prox(function, layout, point, tau)

    points = [
        usual * size * (ray + 0.3 * probing.noise(layout.shape, is_complex, 2 * seed + 2))
        for seed, size in enumerate(_SIZES)
    ]
    trials = ((point, min(2 * size, 1) * tau) for point, size in zip(points, _SIZES, strict=True))
    has_value = not is_set(function, layout, ray)
    if has_value and any(_is_beaten(function, layout, *trial, prox(*trial)) for trial in trials):
        warn(
            f"the prox of {calls.name_of(function)} does not minimise the function that calling it gives, "
            "so the result may miss the minimum; mend or replace it (eo.testing.check_prox tests one)"
        )
    pairs = ((point, prox(point, tau)) for point in points)
    return all(_is_monotone(*first, *second) for first, second in itertools.pairwise(pairs))


def _is_monotone(point: Array, answer: Array, other_point: Array, other_answer: Array) -> bool:
    """A prox is firmly non-expansive exactly if its function is convex (Moreau, 1965)."""
    apart, moved = point - other_point, answer - other_answer
    # The allowance is for proxes that iterate, and so are not exact.
    return not arrays.inner(moved, apart - moved) < -1e-4 * arrays.inner(apart, apart)


def _is_beaten(function: ProxOperator, layout: Layout, point: Array, tau: float, answer: Array) -> bool:
    """Whether a shorter move than the prox's, a longer one, or zero does clearly better at its objective."""
    tried = (answer, 0.8 * answer + 0.2 * point, 1.2 * answer - 0.2 * point, 0 * answer)
    values = [tau * value_if_any(function, layout, candidate) for candidate in tried]
    if not math.isfinite(values[0]) or len(set(values)) == 1:  # it has no value to go by
        return False
    lengths = [arrays.norm(candidate - point) ** 2 / 2 for candidate in tried]
    own = values[0] + lengths[0] - 1e-6 * abs(values[0])
    return any(value + 1.003 * length < own for value, length in zip(values[1:], lengths[1:], strict=True))
