"""The state before the first step: its number types, the kind of u-step, the first u, and the splits."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyproximal
from numpy.typing import ArrayLike
from pylops import VStack

from eahr_ops._compute import arrays
from eahr_ops._compute.arrays import complex_type
from eahr_ops._types import AnyArray
from eahr_ops._warnings import warn
from eahr_ops.engine import restating
from eahr_ops.engine.parts import calls, convexity, probing
from eahr_ops.engine.parts.spectra import fourier_axes, matrices_of, spectrum_of
from eahr_ops.engine.problem import Problem, Term
from eahr_ops.engine.splits import Split, State
from eahr_ops.engine.start import Scale, Start
from eahr_ops.engine.state import Solution
from eahr_ops.engine.u_steps.conjugate_gradients import ConjugateGradientStep
from eahr_ops.engine.u_steps.fourier import BlockFourierStep, FourierStep, UStep
from eahr_ops.engine.u_steps.linearised import LinearisedStep
from eahr_ops.operators.base import factors_of, parts_of


class Setup(NamedTuple):
    """`problem` is stated for the `u_step`, and `dtype` is that in which to return the estimate."""

    problem: Problem
    u_step: str
    state: State
    dtype: np.dtype


def set_up(
    stated: Problem, initial: ArrayLike | Solution | None, u_step: str, backend: arrays.Backend
) -> Setup:
    """Probing and the default start run on the host, once. The state is made on `backend`."""
    first = checked_start(stated, initial)
    problem, precision = restating.with_proxes(stated), stated.precision(first)
    is_complex = _is_complex(problem, first)

    for operator in problem.operators:
        if not calls.is_compiled(operator):
            probing.check_adjoint(operator, is_complex)
    problem, u_step = _route(problem, u_step, complex_type(precision, is_complex))
    scales, working = [Scale(1.0)] * len(problem.splits), precision
    if not _is_tuned(problem):
        guess, length = (start := Start(problem, precision)).back_projection(is_complex)
        first = guess if first is None else first
        length = length or float(np.std(arrays.to_host(first))) or arrays.peak(first) or 1.0
        scales = start.scales(length, is_complex)
        sizes = (length, *(scale.penalty for scale in scales))
        if np.abs(guess).max() > 1e3 * length or not all(1e-9 < size < 1e9 for size in sizes):
            working = np.dtype(np.float64)  # float32 would lose the picture under its offset, or its squares
    if not all(1e-12 < term.peak_weight < 1e12 for term in stated.quadratics):
        working = np.dtype(np.float64)

    estimate = backend.zeros(problem.shape, complex_type(working, is_complex))
    splits = list(map(partial(_split, problem, estimate), problem.splits, scales))
    if first is not None:
        first = arrays.like(first if is_complex else arrays.real(first), estimate)
        estimate = estimate + arrays.reshape(first, problem.shape)
        splits = _warmed(stated, splits, estimate, initial)
    return Setup(problem, u_step, State(estimate, 1 * estimate, splits), complex_type(precision, is_complex))


def _split(problem: Problem, estimate: AnyArray, term: Term, scale: Scale) -> Split:
    """With k = λ = 0."""
    operator, function, layout = problem.operator_of(term), term.function, problem.layout_of(term)
    is_complex = arrays.is_complex(estimate)
    is_complex = is_complex if calls.is_compiled(operator) else probing.check_adjoint(operator, is_complex)
    if is_complex and isinstance(function, pyproximal.Box):
        raise TypeError("a Box cannot bound complex values; for a real unknown give Problem(dtype=float)")
    is_complex, is_convex = is_complex or bool(getattr(function, "is_complex", False)), True
    if scale.usual and not getattr(function, "depends_on_penalty", False):
        is_convex = convexity.examine(function, layout, scale.usual, 4 / scale.penalty, is_complex)
    dtype = complex_type(arrays.real_type(estimate), is_complex)
    zeros = (arrays.backend_of(estimate).zeros(operator.dimsd, dtype) for _ in range(5))
    split = Split(term, operator, layout, scale, is_convex, 0.0, *zeros)
    return split.with_penalty(scale.penalty if term.penalty is None else term.penalty)


def _is_tuned(problem: Problem) -> bool:
    return all(term.penalty is not None for term in problem.splits)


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
    return problem, "cg"


def check_borders(problem: Problem) -> None:
    """Warn of a periodic blur whose data do not wrap round."""
    for term in (problem := restating.with_proxes(problem)).terms:
        outer, goal, stop = factors_of(problem.operator_of(term))[0], None, 0
        for view in parts_of(outer) if isinstance(outer, VStack) else [outer]:
            blur, rows = factors_of(view)[0], slice(stop, stop := stop + view.shape[0])
            if not (
                getattr(blur, "checks_seams", False) and (goal := goal or Start(problem).target_of(term))
            ):
                continue
            if goal.target.size == outer.shape[0] and blur.wraps_wrongly(
                np.where(goal.valid, goal.target, np.nan)[rows]
            ):
                return warn(
                    "the Blur is periodic, but its data do not wrap round, so the result will ring; give "
                    'Blur(..., boundary="unknown"), or a weight of 0 to a rim as wide as the PSF'
                )


def checked_start(problem: Problem, initial: Any) -> AnyArray:
    """None if there is none."""
    if initial is None:
        return None
    if isinstance(initial, tuple) and all(hasattr(block, "shape") for block in initial):
        backend = arrays.backend_of(*initial)
        initial = backend.xp.concat([arrays.reshape(backend.asarray(block)) for block in initial])
    first = arrays.as_array(initial.estimate if isinstance(initial, Solution) else initial)
    if first.shape not in (problem.shape, (problem.size,)) or not math.isfinite(arrays.peak(first)):
        raise ValueError(f"initial must be finite and of shape {problem.shape}; got shape {first.shape}")
    return first


def _is_complex(problem: Problem, first: AnyArray) -> bool:
    """Whether the start or any term would take u off the real axis."""
    if problem.dtype is not None:
        return problem.dtype.kind == "c"
    if first is not None and arrays.is_complex(first):
        return True
    if any(getattr(term.function, "is_complex", False) for term in problem.splits):
        return True
    pulls = [(term.operator, term.data) for term in problem.quadratics if term.data is not None]
    stock = [
        term for term in problem.splits if not hasattr(term.function, "is_complex") and not _is_tuned(problem)
    ]
    pulls += [goal[:2] for goal in map(Start(problem).target_of, stock) if goal]
    pulls += [
        (operator, calls.forward(operator, probing.noise(math.prod(operator.dims))))
        for operator in problem.operators
        if not calls.is_compiled(operator)
    ]
    return any(
        calls.has_imaginary_part(calls.adjoint(operator, arrays.as_floats(values)))
        for operator, values in pulls
        if arrays.is_complex(values) or not calls.is_compiled(operator)
    )


def _warmed(stated: Problem, splits: list[Split], estimate: AnyArray, initial: object) -> list[Split]:
    states = initial.splits if isinstance(initial, Solution) else ()
    if isinstance(initial, Solution) and initial._shapes not in (None, stated.split_shapes):
        raise ValueError("initial solves a problem with other terms; pass initial.estimate instead")
    for at, split in enumerate(splits):
        if at < len(states) and states[at].variable.shape == split.variable.shape:
            variable, multiplier = (
                split.variable + arrays.like(values, estimate) for values in states[at][:2]
            )
            penalty = states[at].penalty if split.term.penalty is None else split.term.penalty
            splits[at] = split._replace(variable=variable, multiplier=multiplier).with_penalty(penalty)
        else:  # a first k-step, so that the first u-step already feels every term
            splits[at] = split._replace(mapped=calls.apply(split.operator, estimate, split.mapped)).advanced()
    return splits


U_STEPS = ("auto", "fourier", "cg", "linearised")


def has_fourier_step(problem: Problem, dtype: np.dtype) -> bool:
    axes = fourier_axes(problem.operators, problem.shape)
    is_diagonal = all(spectrum_of(operator, problem.shape, axes, dtype) for operator in problem.operators)
    return is_diagonal or all(
        matrices_of(operator, problem.shape, dtype) is not None for operator in problem.operators
    )


def make_u_step(
    problem: Problem, backend: arrays.Backend, dtype: np.dtype, proximal: float, relaxation: float, name: str
) -> UStep:
    """`problem` is stated so that the step of this name can take it."""
    axes, parts = fourier_axes(problem.operators, problem.shape), (problem, backend, dtype, proximal)
    spectra = [spectrum_of(operator, problem.shape, axes, dtype) for operator in problem.operators]
    if name == "cg":
        return ConjugateGradientStep(*parts).precondition(spectra, axes)
    if name == "linearised":
        return LinearisedStep(*parts).bound(spectra, axes, relaxation)
    if all(spectra):
        return FourierStep(*parts).diagonalise(list(filter(None, spectra)), axes)
    matrices = [matrices_of(operator, problem.shape, dtype) for operator in problem.operators]
    return BlockFourierStep(*parts).diagonalise(matrices)  # type: ignore[arg-type]
