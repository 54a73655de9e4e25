"""The highest quality that we reach: four priors, blended by what kind of picture it is."""

import math
from dataclasses import dataclass, replace
from functools import partial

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
    tv_fidelity,
)
from eahr_ops.arrays import to_host
from eahr_ops.builtin.network_detector import NetworkDetector
from eahr_ops.builtin.presets.learned import Learned
from eahr_ops.builtin.presets.pnp import hybrid_pilot
from eahr_ops.builtin.presets.stationary import fitted_wiener
from eahr_ops.denoise import Groups, from_opponent, to_opponent
from eahr_ops.engine import Step

_IN_PILOT, _IN_RESULT = 0.85, 0.35  # the shares of `learned`
# The knots of the ramps that set the shares. tests/benchmarks/constants.py fits them.
_STEEP, _KEPT, _SMOOTH, _BURIED = (0.88, 0.96), (0.62, 0.74), (1.05, 1.35), (12.0, 21.0, 40.0)


@dataclass(frozen=True)
class Best(Preset):
    """The highest quality: patch groups and `learned`; or a flat or smooth prior, where that suits."""

    preprocessor = "bm3d"
    photons = "bounded"
    joint = True
    memory = 1.5
    settles = ("flat_share", "smooth_share")

    steps: int = 8
    level: float = 1.0
    flat_share: float | None = None
    smooth_share: float | None = None

    def __post_init__(self) -> None:
        require_positive(self, "steps", "level")
        if not all(0 <= (share or 0) <= 1 for share in (self.flat_share, self.smooth_share)):
            raise ValueError("flat_share and smooth_share must lie from 0 to 1")

    def __call__(self, observation: Observation) -> Restoration:
        pilot = hybrid_pilot(observation)
        if pilot.status == "stopped":
            return Restoration.of(pilot)
        learned, has_learned = _learned(observation)
        textured = self._textured(observation, _blend(pilot.estimate, learned, has_learned * _IN_PILOT))
        image = observation.crop(_blend(textured.estimate, learned, has_learned * _IN_RESULT))
        solves, flat_share, smooth_share = [pilot, textured], self.flat_share, self.smooth_share

        if flat_share != 0 and textured.status != "stopped":
            solves.append(flat := _piecewise_flat(observation, textured.estimate))
            flat_share = flat_share or _flatness(observation, flat.estimate, textured.estimate)
            image = _blend(image, observation.crop(flat.estimate), flat_share)
        if smooth_share != 0 and solves[-1].status != "stopped":
            smooth, smoothness = _smooth(observation, pilot.estimate)
            smooth_share = smooth_share or smoothness * max(1 - 2 * (flat_share or 0), 0)
            image = _blend(image, smooth, smooth_share)

        shown = solves[1:] if flat_share else [textured]
        is_settled = pilot.status == "converged" and all(
            _has_settled(observation, solution) for solution in shown
        )
        status = "stopped" if solves[-1].status == "stopped" else "converged" if is_settled else "step_limit"
        shares = {"flat_share": flat_share or 0, "smooth_share": smooth_share or 0}
        return Restoration(image, status, [step for solve in solves for step in solve.history], None, shares)

    def _textured(self, observation: Observation, pilot: np.ndarray) -> Solution:
        """Plug-and-play steps on the raw data, with a falling level."""
        fidelity = eahr_fidelity(observation)  # any weight would do; at this one the bounds' penalty is right
        last = self.level * observation.power_law(0.017, -0.45, 0.22, 0.1)
        levels = np.geomspace(6, 1, self.steps + 1) * last
        weights = np.geomspace(1, 1.37, self.steps + 1) * observation.power_law(0.38, 0.08, 0.08, -0.07)
        weights *= fidelity * observation.sigma**2
        denoiser = Denoiser(GroupShrinker(pilot, observation.axes[0] == 1), observation.grid, weights[0])
        data = observation.data_term(fidelity, raw=True)
        prior = Term(denoiser, penalty=weights[0] / levels[0] ** 2)
        # The pilot has settled the unobserved pixels, so the data can pull at once.
        if isinstance(data, Term):
            data.penalty = fidelity * observation.strength

        def cool(step: Step) -> None:
            denoiser.weight = weights[step.number]
            prior.penalty = weights[step.number] / levels[step.number] ** 2

        return observation.solve(
            Problem(data, prior), initial=pilot, reweight=cool, stop=lambda _: False, max_steps=self.steps
        )


class GroupShrinker:
    """A denoiser that learns each group's basis from its own last answer. Blocks are matched once."""

    def __init__(self, pilot: np.ndarray, is_colour: bool) -> None:
        self._is_colour = is_colour
        self._pilot = self._planes(pilot)
        self._gains = (0.87, 1.25, 1.25) if len(self._pilot) == 3 else (1.0,) * len(self._pilot)
        self._groups = [Groups(plane, size=32, step=4, reach=20) for plane in self._pilot[0]]

    def _planes(self, image: np.ndarray) -> np.ndarray:
        """(channels, depth, rows, columns), with luminance first."""
        channels = to_opponent(image) if self._is_colour else image[None]
        return channels.reshape(len(channels), -1, *image.shape[-2:])

    def __call__(self, image: np.ndarray, level: float) -> np.ndarray:
        noisy = self._planes(image)
        self._pilot = _blend(self._pilot, noisy, 0.13)  # lets detail back in that an earlier step removed
        for channel, depth in np.ndindex(noisy.shape[:2]):
            at, variance = (channel, depth), (self._gains[channel] * level) ** 2
            self._pilot[at] = self._groups[depth].low_rank(noisy[at], self._pilot[at], variance)
        return from_opponent(self._pilot).reshape(image.shape)


def _learned(observation: Observation) -> tuple[np.ndarray, bool]:
    """The estimate of the preset `learned`, whose errors differ from those of the patches; if it has one."""
    if len(observation.axes) > 2 or observation.image.shape[-2] == 1:
        return observation.start, False
    raw = replace(observation, image=observation.raw, edge_detector=NetworkDetector(), callback=None)
    return to_host(Learned()(raw).image), True


def _has_settled(observation: Observation, solution: Solution) -> bool:
    """For a solve of a fixed length: whether its last step hardly shows."""
    return solution.history[-1].change <= observation.stop(3).tolerance * math.sqrt(solution.estimate.size)


def _blend(first: np.ndarray, second: np.ndarray, share: float) -> np.ndarray:
    return first + share * (second - first)


def _gradient(observation: Observation, image: np.ndarray) -> np.ndarray:
    """|∇u|, as the root mean square over the channels."""
    gradients = (observation.gradient @ image).reshape(-1, *image.shape[observation.axes[0] :])
    return np.sqrt(np.mean(gradients**2, axis=0) * len(observation.axes))


def _piecewise_flat(observation: Observation, pilot: np.ndarray) -> Solution:
    """Re-weighted TV, which tends to a logarithmic cost: few edges, each at its full height."""
    channels = math.prod(observation.grid[: observation.axes[0]])
    norm = WeightedNorm(components=channels * len(observation.axes))

    def weigh(image: np.ndarray) -> None:
        norm.set_weights(channels**0.5 / (1 + _gradient(observation, image) / (12 * observation.detail)))

    def reweight(step: Step) -> None:
        if step.number % 5 == 0:
            weigh(step.estimate)

    weigh(pilot)
    data = observation.data_term(0.2 * tv_fidelity(observation), raw=True)
    problem = Problem(data, observation.gradient_term(norm))
    return observation.solve(problem, initial=pilot, reweight=reweight, stop=lambda _: False, max_steps=50)


def _flatness(observation: Observation, flat: np.ndarray, textured: np.ndarray) -> float:
    """Steep edges hold nearly all of a piecewise-flat picture's gradient, and less of a photograph's."""
    frame = tuple(map(slice, observation.image.shape[observation.axes[0] :]))
    gradient = _gradient(observation, flat)[frame]
    steep = gradient[gradient > 8 * observation.detail].sum() / (gradient.sum() or 1)
    # Low for print, whose thin strokes are lost.
    kept = gradient.sum() / (_gradient(observation, textured)[frame].sum() or 1)
    return float(np.interp(steep, _STEEP, (0, 0.8)) * np.interp(kept, _KEPT, (0, 1)))


def _smooth(observation: Observation, pilot: np.ndarray) -> tuple[np.ndarray, float]:
    """The fitted Wiener estimate, and the share that it deserves."""
    first, known = observation.axes[0], observation.measured
    guess = np.where(known, observation.image, observation.crop(observation.blur @ pilot))
    sigma = observation.sigma / observation.strength**0.5
    planes = [
        array.reshape(-1, *array.shape[first:]) for array in (observation.raw, guess, known, observation.psf)
    ]
    wraps = observation.boundary == "periodic"
    answers = list(map(partial(fitted_wiener, sigma=sigma, wraps=wraps), *planes))
    noisiness = sigma / observation.detail
    # A subject is smooth if a linear filter expects to leave little error for its noise and contrast,
    # or if the noise has buried its edges.
    roughness = math.sqrt(np.mean([error for _, error in answers])) / sigma * noisiness**0.8
    share = max(np.interp(roughness, _SMOOTH, (0.9, 0)), np.interp(noisiness, _BURIED, (0, 0.65, 0.9)))
    return np.reshape([estimate for estimate, _ in answers], observation.image.shape), float(share)
