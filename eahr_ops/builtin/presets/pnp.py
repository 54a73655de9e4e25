"""Plug-and-play: the chosen preprocessor in the place of a prior (Venkatakrishnan et al., 2013)."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from eahr_ops import (
    Denoiser,
    Observation,
    Preset,
    Problem,
    Restoration,
    Solution,
    Term,
    WeightedNorm,
    eahr_fidelity,
    require_positive,
)
from eahr_ops.engine import Step

_FALL = 4.0  # of the level, from the first step to the last
# Two power laws, a compromise between BM3D and FFDNet. tests/benchmarks/constants.py fits them for BM3D.
_LAST_LEVEL, _WEIGHT = (0.042, -0.45, 0.22, 0.1), (0.49, 0.3, 0.08, -0.07)
# Beyond this ratio of the noise to the mean gradient, the level and the weight follow these powers of it.
_BURIED = (3.0, -0.3, 0.6)
_AVERAGED = 3  # of the last denoised pictures


@dataclass(frozen=True)
class PlugAndPlay(Preset):
    """Any denoiser as the prior: the preprocessor, at a falling level, in turn with the data."""

    preprocessor = "bm3d"
    photons = "bounded"
    joint = True
    memory = 1.5

    steps: int = 12

    def __post_init__(self) -> None:
        require_positive(self, "steps")

    def __call__(self, observation: Observation) -> Restoration:
        fidelity = eahr_fidelity(observation)
        # A denoiser that works on small patches leaves the coarse noise, which on a smooth subject is most
        # of the error. The default's quadratic prior takes that.
        tikhonov = fidelity * observation.smoothness
        pilot = hybrid_pilot(observation, tikhonov)
        if pilot.status == "stopped":
            return Restoration.of(pilot)
        buried = math.hypot(1, observation.sigma / observation.detail / _BURIED[0])
        last = observation.power_law(*_LAST_LEVEL) * buried ** _BURIED[1]
        weight = fidelity * observation.sigma**2 * observation.power_law(*_WEIGHT) * buried ** _BURIED[2]
        penalties = weight / (last * np.geomspace(1, _FALL, self.steps)[::-1]) ** 2
        denoise = _Turning(observation)
        prior = Term(Denoiser(denoise, observation.grid, weight), penalty=penalties[0])
        data = observation.data_term(fidelity, raw=True)
        # The pilot has settled the unobserved pixels, so the data can pull at once.
        if isinstance(data, Term):
            data.penalty = 2 * fidelity * observation.strength

        terms = [data, prior]
        if tikhonov:
            smooth = WeightedNorm(0, tikhonov * observation.inside, components=len(observation.axes))
            terms.append(Term(smooth, observation.gradient, tikhonov))

        def cool(step: Step) -> None:
            prior.penalty = penalties[min(step.number, self.steps - 1)]

        solution = observation.solve(
            Problem(*terms),
            initial=pilot.estimate,
            reweight=cool,
            relaxation=1.3,
            stop=lambda step: (
                step.number == self.steps and step.residuals.change < last * math.sqrt(step.estimate.size) / 2
            ),
            max_steps=self.steps,
        )
        image = np.mean(list(denoise.answers)[-max(len(solution.history) // 4, 1) :], axis=0)
        history = pilot.history + solution.history
        return Restoration(image, solution.status, history, None, {"last_level": last})


class _Turning:
    """The denoiser, on a picture that is flipped and moved each time, so that its own grid averages out."""

    def __init__(self, observation: Observation) -> None:
        self._denoise, self._calls = observation.denoise, 0
        self.answers: deque[np.ndarray] = deque(maxlen=_AVERAGED)

    def __call__(self, image: np.ndarray, sigma: float) -> np.ndarray:
        plane, shift = (-2, -1), (3 * self._calls % 11, 5 * self._calls % 13)
        flipped = tuple(axis for bit, axis in enumerate(plane) if self._calls >> bit & 1)
        denoised = self._denoise(np.roll(np.flip(image, flipped), shift, plane), float(sigma))
        self.answers.append(np.flip(np.roll(denoised, (-shift[0], -shift[1]), plane), flipped))
        self._calls += 1
        return self.answers[-1]


def hybrid_pilot(observation: Observation, added: float = 0.0) -> Solution:
    """A first estimate: the hybrid model on the denoised data, with constant weights and `added` to α2."""
    norm = WeightedNorm(0.9, 0.1 + added * observation.inside if added else 0.1, len(observation.axes))
    data = observation.data_term(eahr_fidelity(observation))
    return observation.solve(Problem(data, Term(norm, observation.gradient, observation.penalty + added / 2)))
