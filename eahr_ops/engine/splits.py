"""The k-step and the multiplier update of one term."""

import math

import numpy as np
from pylops import LinearOperator

from eahr_ops._compute.jit import kernel
from eahr_ops._types import Array
from eahr_ops.engine.parts import buffered
from eahr_ops.engine.problem import Term
from eahr_ops.engine.state import SplitState
from eahr_ops.proximal.layout import Layout

_PENALTY_RANGE = 1e6  # how far adaptation may take a penalty from where it started
# Penalties adapt at these steps only; once they are fixed, the convergence theory applies.
_ADAPT_AT = frozenset((*range(1, 12), *(round(12 * 1.17**power) for power in range(34))))
_PENALTY_BIAS, _SECANT_SHARE = 1.4, 0.85  # see `_suited_penalty`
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


class Split:
    """The buffers of one term: `mapped` = K u, `variable` = k, `multiplier` = λ and `pull` = λ + βk."""

    def __init__(
        self, term: Term, operator: LinearOperator, layout: Layout, penalty: float, dtype: np.dtype
    ) -> None:
        self.term, self.operator, self.layout = term, operator, layout
        self.penalty = self._first_penalty = float(penalty)
        self.mapped, self.variable, self.multiplier, self.pull, self._spare = (
            np.zeros(operator.dimsd, dtype) for _ in range(5)
        )
        self.norms = (0.0, 0.0, 0.0, 0.0)  # primal, dual, ‖K u‖, ‖λ‖
        self.least_spread = 0.0  # stands in for that of K u, when u turns flat
        self.data_spread, self.is_convex = 0.0, True

    def resume(self, state: SplitState) -> None:
        self.variable[...], self.multiplier[...] = state.variable, state.multiplier
        self.set_penalty(self.term.penalty or state.penalty)

    def set_penalty(self, penalty: float) -> None:
        self.penalty = float(penalty)
        np.multiply(self.variable, self.penalty, out=self.pull)
        self.pull += self.multiplier

    def advance(self, proximal: float, dual_step: float, relaxation: float) -> None:
        """Update k and λ from `mapped`."""
        dtype, penalty = self.pull.real.dtype, self.penalty
        mapped, old, new, multiplier, pull = (
            buffered.as_reals(buffer)
            for buffer in (self.mapped, self.variable, self._spare, self.multiplier, self.pull)
        )
        tau = 1 / (penalty + proximal)
        shares = np.array([penalty * relaxation, penalty * (1 - relaxation) + proximal, -1]) * tau
        of_mapped, of_old, of_multiplier = shares.astype(dtype)
        _combine(mapped, of_mapped, old, of_old, multiplier, of_multiplier, pull)
        buffered.prox(self.term.function, self.layout, self.pull, tau, self._spare)
        factors = np.array([penalty, dual_step * penalty, relaxation - 1], dtype)
        primal, moved, mapped_norm, multiplier_norm = map(
            math.sqrt, _ascend(mapped, old, new, multiplier, pull, factors)
        )
        if math.isnan(primal) and np.isfinite(mapped).all():
            raise FloatingPointError(f"the prox of {buffered.name_of(self.term.function)} returned NaN")
        self.variable, self._spare = self._spare, self.variable
        self.norms = (primal, penalty * moved, mapped_norm, multiplier_norm)

    def imbalance(self, proximal: float, relaxation: float) -> Array:
        """How far the term's pull has changed since the u-step took it in. Kᴴ of it is the dual residual."""
        old, penalty = self._spare, self.penalty
        return penalty * (relaxation - 1) * (self.mapped - old) + (penalty + proximal) * (old - self.variable)

    @property
    def is_adapted(self) -> bool:
        return self.term.penalty is None and not getattr(self.term.function, "depends_on_penalty", False)

    @property
    def is_annealed(self) -> bool:
        """A prox that jumps never settles under a fixed penalty, but does under a rising one."""
        return self.is_adapted and not self.is_convex

    def adapt(self, number: int, least_change: float) -> None:
        """Set the penalty for the step after `number`, unless it would change by under `least_change`."""
        wanted = self.term.penalty or self.penalty
        if self.is_annealed:
            wanted = min(_ANNEALING_RATE * self.penalty, self._first_penalty * _PENALTY_RANGE)
        elif self.is_adapted and number in _ADAPT_AT:
            wanted = self._suited_penalty(least_change)
        if wanted != self.penalty:
            self.set_penalty(wanted)

    def _suited_penalty(self, least_change: float) -> float:
        """The secant ‖Δλ‖ / ‖Δk‖ of the last step (Lozenski, McCann and Wohlberg, 2025).

        Alone it can run away, so it is drawn a little towards the ratio of the sizes of λ and K u.
        """
        primal, dual, _, multiplier_norm = self.norms
        mapped_norm = self.data_spread or max(buffered.spread(self.mapped), self.least_spread)
        if dual * mapped_norm == 0:
            is_loose = primal > 1e-5 * mapped_norm
            return min(self.penalty * (2 if is_loose else 1), self._first_penalty * _PENALTY_RANGE)
        secant, chord = self.penalty * primal / dual, multiplier_norm / (self.penalty * mapped_norm)
        ratio = _PENALTY_BIAS * secant**_SECANT_SHARE * chord ** (1 - _SECANT_SHARE)
        if 1 / least_change < ratio < least_change:
            return self.penalty
        wanted = self.penalty * min(max(ratio, 0.25), 4)
        return min(max(wanted, self._first_penalty / _PENALTY_RANGE), self._first_penalty * _PENALTY_RANGE)


def may_run_together(splits: list[Split]) -> bool:
    """If each prox is an object of its own, and says that it shares no state with others."""
    functions = {id(split.term.function): split.term.function for split in splits}.values()
    return len(functions) == len(splits) and all(
        getattr(function, "is_thread_safe", False) for function in functions
    )
