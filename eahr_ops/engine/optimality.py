"""Whether an iterate is near the minimum, judged by ratios that no unit, offset or gain changes.

With y in ∂g(k), the objective exceeds its minimum by at most

    Σ [g(K u) − g(k) − ⟨y, K u − k⟩]  +  ⟨s, u − minimiser⟩,    s = Σ μAᴴ(A u − f) + Σ Kᴴy.

The first part is what the primal residuals cost, and is compared with the objective. The dual residual s is
the sum of gradients that cancel at the minimum. It is compared with the largest of them; and, times the
distance that u may still have to go, with the objective.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from eahr_ops._compute import arrays
from eahr_ops._compute.arrays import in_double
from eahr_ops._types import AnyArray
from eahr_ops.engine.parts import calls, probing
from eahr_ops.engine.parts.values import extent, is_set, moved_by_prox, value_if_any, value_nearby
from eahr_ops.engine.problem import Problem
from eahr_ops.engine.splits import Split, State
from eahr_ops.engine.state import Residuals
from eahr_ops.engine.u_steps.fourier import UStep

_SLACK = 10  # times the tolerance, which is on the change of u
_DUAL_TOLERANCE_FACTOR = 20  # for s, where the penalties suit the problem
_FAR_START = 5  # a start is far once u has moved this many times its spread


class Optimality:
    def __init__(self, problem: Problem, splits: Sequence[Split], proximal: float, relaxation: float) -> None:
        self._problem, self._proximal, self._relaxation = problem, proximal, relaxation
        self._is_adapted = bool(splits) and all(split.is_adapted for split in splits)
        self._failed_at, self._due_at = 0, 8.0
        # A lone constraint on u itself is met exactly by a projection at the end, and need not be waited for.
        direct = [split for split in splits if split.is_adapted and split.term.operator is None]
        sets = [split.term for split in direct if is_set(split.term.function, split.layout, split.mapped)]
        self._bounds = sets[0] if len(sets) == 1 else None

    def feasible(self, estimate: AnyArray) -> AnyArray:
        if self._bounds is None:
            return estimate
        return moved_by_prox(self._bounds.function, self._problem.layout_of(self._bounds), estimate, 1.0)

    def holds(
        self, state: State, u_step: UStep, history: Sequence[Residuals], number: int, tolerance: float
    ) -> bool:
        """After step `number`, if that was measured."""
        if number != len(history):
            return False
        self._state, self._estimate, self._splits = state, state.estimate, state.splits
        self._u_step, self._history, self._change = u_step, history, history[-1].change
        self._spread = arrays.spread(self._estimate)
        if any(split.is_annealed for split in self._splits):
            return self._is_at_rest(tolerance)
        # The test costs several steps, so it waits until it may pass, or u hardly moves.
        has_slowed = self._change <= tolerance * self._spread
        if self._is_adapted:
            is_due = number >= self._due_at or (has_slowed and not self._failed_at)
        else:  # a flat u gives no sign of slowing
            is_due = number % 25 == 0 or (has_slowed and number > 1.08 * self._failed_at)
        if not is_due:
            return False
        if (miss := self._worst_ratio(_SLACK * tolerance)) <= 1:
            return True
        # The residuals fall about as the third power of the number of steps.
        wait = min(number * max(miss**0.3 - 1, 0.1), 0.7 * number, 30 + 0.05 * number)
        self._failed_at, self._due_at = number, number + wait
        return False

    def _is_at_rest(self, tolerance: float) -> bool:
        """A rising penalty ends at a fixed point, of which the bound for convex terms says nothing."""
        return self._change <= tolerance * self._spread and all(
            split.norms[0] <= _SLACK * tolerance * max(arrays.spread(split.mapped), split.scale.least_spread)
            for split in self._splits
        )

    @cached_property
    def _gains(self) -> list[float]:
        return [probing.gain(split.operator, arrays.is_complex(self._estimate)) for split in self._splits]

    @property
    def _rounding(self) -> float:
        return 2 * float(np.finfo(arrays.real_type(self._estimate)).eps)

    def _objective(self, estimate: AnyArray) -> float:
        """The sizes of the terms. Where K u is outside a domain, the nearest point inside stands in."""
        total = self._problem.misfit(estimate)
        for split in self._splits:
            function, layout, mapped = split.term.function, split.layout, _mapped(split, estimate)
            if not math.isfinite(value := value_if_any(function, layout, mapped)):
                value = value_nearby(function, layout, mapped, math.inf)
            total += abs(value) if math.isfinite(value) else 0
        return total

    def _is_rounding_error(self, objective: float) -> bool:
        """Whether rounding alone accounts for it, as at an exact fit."""
        if arrays.real_type(self._estimate) != np.float64:  # float32 on a large offset would always pass
            return objective == 0
        shake = 50 * self._rounding * arrays.peak(self._estimate) * probing.noise(self._problem.shape)
        return 2 * objective <= self._objective(self._estimate + arrays.like(shake, self._estimate))

    def _worst_ratio(self, limit: float) -> float:
        """The worst of the figures, each over its limit."""
        left, round_off, force = self._dual_residual()
        # A start from far away leaves the penalties too stiff for a long time.
        is_suited = (
            self._is_adapted and sum(step.change for step in self._history) <= _FAR_START * self._spread
        )
        dual_factor = _DUAL_TOLERANCE_FACTOR if is_suited else 1
        dual = _ratio(left + round_off, dual_factor * limit * force)
        if dual > 1 and force > 10 * round_off:
            return dual
        objective = self._objective(self._estimate)
        if dual > 1:
            dual = 0 if self._is_least_squares_optimum(left + round_off, objective, limit) else dual
        elif objective:
            distance = min(max(self._distance_to_optimum(), self._spread / dual_factor), self._spread)
            dual = max(dual, _ratio((left + round_off) * distance, 2 * limit * objective))
        cost = self._primal_cost(limit, objective)
        miss = max(dual, _ratio(cost, limit * objective))
        return 0 if miss > 1 and cost < math.inf and self._is_rounding_error(objective) else miss

    def _distance_to_optimum(self) -> float:
        """Extrapolate the recent decay of the steps, over 1 to 10 times as many as were taken."""
        window = min(max((number := len(self._history)) // 8, 3), number - 1)
        fall = math.log(max(_ratio(self._history[-1 - window].change, self._change), 1))
        return self._change * min(max(_ratio(window, fall), number), 10 * number)

    def _is_least_squares_optimum(self, residual: float, objective: float, limit: float) -> bool:
        """The test for when only the `LeastSquares` terms are active, as with bounds that are not reached."""
        if not self._splits or not 0 < objective <= (1 + limit) * self._problem.misfit(self._estimate):
            return False
        is_complex = arrays.is_complex(self._estimate)
        weights = [
            term.peak_weight * probing.gain(term.operator, is_complex) ** 2
            for term in self._problem.quadratics
        ]
        distance = max(self._spread, math.sqrt(2 * objective / (sum(weights) or math.inf)))
        return residual * distance <= limit * objective / _SLACK

    def _dual_residual(self) -> tuple[float, float, float]:
        """‖s‖, what rounding may hide of it under the penalties, and the largest force."""
        residual, force, stiffness = self._u_step.proximal * self._state.move, 0.0, 0.0
        residual += self._u_step.leftover(self._state)
        for split, gain in zip(self._splits, self._gains, strict=True):
            residual = calls.add_adjoint(
                split.operator, split.imbalance(self._proximal, self._relaxation), residual
            )
            force = max(force, arrays.norm(calls.add_adjoint(split.operator, split.multiplier, 0 * residual)))
            stiffness += arrays.number(split.penalty) * gain**2
        round_off = self._rounding * stiffness * arrays.norm(self._estimate)
        return arrays.norm(residual), round_off, force

    def _primal_cost(self, limit: float, objective: float) -> float:
        """Infinite if a term without a value, such as a constraint, is off by a share of u's range.

        It is taken at the point that would be returned.
        """
        estimate, inside = self._estimate, self.feasible(self._estimate)
        is_moved = inside is not estimate and arrays.peak(inside - estimate) > 0
        cost = self._problem.misfit(inside) - self._problem.misfit(estimate) if is_moved else 0.0
        span, top = extent(estimate), arrays.peak(estimate)
        for split, gain in zip(self._splits, self._gains, strict=True):
            function, layout, mapped = split.term.function, split.layout, split.mapped
            gap = in_double(mapped - split.variable)
            worth = arrays.number(arrays.inner(in_double(split.multiplier), gap))
            if split.term is self._bounds:
                cost += worth
                continue
            if is_moved:
                mapped = _mapped(split, inside)
            floor = 4 * self._rounding * (gain * top + arrays.peak(split.multiplier / split.penalty))
            at_mapped, at_variable = (
                value_if_any(function, layout, values) for values in (mapped, split.variable)
            )
            if at_mapped == math.inf:
                at_mapped = value_nearby(function, layout, mapped, floor)
            if not (math.isfinite(rise := at_mapped - at_variable) and at_mapped):
                usual = max(gain * span, split.scale.least_spread / math.sqrt(self._problem.size))
                if arrays.peak(gap) > limit / 2 * usual + floor:
                    return math.inf
                if split.term.operator is None and not math.isfinite(rise):  # what it costs to obey it
                    cost += abs(self._objective(split.variable) - objective)
                    continue
                rise = 0
            cost += rise + worth if is_moved else abs(rise + worth)
        return abs(cost)


def _ratio(figure: float, limit: float) -> float:
    return figure / limit if limit else math.inf if figure else 0.0


def _mapped(split: Split, estimate: AnyArray) -> AnyArray:
    return calls.apply(split.operator, estimate, arrays.namespace(estimate).empty_like(split.mapped))
