"""The edge-adaptive hybrid model: Σ α1|∇u| + ½ Σ α2|∇u|² + μ/2 ‖A u − f‖²."""

import math
from collections.abc import Container
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from eahr_ops import (
    DEFAULT_BALANCE,
    Calibration,
    Decision,
    Observation,
    Preset,
    Problem,
    Restoration,
    Term,
    WeightedNorm,
    eahr_fidelity,
    require_positive,
    warn,
)
from eahr_ops.engine import Step


class EdgeWeights:
    """Keeps a norm's weights in step with the estimate's edges.

    It refreshes them after the given steps, and no more once they move by less than `settled`.
    Where the rule leaves the Tikhonov weight open, it gets `added` more than the usual one.
    """

    def __init__(
        self,
        observation: Observation,
        first: np.ndarray,
        steps: Container[int],
        settled: float = 0,
        added: float = 0,
    ) -> None:
        assert observation.edge_detector is not None and observation.weight_rule is not None
        self._detect, self._steps, self._settled = observation.edge_detector, steps, settled
        # A quadratic prior allows no jump, and so must not tie opposite borders together.
        inside = observation.inside if added and observation.boundary != "periodic" else 1
        self._rule = partial(observation.weight_rule, balance=DEFAULT_BALANCE + added * inside)
        self.edges = self._detect(first)
        self._weights = self._rule(self.edges)
        is_open = added and not np.array_equal(self._weights[1], observation.weight_rule(self.edges)[1])
        self.added = added if is_open else 0.0
        self.norm = WeightedNorm(*self._weights, components=len(observation.axes))

    def __call__(self, step: Step) -> None:
        if step.number not in self._steps:
            return
        self.edges = self._detect(step.estimate)
        before, self._weights = self._weights, self._rule(self.edges)
        self.norm.set_weights(*self._weights)
        pairs = zip(before, self._weights, strict=True)
        is_settled = (np.abs(new - old).mean() <= self._settled * old.mean() for old, new in pairs)
        if self._settled and all(is_settled):
            self._steps = ()


@dataclass(frozen=True)
class EAHR(Preset):
    """The default: the paper's model after our BM3D, solved with tuned steps."""

    preprocessor = "bm3d"
    edge_detector = "gradient"
    weight_rule = "binary"
    photons = "bounded"

    fidelity: float | None = None
    penalty: float | None = None
    tolerance: float | None = None  # 1
    max_steps: int | None = None  # 200
    points: bool | None = None  # whether to hand stars and spots to `counts`; by default, if no option is set

    def __post_init__(self) -> None:
        require_positive(self, "fidelity", "penalty", "max_steps")
        require_positive(self, "tolerance", zero=True)

    @property
    def with_guide(self) -> str | None:  # type: ignore[override]
        """An option of its own says that the user wants this very model."""
        return "directed" if self == EAHR() else None

    def choose(self, calibration: Calibration) -> dict[str, Decision]:
        is_tuned = {self.fidelity, self.penalty, self.tolerance, self.max_steps} != {None}
        if not self.points and (is_tuned or self.points is not None):
            return super().choose(calibration)
        preset = Decision(None, "the picture is not one of stars or spots on a dark background")
        if calibration.has_camera_figures:
            preset = Decision("counts", "figures of a photon-counting camera were given")
        elif calibration.has_points:
            preset = Decision("counts", "the picture shows stars or spots on a dark background")
        elif calibration.needs_counts:
            preset = Decision("counts", "the picture is made of single photons")
        return {**super().choose(calibration), "preset": preset}

    def __call__(self, observation: Observation) -> Restoration:
        fidelity = self.fidelity or eahr_fidelity(observation)
        added = eahr_fidelity(observation) * observation.smoothness
        weights = EdgeWeights(observation, observation.start, steps=(2, 5, 9), settled=0.01, added=added)
        penalty = self.penalty or observation.penalty + weights.added / 2
        problem = Problem(observation.data_term(fidelity), Term(weights.norm, observation.gradient, penalty))
        stop = observation.stop(1.0 if self.tolerance is None else self.tolerance, after=6)
        solution = observation.solve(problem, reweight=weights, stop=stop, max_steps=self.max_steps or 200)
        chosen = {"fidelity": fidelity, "penalty": penalty, "added_tikhonov": weights.added}
        return Restoration.of(solution, weights.edges, **chosen)


@dataclass(frozen=True)
class Paper(Preset):
    """Algorithm 1 of the paper to the letter, after the `bm3d` package."""

    preprocessor = "bm3d-tampere"
    edge_detector = "gradient"
    weight_rule = "binary"
    noise_estimator = "white"
    defect_finder = "none"
    literal = True
    memory = 4.0

    fidelity: float | None = None
    penalty: float | None = None
    dual_step: float = 1.618
    proximal: float = 0.1
    tolerance: float = 5e-5
    max_steps: int = 500

    def __post_init__(self) -> None:
        require_positive(self, "fidelity", "penalty", "max_steps")
        require_positive(self, "tolerance", "proximal", zero=True)

    def __call__(self, observation: Observation) -> Restoration:
        level = 255 * observation.sigma
        if level > 10 + 1e-9 and self.fidelity is None:
            warn(
                f"the paper's formulas hold up to sigma = 10 gray levels, and this is {level:.3g}; "
                'the preset "eahr" suits any level'
            )
        fidelity = self.fidelity or 180 * level**2 - 2700 * level + 11000
        penalty = self.penalty or max(0.12 - 0.00037 * level, 0.01)
        weights = EdgeWeights(observation, np.zeros(observation.grid), steps=range(1, self.max_steps + 1))
        data_norm = math.sqrt(np.sum(observation.image**2))
        step_norm = math.sqrt(np.sum(observation.gradient.matvec(observation.start.ravel()) ** 2))

        def is_done(step: Step) -> bool:
            norms = step.residuals
            if norms.estimate_norm == 0:  # a split data term reaches u only in the second step
                return False
            return norms.change <= self.tolerance * data_norm or norms.primal <= self.tolerance * step_norm

        solution = observation.solve(
            Problem(observation.data_term(fidelity), Term(weights.norm, observation.gradient, penalty)),
            initial=None,
            dual_step=self.dual_step,
            proximal=(self.proximal, self.proximal),
            reweight=weights,
            stop=is_done,
            max_steps=self.max_steps,
        )
        last = solution.history[-1]
        is_held_back = last.dual > max(0.1 * last.multiplier_norm, self.tolerance * data_norm)
        if solution.status == "converged" and is_held_back:  # the paper's rule is blind to a stiff penalty
            solution = replace(solution, status="step_limit")
        return Restoration.of(solution, weights.edges, fidelity=fidelity, penalty=penalty)
