"""What the engine reports, and the stopping rules that read it: any callable from a `Step` to a bool."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from eahr_ops._compute.arrays import size, to_host
from eahr_ops._solution_html import as_html
from eahr_ops._types import AnyArray, Array, Shape


class Residuals(NamedTuple):
    """The norms after one step, summed in squares over the split terms.

    Attributes
    ----------
    change
        ‖u − previous u‖
    primal
        ‖k − K u‖
    dual
        ‖β (k − previous k)‖
    estimate_norm, split_norm, multiplier_norm
        ‖u‖, ‖K u‖ and ‖λ‖, the natural scales of the three.
    """

    change: float
    primal: float
    dual: float
    estimate_norm: float
    split_norm: float
    multiplier_norm: float


@dataclass(frozen=True)
class Step:
    """What callbacks, re-weighting and stopping rules see.

    `number` counts from 1. `estimate` is a read-only view that later steps overwrite: copy it to keep it.
    With a tensor and no callback, `residuals` are measured at every fifth step, and are NaN in between.
    """

    number: int
    estimate: AnyArray
    residuals: Residuals
    _is_optimal: Callable[[float], bool] | None = field(default=None, repr=False, compare=False)


class HostStep(Step):
    """The step of a solve on a borrowed device. Its estimate comes to the host only if it is read."""

    def __getattribute__(self, name: str) -> Any:
        return to_host(super().__getattribute__(name))


class SplitState(NamedTuple):
    """k, λ and β of one term."""

    variable: AnyArray
    multiplier: AnyArray
    penalty: float


class WeightCurve(NamedTuple):
    """The weights that were tried, in rising order, and the cross-validation score of each."""

    weights: Array
    scores: Array


@dataclass(frozen=True)
class Solution:
    """The outcome of `spadmm`. Pass it as `initial=` to go on from it. A notebook shows it as a picture.

    Attributes
    ----------
    estimate
        u, in the problem's shape, and of its arrays' library, device and precision.
    status
        "converged", "step_limit", or "stopped" by the callback.
    history
        The residuals of each step. A step that was not measured has those of the next that was.
    u_step
        The u-step that was used: "fourier", "cg" or "linearised".
    objectives
        The objective after each step, if `record_objective` was set.
    weight, weight_curve
        For a term with ``weight="auto"``: the weight that was chosen, and the `WeightCurve` of the search.
    """

    estimate: AnyArray = field(repr=False)
    status: Literal["converged", "step_limit", "stopped"]
    history: list[Residuals] = field(repr=False)
    u_step: str
    splits: tuple[SplitState, ...] = field(default=(), repr=False)
    objectives: list[float] = field(default_factory=list, repr=False)
    weight: float | None = None
    weight_curve: WeightCurve | None = field(default=None, repr=False)
    _shapes: tuple[Shape, ...] | None = field(default=None, repr=False)  # of the user's own split terms
    _is_annealed: bool = field(default=False, repr=False)  # so it cannot be warm-started

    @property
    def iterations(self) -> int:
        return len(self.history)

    def _repr_html_(self) -> str:
        facts = {"status": self.status, "steps": self.iterations, "u-step": self.u_step}
        facts |= {} if self.weight is None else {"chosen weight": f"{self.weight:.4g}"}
        curves = {
            name: [norms[which] / (norms[which + 3] or 1) for norms in self.history]
            for which, name in enumerate(("change of u", "primal residual", "dual residual"))
        }
        return as_html(to_host(self.estimate), facts, curves, self.weight_curve)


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
        # The field itself, which a `HostStep` would fetch from its device.
        limit, norms = self.tolerance * math.sqrt(size(vars(step)["estimate"])), step.residuals
        is_free = self.penalty is None or norms.dual <= max(self.penalty * limit, 0.1 * norms.multiplier_norm)
        return step.number >= self.after and max(norms.change, norms.primal) <= limit and is_free
