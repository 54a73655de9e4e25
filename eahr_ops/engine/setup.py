"""The state before the first step: its number types, the first u, and the splits."""

import math

import numpy as np
import pyproximal
from numpy.typing import ArrayLike

from eahr_ops._types import Array
from eahr_ops.engine import buffered, probing
from eahr_ops.engine.problem import Problem
from eahr_ops.engine.splits import Split
from eahr_ops.engine.start import Start
from eahr_ops.engine.state import Solution


def set_up(problem: Problem, initial: ArrayLike | Solution | None) -> tuple[Array, list[Split], np.dtype]:
    """The last is the type in which to return the estimate."""
    first, start = _checked_start(problem, initial), Start(problem)
    is_tuned = all(term.penalty for term in problem.splits)
    is_complex = _is_complex(problem, first, None if is_tuned else start)
    precision = working = problem.precision(first)
    scales = [(term.penalty or 1.0, 0.0) for term in problem.splits]
    if not is_tuned:
        guess, length = start.back_projection(is_complex)
        first = guess if first is None else first
        length = length or float(np.std(first)) or float(np.abs(first).max()) or 1.0
        scales = start.scales(length, is_complex)
        sizes = (length, *(penalty for penalty, _ in scales))
        if np.abs(guess).max() > 1e3 * length or not all(1e-9 < one < 1e9 for one in sizes):
            working = np.dtype(np.float64)  # float32 would lose the picture under its offset, or its squares
    if not all(1e-12 < term.weight < 1e12 for term in problem.quadratics):
        working = np.dtype(np.float64)

    def typed(real: np.dtype, is_complex: bool) -> np.dtype:
        return np.result_type(real, np.complex64) if is_complex else real

    for term in problem.quadratics:
        if not buffered.is_compiled(term.operator):
            probing.check_adjoint(term.operator, is_complex)
    splits = []
    for split_term, (penalty, least_spread) in zip(problem.splits, scales, strict=True):
        operator, function = problem.operator_of(split_term), split_term.function
        holds_complex = (
            is_complex if buffered.is_compiled(operator) else probing.check_adjoint(operator, is_complex)
        )
        if holds_complex and isinstance(function, pyproximal.Box):
            raise TypeError("a Box cannot bound complex values; for a real unknown give Problem(dtype=float)")
        dtype = typed(working, holds_complex or getattr(function, "is_complex", False))
        splits.append(Split(split_term, operator, problem.layout_of(split_term), penalty, dtype))
        splits[-1].least_spread = least_spread

    estimate = np.zeros(problem.shape, typed(working, is_complex))
    if first is not None:
        estimate[...] = (first if is_complex else first.real).reshape(problem.shape)
        _warm(splits, estimate, initial)
    return estimate, splits, typed(precision, is_complex)


def _checked_start(problem: Problem, initial: ArrayLike | Solution | None) -> Array | None:
    if initial is None:
        return None
    if isinstance(initial, tuple) and all(isinstance(block, np.ndarray) for block in initial):
        initial = np.concatenate([np.ravel(block) for block in initial])
    first = np.asarray(initial.estimate if isinstance(initial, Solution) else initial)
    if first.shape not in (problem.shape, (problem.size,)) or not np.isfinite(first).all():
        raise ValueError(f"initial must be finite and of shape {problem.shape}; got shape {first.shape}")
    return first


def _is_complex(problem: Problem, first: Array | None, start: Start | None) -> bool:
    """Whether the start or any term would take u off the real axis."""
    if problem.dtype is not None:
        return problem.dtype.kind == "c"
    if first is not None and first.dtype.kind == "c":
        return True
    if any(getattr(term.function, "is_complex", False) for term in problem.splits):
        return True
    pulls = [(term.operator, term.data) for term in problem.quadratics if term.data is not None]
    pulls += [reading[:2] for reading in (start.split_readings.values() if start else ())]
    pulls += [
        (operator, buffered.forward(operator, probing.noise(math.prod(operator.dims))))
        for operator in problem.operators
        if not buffered.is_compiled(operator)
    ]
    return any(
        buffered.has_imaginary_part(buffered.adjoint(operator, 1.0 * values))
        for operator, values in pulls
        if not buffered.is_compiled(operator, values)
    )


def _warm(splits: list[Split], estimate: Array, initial: object) -> None:
    if not isinstance(initial, Solution):
        for split in splits:  # a first k-step, so that the first u-step already feels every term
            buffered.apply(split.operator, estimate, split.mapped)
            split.advance(0.0, 1.0, 1.0)
        return
    if [state.variable.shape for state in initial.splits] != [split.variable.shape for split in splits]:
        raise ValueError("initial solves a problem with other terms; pass initial.estimate instead")
    for split, state in zip(splits, initial.splits, strict=True):
        split.resume(state)
