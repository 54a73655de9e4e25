"""The iterates, and the k-step and the multiplier update of one term."""

import math
from typing import NamedTuple, Self

import numpy as np
from pylops import LinearOperator

from eahr_ops._compute import arrays
from eahr_ops._compute.jit import kernel
from eahr_ops._types import AnyArray, Array
from eahr_ops.engine.parts import calls
from eahr_ops.engine.problem import Term
from eahr_ops.engine.start import Scale
from eahr_ops.proximal.layout import Layout

_PENALTY_RANGE = 1e6  # how far adaptation may take a penalty from where it started
# Penalties adapt at these steps only; once they are fixed, the convergence theory applies.
ADAPT_AT = frozenset((*range(1, 12), *(round(12 * 1.17**power) for power in range(34))))
_PENALTY_BIAS, _SECANT_SHARE = 1.4, 0.85  # see `_suited_change`
_ANNEALING_RATE = 1.02  # in each step, of the penalty of a function that is not convex


@kernel
def _combine(first: Array, a: float, second: Array, b: float, third: Array, c: float, out: Array) -> None:
    for index in range(out.size):
        out[index] = a * first[index] + b * second[index] + c * third[index]


@kernel
def _ascend(
    mapped: Array, old: Array, new: Array, multiplier: Array, pull: Array, factors: Array
) -> tuple[float, float, float, float]:
    """Update λ, form λ + βk for the next u-step, and sum four squared norms, in one pass."""
    penalty, dual_step, overshoot = factors[0], factors[1], factors[2]
    primal = moved = mapped_sum = multiplier_sum = pull.dtype.type(0)
    for index in range(pull.size):
        image, before, after = mapped[index], old[index], new[index]
        gap = after - image
        updated = multiplier[index] + dual_step * (gap - overshoot * (image - before))
        multiplier[index] = updated
        pull[index] = updated + penalty * after
        primal += gap * gap
        moved += (after - before) * (after - before)
        mapped_sum += image * image
        multiplier_sum += updated * updated
    return primal, moved, mapped_sum, multiplier_sum


class Split(NamedTuple):
    """A term with `mapped` = K u, `variable` = k, `previous` k, `multiplier` = λ and `pull` = λ + βk."""

    term: Term
    operator: LinearOperator
    layout: Layout
    scale: Scale
    is_convex: bool
    penalty: float
    mapped: AnyArray
    variable: AnyArray
    previous: AnyArray
    multiplier: AnyArray
    pull: AnyArray
    norms: tuple[float, ...] = ()  # of k − K u, β(k − previous k), K u and λ, once they are measured

    def advanced(self, proximal: float = 0.0, dual_step: float = 1.0, relaxation: float = 1.0) -> Self:
        """With k and λ updated from `mapped`."""
        penalty, tau = self.penalty, 1 / (self.penalty + proximal)
        if arrays.is_foreign(self.mapped):
            target = self.variable + relaxation * (self.mapped - self.variable)
            values = target - tau * (
                self.multiplier + proximal * (target - self.variable) if proximal else self.multiplier
            )
            variable = calls.prox(self.term.function, self.layout, values, tau, values)
            multiplier = self.multiplier + dual_step * penalty * (variable - target)
            pull = multiplier + penalty * variable
            return self._replace(
                variable=variable, previous=self.variable, multiplier=multiplier, pull=pull, norms=()
            )
        # The same in two passes, and in the old arrays' memory.
        buffers = self.mapped, self.variable, self.previous, self.multiplier, self.pull
        mapped, old, new, multiplier, pull = map(arrays.as_reals, buffers)
        shares = np.array([penalty * relaxation, penalty * (1 - relaxation) + proximal, -1]) * tau
        of_mapped, of_old, of_multiplier = shares.astype(pull.dtype)
        _combine(mapped, of_mapped, old, of_old, multiplier, of_multiplier, pull)
        variable = calls.prox(self.term.function, self.layout, self.pull, tau, self.previous)
        factors = np.array([penalty, dual_step * penalty, relaxation - 1], pull.dtype)
        norms = map(math.sqrt, _ascend(mapped, old, new, multiplier, pull, factors))
        return self._replace(variable=variable, previous=self.variable, norms=self._checked(*norms))

    def measured(self) -> Self:
        """With its `norms`."""
        if self.norms:
            return self
        parts = self.variable - self.mapped, self.variable - self.previous, self.mapped, self.multiplier
        return self._replace(norms=self._checked(*map(arrays.norm, parts)))

    def _checked(self, primal: float, moved: float, mapped: float, multiplier: float) -> tuple[float, ...]:
        if math.isnan(primal) and math.isfinite(mapped):
            raise FloatingPointError(f"the prox of {calls.name_of(self.term.function)} returned NaN")
        return primal, arrays.number(self.penalty) * moved, mapped, multiplier

    def imbalance(self, proximal: float, relaxation: float) -> AnyArray:
        """How far the term's pull has changed since the u-step took it in. Kᴴ of it is the dual residual."""
        old, penalty = self.previous, self.penalty
        return penalty * (relaxation - 1) * (self.mapped - old) + (penalty + proximal) * (old - self.variable)

    @property
    def is_adapted(self) -> bool:
        return self.term.penalty is None and not getattr(self.term.function, "depends_on_penalty", False)

    @property
    def is_annealed(self) -> bool:
        """A prox that jumps never settles under a fixed penalty, but does under a rising one."""
        return self.is_adapted and not self.is_convex

    def with_penalty(self, penalty: AnyArray) -> Self:
        """A penalty that is being learned stays an array."""
        penalty = penalty if arrays.is_foreign(penalty) and arrays.is_foreign(self.pull) else float(penalty)
        pull = arrays.into(self.pull, "multiply", self.variable, penalty)
        pull += self.multiplier
        return self._replace(penalty=penalty, pull=pull)

    def adapted(self, number: int, least_change: float) -> Self:
        """With the penalty for the step after `number`, unless it would change by under `least_change`."""
        wanted = self.penalty if self.term.penalty is None else self.term.penalty
        if self.is_annealed:
            wanted = self._within_range(_ANNEALING_RATE)
        elif self.is_adapted and number in ADAPT_AT:
            wanted = self._within_range(self._suited_change(least_change))
        return self if is_same(wanted, self.penalty) else self.with_penalty(wanted)

    def _within_range(self, factor: float) -> float:
        first = self.scale.penalty
        return min(max(factor * self.penalty, first / _PENALTY_RANGE), first * _PENALTY_RANGE)

    def _suited_change(self, least_change: float) -> float:
        """Towards the secant ‖Δλ‖ / ‖Δk‖ of the last step (Lozenski, McCann and Wohlberg, 2026).

        Alone it can run away, so it is drawn a little towards the ratio of the sizes of λ and K u.
        """
        primal, dual, _, multiplier_norm = self.norms
        mapped_norm = self.scale.data_spread or max(arrays.spread(self.mapped), self.scale.least_spread)
        if dual * mapped_norm == 0:
            return 2 if primal > 1e-5 * mapped_norm else 1
        secant, chord = self.penalty * primal / dual, multiplier_norm / (self.penalty * mapped_norm)
        ratio = _PENALTY_BIAS * secant**_SECANT_SHARE * chord ** (1 - _SECANT_SHARE)
        return 1 if 1 / least_change < ratio < least_change else min(max(ratio, 0.25), 4)


class State(NamedTuple):
    """All that one step hands to the next."""

    estimate: AnyArray
    move: AnyArray  # the previous u less this one
    splits: list[Split]


def is_same(first: AnyArray, second: AnyArray) -> bool:
    """Two equal tensors may carry different gradients, and comparing them would stall their device."""
    return first is second or not (arrays.is_foreign(first) or arrays.is_foreign(second) or first != second)
