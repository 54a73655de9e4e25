"""EAHR with weights that follow the edges in strength and in direction."""

from dataclasses import dataclass, replace

import numpy as np

from eahr_ops import (
    DirectedNorm,
    Observation,
    Preset,
    Problem,
    Restoration,
    Term,
    WeightedNorm,
    eahr_fidelity,
    require_positive,
)
from eahr_ops.engine import Step

_PILOT_STEPS = 8  # with even weights. Finding the edges again later would only confirm their errors.
# The weights are multiplied by the first, over their mean to the power of the second. Fitted on tuning/.
_GAIN = (0.9, 1.1)
_TIKHONOV = 0.4  # α2/α1, beside what a smooth subject adds
_RAW = 0.18  # the share of the data from before preprocessing


class DirectedWeights:
    """Gives a term its norm, once the estimate shows its edges. The rule sets the weights across them."""

    def __init__(self, observation: Observation, term: Term, added: float, mean: float | None) -> None:
        self._observation, self._term = observation, term
        # A quadratic prior allows no jump, and so must not tie opposite borders together.
        self._balance = _TIKHONOV + added * observation.inside
        self.edges: np.ndarray | None = None
        self.mean = mean

    def __call__(self, step: Step) -> None:
        if step.number != _PILOT_STEPS:
            return
        observation, rule, estimate = self._observation, self._observation.weight_rule, step.estimate
        assert rule is not None
        self.edges, normal = observation.edges(estimate)
        assert normal is not None
        across, tikhonov = rule(self.edges, balance=self._balance)
        flat = float(np.mean(rule(np.ones_like(estimate))[0])) or 1.0
        # Along a straight edge the weight stays that of a flat region, and at a corner it falls as across.
        coherence = np.minimum(np.sum(normal**2, axis=0), 1)
        ratio = 1 / np.sqrt(1 - coherence + coherence * (across / flat) ** 2 + 1e-8)
        along = across * ratio
        self.mean = self.mean or self._mean(estimate, across, along, normal) / flat or 1.0
        gain = _GAIN[0] / self.mean ** _GAIN[1]
        tikhonov = gain * tikhonov
        self._term.function = DirectedNorm(
            gain * across, gain * along, normal, ratio * tikhonov, tikhonov_across=tikhonov
        )

    def _mean(self, estimate: np.ndarray, across: np.ndarray, along: np.ndarray, normal: np.ndarray) -> float:
        """The estimate's directed norm over its plain one. Dividing by it keeps the prior's strength."""
        slopes, crop = self._observation.gradient @ estimate, self._observation.crop
        squares = np.sum(slopes**2, axis=0)
        steep = np.sum(slopes * normal, axis=0) ** 2 / (np.sum(normal**2, axis=0) + 1e-20)
        directed = np.sqrt(across**2 * steep + along**2 * np.maximum(squares - steep, 0))
        return float(crop(directed).sum() / (crop(np.sqrt(squares)).sum() or 1))


@dataclass(frozen=True)
class Directed(Preset):
    """EAHR that smooths along edges and not across them. It is where a detector or a guide pays."""

    preprocessor = "bm3d"
    edge_detector = "nonlocal"
    weight_rule = "directed"
    photons = "bounded"
    memory = 1.3
    settles = ("mean_weight",)

    fidelity: float | None = None
    mean_weight: float | None = None  # by which the weights are divided; measured by default
    max_steps: int = 200

    def __post_init__(self) -> None:
        require_positive(self, "fidelity", "mean_weight", "max_steps")

    def __call__(self, observation: Observation) -> Restoration:
        fidelity = self.fidelity or eahr_fidelity(observation)
        added = eahr_fidelity(observation) * observation.smoothness
        first = WeightedNorm(0.9, 0.1 + added * observation.inside, len(observation.axes))
        prior = Term(first, observation.gradient, 1.3 * observation.penalty + added / 2)
        weights = DirectedWeights(observation, prior, added, self.mean_weight)
        # A prior that knows the edges can take back some of what the denoiser removed.
        data = replace(observation, image=observation.image + _RAW * (observation.raw - observation.image))
        solution = observation.solve(
            Problem(data.data_term(fidelity), prior),
            reweight=weights,
            stop=observation.stop(0.4, after=_PILOT_STEPS + 4),
            max_steps=self.max_steps,
        )
        chosen = {"fidelity": fidelity, "mean_weight": weights.mean or 1.0, "added_tikhonov": added}
        return Restoration.of(solution, weights.edges, **chosen)
