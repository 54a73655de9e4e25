"""Stopping rules: any callable from a `Step` to a bool is one."""

import math
from dataclasses import dataclass

from eahr_ops.engine.state import Step


@dataclass(frozen=True)
class RelativeResiduals:
    """Stop when the change of u and the primal residual are both small beside their own scales."""

    tolerance: float = 1e-4

    def __call__(self, step: Step) -> bool:
        norms = step.residuals
        # The floor lets a flat solution, whose K u is zero, converge.
        split_scale = max(norms.split_norm, 0.1 * norms.estimate_norm)
        return (
            norms.change <= self.tolerance * norms.estimate_norm
            and norms.primal <= self.tolerance * split_scale
        )


@dataclass(frozen=True)
class SmallSteps:
    """Stop when the change of u and the primal residual are both at most `tolerance`, as RMS per sample.

    It does not stop before step `after`, which gives re-weighting time to act.
    """

    tolerance: float
    after: int = 1

    def __call__(self, step: Step) -> bool:
        limit = self.tolerance * math.sqrt(step.estimate.size)
        return step.number >= self.after and max(step.residuals.change, step.residuals.primal) <= limit
