"""Stopping rules: any callable from a `Step` to a bool is one."""

import math
from dataclasses import dataclass

from eahr_ops.engine.state import Step


@dataclass(frozen=True)
class RelativeResiduals:
    """Stop near the minimum: when the primal and the dual residuals are small beside their own scales.

    The objective is then usually within ten times `tolerance` of its minimum, as a share of it.
    """

    tolerance: float = 1e-4

    def __post_init__(self) -> None:
        if not 0 <= self.tolerance < math.inf:
            raise ValueError(f"tolerance must be finite and not negative; got {self.tolerance!r}")

    def __call__(self, step: Step) -> bool:
        if step._is_optimal is not None:
            return step._is_optimal(self.tolerance)
        norms = step.residuals  # a step that was made by hand has only these
        return all(norms[which] <= self.tolerance * norms[which + 3] for which in range(3))


@dataclass(frozen=True)
class SmallSteps:
    """Stop when the change of u and the primal residual are both at most `tolerance`, as RMS per sample.

    It does not stop before step `after`, which gives re-weighting time to act. Too stiff a penalty makes
    small steps too. So with the usual `penalty` given, the dual residual has to be as small as it would be
    under that one, or else a tenth of the multipliers.
    """

    tolerance: float
    after: int = 1
    penalty: float | None = None

    def __call__(self, step: Step) -> bool:
        limit, norms = self.tolerance * math.sqrt(step.estimate.size), step.residuals
        is_free = self.penalty is None or norms.dual <= max(self.penalty * limit, 0.1 * norms.multiplier_norm)
        return step.number >= self.after and max(norms.change, norms.primal) <= limit and is_free
