"""The state before the first step: its number types, the kind of u-step, the first u, and the splits."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyproximal
from numpy.typing import ArrayLike

from eahr_ops._compute.fft import complex_type
from eahr_ops._types import Array
from eahr_ops._warnings import warn
from eahr_ops.engine import restating
from eahr_ops.engine.parts import buffered, convexity, probing
from eahr_ops.engine.parts.spectra import fourier_axes, matrices_of, spectrum_of
from eahr_ops.engine.problem import Problem
from eahr_ops.engine.splits import Split
from eahr_ops.engine.start import Scale, Start
from eahr_ops.engine.state import Solution
from eahr_ops.engine.u_steps.conjugate_gradients import ConjugateGradientStep
from eahr_ops.engine.u_steps.fourier import BlockFourierStep, FourierStep, UStep
from eahr_ops.engine.u_steps.linearised import LinearisedStep
from eahr_ops.operators.base import factors_of


class Setup(NamedTuple):
    """`problem` is stated for the `u_step`, and `dtype` is that in which to return the estimate."""

    problem: Problem
    u_step: str
    estimate: Array
    splits: list[Split]
    dtype: np.dtype


def set_up(stated: Problem, initial: ArrayLike | Solution | None, u_step: str) -> Setup:
    first = _checked_start(stated, initial)
    problem, precision = restating.with_proxes(stated), stated.precision(first)
    is_complex = _is_complex(problem, first, None if _is_tuned(problem) else Start(problem))

    for operator in problem.operators:
        if not buffered.is_compiled(operator):
            probing.check_adjoint(operator, is_complex)
    problem, u_step = _route(problem, u_step, complex_type(precision, is_complex))
    scales, working = [Scale(term.penalty or 1.0) for term in problem.splits], precision
    if not _is_tuned(problem):
        guess, length = (start := Start(problem, precision)).back_projection(is_complex)
        first = guess if first is None else first
        length = length or float(np.std(first)) or float(np.abs(first).max()) or 1.0
        scales = start.scales(length, is_complex)
        sizes = (length, *(scale.penalty for scale in scales))
        if np.abs(guess).max() > 1e3 * length or not all(1e-9 < size < 1e9 for size in sizes):
            working = np.dtype(np.float64)  # float32 would lose the picture under its offset, or its squares
    if not all(1e-12 < np.max(term.weight) < 1e12 for term in stated.quadratics):
        working = np.dtype(np.float64)

    splits = []
    for term, scale in zip(problem.splits, scales, strict=True):
        operator, function, layout = problem.operator_of(term), term.function, problem.layout_of(term)
        holds_complex = (
            is_complex if buffered.is_compiled(operator) else probing.check_adjoint(operator, is_complex)
        )
        if holds_complex and isinstance(function, pyproximal.Box):
            raise TypeError("a Box cannot bound complex values; for a real unknown give Problem(dtype=float)")
        holds_complex = holds_complex or bool(getattr(function, "is_complex", False))
        splits.append(
            split := Split(term, operator, layout, scale.penalty, complex_type(working, holds_complex))
        )
        split.least_spread, split.data_spread = scale.least_spread, scale.data_spread
        if scale.usual and not getattr(function, "depends_on_penalty", False):
            split.is_convex = convexity.examine(
                function, layout, scale.usual, 4 / scale.penalty, holds_complex
            )

    estimate = np.zeros(problem.shape, complex_type(working, is_complex))
    if first is not None:
        estimate[...] = (first if is_complex else first.real).reshape(problem.shape)
        _warm(stated, splits, estimate, initial)
    return Setup(problem, u_step, estimate, splits, complex_type(precision, is_complex))


def _is_tuned(problem: Problem) -> bool:
    return all(term.penalty for term in problem.splits)


def _route(problem: Problem, name: str, dtype: np.dtype) -> tuple[Problem, str]:
    """The u-step, and the problem in the terms that it needs."""
    is_even = not any(np.ndim(term.weights) for term in problem.quadratics)
    if name in ("auto", "fourier") and is_even and has_fourier_step(problem, dtype):
        return problem, "fourier"
    if name != "cg":
        restated = restating.with_circulant_operators(problem, dtype)
        is_even = not any(np.ndim(term.weights) for term in restated.quadratics)
        if name != "linearised" and is_even and has_fourier_step(restated, dtype):
            return restated, "fourier"
        if name == "fourier":
            raise ValueError(
                'u_step="fourier" needs every operator to be circulant, but for a mask; use "auto"'
            )
        # Cheap steps are wasted where a denoiser is the cost of a step, or penalties are set for exact ones.
        has_denoiser = any(getattr(term.function, "depends_on_penalty", False) for term in problem.splits)
        if name == "linearised" or not (has_denoiser or _is_tuned(problem)):
            return restating.with_split_squares(restated, dtype), "linearised"
    return restating.with_even_weights(problem), "cg"


def check_borders(problem: Problem) -> None:
    """Warn of a periodic blur whose data do not wrap round."""
    for term in (problem := restating.with_proxes(problem)).terms:
        blur = None if term.operator is None else factors_of(term.operator)[0]
        if not getattr(blur, "checks_seams", False) or (goal := Start(problem).target_of(term)) is None:
            continue
        if goal.operator.shape[0] == goal.target.size and blur.wraps_wrongly(  # type: ignore[union-attr]
            np.where(goal.valid, goal.target, np.nan)
        ):
            return warn(
                "the Blur is periodic, but its data do not wrap round, so the result will ring; give "
                'Blur(..., boundary="unknown"), or a weight of 0 to a rim as wide as the PSF'
            )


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
    pulls += [goal[:2] for goal in (start.split_targets.values() if start else ())]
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


def _warm(stated: Problem, splits: list[Split], estimate: Array, initial: object) -> None:
    states = initial.splits if isinstance(initial, Solution) else ()
    if isinstance(initial, Solution) and initial._shapes not in (None, stated.split_shapes):
        raise ValueError("initial solves a problem with other terms; pass initial.estimate instead")
    for at, split in enumerate(splits):
        if at < len(states) and states[at].variable.shape == split.variable.shape:
            split.resume(states[at])
        else:  # a first k-step, so that the first u-step already feels every term
            buffered.apply(split.operator, estimate, split.mapped)
            split.advance(0.0, 1.0, 1.0)


U_STEPS = ("auto", "fourier", "cg", "linearised")


def has_fourier_step(problem: Problem, dtype: np.dtype) -> bool:
    axes = fourier_axes(problem.operators, problem.shape)
    is_diagonal = all(spectrum_of(operator, problem.shape, axes, dtype) for operator in problem.operators)
    return is_diagonal or all(
        matrices_of(operator, problem.shape, dtype) is not None for operator in problem.operators
    )


def make_u_step(
    problem: Problem, splits: Sequence[Split], proximal: float, relaxation: float, dtype: np.dtype, name: str
) -> UStep:
    """`problem` is stated so that the step of this name can take it."""
    axes, parts = fourier_axes(problem.operators, problem.shape), (problem, splits, proximal, dtype)
    spectra = [spectrum_of(operator, problem.shape, axes, dtype) for operator in problem.operators]
    if name == "cg":
        return ConjugateGradientStep(*parts).precondition(spectra, axes)
    if name == "linearised":
        return LinearisedStep(*parts).bound(spectra, axes, relaxation)
    if all(spectra):
        return FourierStep(*parts).diagonalise(list(filter(None, spectra)), axes)
    matrices = [matrices_of(operator, problem.shape, dtype) for operator in problem.operators]
    return BlockFourierStep(*parts).diagonalise(matrices)  # type: ignore[arg-type]
