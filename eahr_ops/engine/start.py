"""A first estimate and first penalties that follow the problem's own units, offset and weights."""

import copy
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyproximal
from pylops import LinearOperator

from eahr_ops._types import Array
from eahr_ops.engine import buffered, probing
from eahr_ops.engine.problem import Problem, Term
from eahr_ops.engine.values import value_if_any
from eahr_ops.operators.base import in_double
from eahr_ops.operators.unknowns import block_grid
from eahr_ops.proximal.layout import laid_out

_ENDLESS = 1e100  # with this step a prox goes to the nearest minimiser


class Reading(NamedTuple):
    """What one term wants K u to be, at the entries that it has `pinned`."""

    operator: LinearOperator
    target: Array
    pinned: Array | bool


class Start:
    """Nothing is computed until it is asked for."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    @cached_property
    def split_readings(self) -> dict[Term, Reading]:
        """Those of the split terms that hold data."""
        return {term: found for term in self._problem.splits if (found := self._reading(term)) is not None}

    def _reading(self, term: Term) -> Reading | None:
        operator, layout = self._problem.operator_of(term), self._problem.layout_of(term)
        function, zero = copy.copy(term.function), np.zeros(layout.size)  # some proxes count their calls
        if isinstance(function, pyproximal.Box) or not value_if_any(function, layout, zero):
            return None
        try:
            with laid_out(layout), np.errstate(all="ignore"):
                target = np.ravel(function.prox(zero.copy(), _ENDLESS))
                far = 2 * np.abs(target).max()
                pinned = np.abs(np.ravel(function.prox(zero + far, _ENDLESS)) - target) < far / 4
        except (ValueError, ArithmeticError, np.linalg.LinAlgError):
            return None  # a true fault shows again in the first step, and is named there
        is_usable = target.size == layout.size and far < 1e-30 * _ENDLESS and pinned.any()
        return Reading(operator, target, pinned) if is_usable else None

    def back_projection(self, is_complex: bool) -> tuple[Array, float]:
        """The best constant and one step of steepest descent on the data; and how far that step goes."""
        problem, dtype = self._problem, complex if is_complex else float
        readings = [
            Reading(term.operator, in_double(term.data).ravel(), True)
            for term in problem.quadratics
            if term.data is not None and term.data.any()
        ] + list(self.split_readings.values())
        if not readings:
            return np.zeros(problem.shape, dtype), 0.0
        gains = [probing.gain(one.operator, is_complex) or 1 for one in readings]

        def shown(image: Array) -> Array:
            pairs = zip(readings, gains, strict=True)
            return np.concatenate(
                [buffered.forward(one.operator, image) * one.pinned / by for one, by in pairs]
            )

        wanted = np.concatenate(
            [one.target * one.pinned / by for one, by in zip(readings, gains, strict=True)]
        )
        has_planes = len(problem.shape) > 1 and problem.shape[0] <= 16 and block_grid(readings[0].operator)
        planes = np.eye(problem.shape[0] if has_planes else 1)
        flats = planes.repeat(problem.size // len(planes), axis=1).astype(dtype)
        columns = np.array([shown(flat) for flat in flats])
        normal, pull = (np.einsum("ik,jk->ij", columns.conj(), one) for one in (columns, wanted[None]))
        normal, pull = (normal, pull) if is_complex else (normal.real, pull.real)
        is_seen = np.abs(normal).max() > 1e-12 * problem.size
        levels = is_seen * np.linalg.lstsq(normal, pull, rcond=1e-12)[0][:, 0]
        misfits = np.split(wanted - levels @ columns, np.cumsum([one.target.size for one in readings])[:-1])
        move = np.zeros(problem.shape, dtype)
        for one, misfit, by in zip(readings, misfits, gains, strict=True):
            buffered.add_adjoint(one.operator, (misfit / by).reshape(one.operator.dimsd), move)
        move *= (probing.norm(move) / (probing.norm(shown(move)) or 1)) ** 2
        length = probing.norm(move) / math.sqrt(problem.size / len(planes))
        return (levels @ flats).reshape(problem.shape) + move, max(length, 1e-9 * np.abs(levels).max())

    def scales(self, length: float, is_complex: bool) -> list[tuple[float, float]]:
        """For each split term, if u varies by `length`: β, and the least spread of K u that is worth telling.

        β is the function's curvature over a usual move.
        """
        problem, readings = self._problem, self.split_readings
        gains = {term: probing.gain(problem.operator_of(term), is_complex) or 1 for term in problem.splits}
        stiffness = {
            term: self._curvature(term, 0.4 * gain * length) * gain**2 for term, gain in gains.items()
        }
        of_data = sum(
            term.weight * probing.gain(term.operator, is_complex) ** 2 for term in problem.quadratics
        )
        of_data += sum(stiffness[term] for term in readings)
        of_priors = max((value for term, value in stiffness.items() if term not in readings), default=0)
        # A prior's values may well vanish, but not those of data or constraints.
        shares = {term: 0.003 if value and term not in readings else 0.2 for term, value in stiffness.items()}
        for term, value in stiffness.items():
            if getattr(term.function, "depends_on_penalty", False):
                stiffness[term] = 0.04 * of_data or gains[term] ** 2
            elif not value:  # a constraint has no scale of its own
                stiffness[term] = of_priors or 0.02 * of_data or 1
            elif term in readings and of_priors:  # stiffer data would hold the other terms back
                stiffness[term] = min(value, of_priors)
        whole = length * math.sqrt(problem.size)
        return [
            (term.penalty or stiffness[term] / gains[term] ** 2, shares[term] * gains[term] * whole)
            for term in problem.splits
        ]

    def _curvature(self, term: Term, distance: float) -> float:
        """0 for a function with no finite value."""
        layout, reading = self._problem.layout_of(term), self.split_readings.get(term)
        least = np.zeros(layout.size) if reading is None else reading.target
        move = distance * np.abs(probing.noise(layout.size))  # upwards, as some domains end at zero
        function = copy.copy(term.function)
        rise = value_if_any(function, layout, least + move) - value_if_any(function, layout, least)
        return 2 * abs(rise) / probing.norm(move) ** 2 if math.isfinite(rise) else 0.0
