"""A first estimate and first penalties that follow the problem's units, offset and weights, on the host."""

import copy
import math
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyproximal
from numpy.typing import DTypeLike
from pylops import LinearOperator

from eahr_ops._compute import arrays, filters
from eahr_ops._compute.arrays import complex_type, in_double
from eahr_ops._types import Array, Shape
from eahr_ops.engine.parts import calls, probing
from eahr_ops.engine.parts.values import moved_by_prox, value_if_any
from eahr_ops.engine.problem import LeastSquares, Problem, Term
from eahr_ops.operators.base import block_grid
from eahr_ops.proximal.fidelities import Fidelity

_HUGE_STEP = 1e100  # with this step a prox goes to the nearest minimiser
_FINER = 4.0  # the moves that a solve ends with are smaller than the picture's, and meet more curvature


class DataTarget(NamedTuple):
    """The values that one data term pulls K u towards, and the entries at which they are `valid`."""

    operator: LinearOperator
    target: Array
    valid: Array | bool

    def filled(self, shape: Shape) -> "DataTarget":
        """Inpaint masked entries from their neighbours, since a prior would fill them slowly."""
        if np.all(self.valid) or tuple(self.operator.dimsd) != shape or self.target.dtype.kind != "f":
            return self
        known = np.reshape(self.valid, shape)
        return DataTarget(
            self.operator, filters.fill(self.target.reshape(shape) * known, known).ravel(), True
        )


class Scale(NamedTuple):
    """Of one split: its first β, a usual move of K u, and the least spread of K u that is worth telling."""

    penalty: float
    usual: float = 0.0
    least_spread: float = 0.0
    data_spread: float = 0.0  # for a term with data, whose own spread an offset of u may swell


class Start:
    """Nothing is computed until it is asked for."""

    def __init__(self, problem: Problem, real: DTypeLike = np.float64) -> None:
        self._problem, self._real = problem, np.dtype(real)

    @cached_property
    def split_targets(self) -> dict[Term, DataTarget]:
        """Those of the split terms that hold data."""
        return {term: found for term in self._problem.splits if (found := self.target_of(term)) is not None}

    def target_of(self, term: LeastSquares | Term) -> DataTarget | None:
        if isinstance(term, LeastSquares):
            data, weights = map(arrays.HOST.asarray, (term.data, term.weights))
            return DataTarget(term.operator, data.ravel(), weights > 0) if data.any() else None
        operator, layout = self._problem.operator_of(term), self._problem.layout_of(term)
        if isinstance(term.function, Fidelity) and (found := term.function.readings)[0].size == layout.size:
            return DataTarget(operator, found[0], found[1]) if found[0][found[1]].any() else None
        function = copy.copy(term.function)  # some proxes count their calls
        zero = np.zeros(layout.size, self._real)
        if isinstance(function, pyproximal.Box) or not value_if_any(function, layout, zero):
            return None
        zero = np.zeros(layout.size, complex_type("d", getattr(function, "is_complex", False)))
        try:
            with np.errstate(all="ignore"):
                target = moved_by_prox(function, layout, zero, _HUGE_STEP)
                far = 2 * np.abs(target).max()
                valid = np.abs(moved_by_prox(function, layout, zero + far, _HUGE_STEP) - target) < far / 4
        except (TypeError, ValueError, ArithmeticError, np.linalg.LinAlgError):
            return None  # a true fault shows again in the first step, and is named there
        is_usable = far < 1e-30 * _HUGE_STEP and valid.any()
        return DataTarget(operator, target, valid) if is_usable else None

    def back_projection(self, is_complex: bool) -> tuple[Array, float]:
        """The best constant and one step of steepest descent on the data; and how far that step goes."""
        problem, dtype = self._problem, complex_type(self._real, is_complex)
        targets = [*filter(None, map(self.target_of, problem.quadratics)), *self.split_targets.values()]
        if not targets:
            return np.zeros(problem.shape, dtype), 0.0
        targets = [goal.filled(problem.shape) for goal in targets]
        gains = [probing.gain(goal.operator, is_complex) or 1 for goal in targets]

        def joined(parts: Iterable[Array]) -> Array:
            triples = zip(parts, targets, gains, strict=True)
            return np.concatenate([part * goal.valid / by for part, goal, by in triples])

        def shown(image: Array) -> Array:
            return joined(calls.forward(goal.operator, image) for goal in targets)

        wanted = joined(goal.target for goal in targets)
        has_planes = len(problem.shape) > 1 and problem.shape[0] <= 16 and block_grid(targets[0].operator)
        planes = np.eye(problem.shape[0] if has_planes else 1, dtype=dtype)
        columns = np.array([shown(flat) for flat in planes.repeat(problem.size // len(planes), axis=1)])
        normal, pull = (
            np.einsum("ik,jk->ij", columns.conj(), side, dtype=np.result_type(columns, wanted, float))
            for side in (columns, wanted[None])
        )
        normal, pull = (normal, pull) if is_complex else (normal.real, pull.real)
        is_seen = np.abs(normal).max() > 1e-12 * problem.size
        levels = (is_seen * np.linalg.lstsq(normal, pull, rcond=1e-12)[0][:, 0]).astype(dtype)
        misfit = wanted - np.einsum("i,ik->k", levels, columns)
        misfits = np.split(misfit, np.cumsum([goal.target.size for goal in targets])[:-1])
        move = np.zeros(problem.shape, dtype)
        for goal, misfit, by in zip(targets, misfits, gains, strict=True):
            values = (misfit / by).astype(complex_type(self._real, misfit.dtype.kind == "c"))
            calls.add_adjoint(goal.operator, values.reshape(goal.operator.dimsd), move)
        length = arrays.norm(move)
        factor = (length / (arrays.norm(shown(move)) or 1)) ** 2
        move *= factor
        move.reshape(len(planes), -1)[...] += levels[:, None]
        length *= factor / math.sqrt(problem.size / len(planes))
        return move, max(length, 1e-9 * float(np.abs(levels).max()))

    def scales(self, length: float, is_complex: bool) -> list[Scale]:
        """For each split term, if u varies by `length`. β is the function's curvature over a usual move."""
        problem, targets = self._problem, self.split_targets
        gains = {term: probing.gain(problem.operator_of(term), is_complex) or 1 for term in problem.splits}
        stiffness = {
            term: self._curvature(term, 0.4 * gain * length) * gain**2 for term, gain in gains.items()
        }
        of_data = sum(
            term.peak_weight * probing.gain(term.operator, is_complex) ** 2 for term in problem.quadratics
        )
        of_data += sum(stiffness[term] for term in targets)
        of_priors = max((value for term, value in stiffness.items() if term not in targets), default=0)
        # A prior's values may well vanish, but not those of data or constraints.
        shares = {term: 0.003 if value and term not in targets else 0.2 for term, value in stiffness.items()}
        for term, value in stiffness.items():
            if getattr(term.function, "depends_on_penalty", False):
                stiffness[term] = 0.04 * of_data or gains[term] ** 2
            elif not value:  # a constraint has no scale of its own
                stiffness[term] = (of_priors or 0.02 * of_data or 1) / 2
            elif term in targets and of_priors:  # stiffer data would hold the other terms back
                stiffness[term] = _FINER * min(value, of_priors)
            else:
                stiffness[term] = _FINER * value
        whole = length * math.sqrt(problem.size)
        return [
            Scale(
                stiffness[term] / gains[term] ** 2 if term.penalty is None else arrays.number(term.penalty),
                0.4 * gains[term] * length,
                shares[term] * gains[term] * whole,
                gains[term] * whole * (term in targets),
            )
            for term in problem.splits
        ]

    def stiffnesses(self, is_complex: bool) -> tuple[float, float]:
        """The curvature in u of the terms that hold data, and that of the others."""
        length, sums = self.back_projection(is_complex)[1] or 1.0, [0.0, 0.0]
        for term in self._problem.terms:
            if isinstance(term, LeastSquares):
                value = term.peak_weight * probing.gain(term.operator, is_complex) ** 2
            else:
                gain = probing.gain(self._problem.operator_of(term), is_complex)
                value = self._curvature(term, 0.4 * (gain or 1) * length) * gain**2
            sums[self.target_of(term) is None] += value
        return sums[0], sums[1]

    def _curvature(self, term: Term, distance: float) -> float:
        """0 for a function with no finite value."""
        layout, goal = self._problem.layout_of(term), self.split_targets.get(term)
        real = self._real if goal is None else np.float64  # data may sit on an offset
        least = np.zeros(layout.size, real) if goal is None else in_double(goal.target)
        # Upwards, as some domains end at zero.
        move = np.resize((distance * np.abs(probing.noise(4099))).astype(real), layout.size)
        function = copy.copy(term.function)
        rise = value_if_any(function, layout, least + move) - value_if_any(function, layout, least)
        return 2 * abs(rise) / arrays.norm(move) ** 2 if math.isfinite(rise) else 0.0
