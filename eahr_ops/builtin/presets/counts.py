"""Photon counts over a background: a Poisson likelihood, no negative light, and a prior from a pilot.

It works on the height over the background, in units of the noise there.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from eahr_ops._compute import filters
from eahr_ops._types import Array
from eahr_ops.builtin.presets.local_prior import LocalPrior
from eahr_ops.engine import Problem, Step, Term, spadmm
from eahr_ops.hooks.options import require_positive
from eahr_ops.model.lucy import Lucy
from eahr_ops.model.observation import Light, Observation
from eahr_ops.model.preset import Decision, Preset, Restoration
from eahr_ops.proximal import Bounds, PoissonLikelihood
from eahr_ops.sensor.calibration import Calibration

_MOST_PHOTONS = 1e3  # in one σ; beyond that the noise is Gaussian
_MOST_PILOT_STEPS = 150
_NOISE_FIT = 0.1  # the fall of a pixel's χ² when Richardson-Lucy's steps double, once they fit only noise
_SETTLED = 0.025
_MODEL_ERROR = 0.01  # of the light over the floor: no PSF is known better
_RESOLUTION = 0.5  # of the PSF's width; docs/results.md has the real frames at other values


@dataclass(frozen=True)
class Counts(Preset):
    """For stars and fluorescence: a photon likelihood, no negative light, and flux kept."""

    photons: ClassVar[str | None] = "modelled"
    memory: ClassVar[float] = 0.8

    tolerance: float = 1.0
    max_steps: int = 200

    def __post_init__(self) -> None:
        require_positive(self, "max_steps")
        require_positive(self, "tolerance", zero=True)

    def choose(self, calibration: Calibration) -> dict[str, Decision]:
        floor = Decision(None, "the model keeps above the background")
        *depth, down, across = (_RESOLUTION * width for width in calibration.psf_widths or (0, 0))
        width = min(down or across, across or down)  # round, and an axis of one pixel has no say
        resolution = Decision((*depth, width, width) if depth else width, "half the psf's width")
        return {**super().choose(calibration), "bounds": floor, "resolution": resolution}

    def __call__(self, observation: Observation) -> Restoration:
        light = observation.light
        assert light is not None
        heights = _Heights.of(observation, light)
        found = self._solved(observation, heights)
        estimate, model = np.maximum(found.image, heights.floor), np.empty_like(found.image)
        observation.blur.apply_into(estimate, model)
        residual = observation.crop(heights.data - model) * observation.measured
        floor = observation.crop(heights.floor)
        estimate = floor + _with_flux_kept(observation.crop(estimate) - floor, residual, observation.psf)
        return dataclasses.replace(found, image=_picture(estimate, light))

    def _solved(self, observation: Observation, heights: "_Heights") -> Restoration:
        light = observation.light
        assert light is not None
        photons = min(light.sigma / max(light.photon, 1e-30), _MOST_PHOTONS)
        pilot, pilot_steps = _pilot(observation, heights, photons)
        # A penalty suits when it is the multiplier's size, which noise sets, over that of the variable.
        brightness = max(math.sqrt(np.mean(np.square(observation.crop(pilot)), dtype=float)), 0.05)
        penalty = 0.45 * float(np.linalg.norm(observation.psf)) / brightness**0.72
        pilot += heights.floor
        prior = LocalPrior(observation, pilot, penalty)

        def tell(step: Step) -> object:
            assert observation.callback is not None
            picture = _picture(observation.crop(np.maximum(step.estimate, heights.floor)), light)
            return observation.callback(dataclasses.replace(step, estimate=picture))

        solution = spadmm(
            Problem(
                Term(_likelihood(observation, heights, photons), observation.blur, 0.045 / brightness**0.3),
                Term(_bounds(observation, light, heights.floor), penalty=penalty),
                *prior.terms,
            ),
            initial=pilot,
            reweight=prior,
            stop=_Settled(observation, heights.floor, self.tolerance * _SETTLED),
            max_steps=self.max_steps,
            callback=None if observation.callback is None else tell,
        )
        chosen = {"fidelity": observation.strength, "penalty": penalty, "pilot_steps": pilot_steps}
        return Restoration.of(solution, prior.edges, **chosen)


class _Heights(NamedTuple):
    """On the grid. `expected` is the data with less noise, and `variance` all that they may be off by."""

    data: Array
    floor: Array
    expected: Array
    variance: Array

    @classmethod
    def of(cls, observation: Observation, light: Light) -> "_Heights":
        sigma, floor = np.float32(light.sigma), np.broadcast_to(light.floor, observation.image.shape)
        smooth = filters.smooth(observation.image.astype(np.float32), 1.0, "edge")
        over = (smooth - np.maximum(floor, light.background)).clip(0)
        variance = (light.variance(smooth) + np.square(_MODEL_ERROR * over)) / sigma**2
        parts = [(one - light.background) / sigma for one in (observation.image, floor, smooth)]
        return cls(*(observation.extend(one.astype(np.float32)) for one in (*parts, variance)))


def _picture(heights: Array, light: Light) -> Array:
    return heights * np.float32(light.sigma) + np.float32(light.background)


def _likelihood(observation: Observation, heights: _Heights, photons: float) -> PoissonLikelihood:
    """Shifted so that its counts are positive, and weighted so that it has the data's variance."""
    shift = photons + max(-float(heights.floor.min()), 0) * (1 + 0.5)
    weights = (shift + np.maximum(heights.expected, heights.floor)) / heights.variance
    observed = observation.on_grid(True if observation.observed is None else observation.observed)
    saturated = None if observation.saturated is None else observation.on_grid(observation.saturated)
    return PoissonLikelihood(heights.data, observed, weights, saturated=saturated, shift=shift)


def _bounds(observation: Observation, light: Light, floor: Array) -> Bounds:
    if observation.bounds is None:
        return Bounds(floor)
    return Bounds(*(np.maximum((one - light.background) / light.sigma, floor) for one in observation.bounds))


def _pilot(observation: Observation, heights: _Heights, photons: float) -> tuple[Array, int]:
    """The light over the floor, by accelerated Richardson-Lucy.

    It runs until it gains no more on the lit pixels than fitting noise would.
    """
    data = np.empty_like(heights.data)
    observation.blur.apply_into(heights.floor, data)
    smooth = heights.expected - data
    np.subtract(heights.data, data, out=data)
    lit = observation.on_grid(observation.measured) & (smooth > 2)
    weights = lit / (heights.variance * np.float32(int(lit.sum()) or 1))
    light, trust = observation.light, None
    if light is not None and light.stated is not None:
        trust = ((1 + heights.expected.clip(0) / np.float32(photons)) / heights.variance).clip(0, 1)
    lucy, misfits = Lucy(observation, data, min(photons, 3.0), weights, trust), []
    steps = lucy.steps(np.maximum(filters.smooth(smooth, 2.0), 0) + np.float32(0.3), is_accelerated=True)
    while True:
        estimate = next(steps)
        misfits.append(lucy.misfit)
        count = len(misfits)
        fits_noise = count >= 5 and misfits[(count - 1) // 2] - misfits[-1] < _NOISE_FIT
        if fits_noise or count == _MOST_PILOT_STEPS:
            return estimate, count


class _Settled:
    """Stops once ten steps change the picture by less than `share` of its light. The margin may drift on."""

    def __init__(self, observation: Observation, floor: Array, share: float) -> None:
        self._observation, self._floor, self._share = observation, floor, share
        self._before: Array | None = None

    def __call__(self, step: Step) -> bool:
        if step.number % 10 or step.number < 20:
            return False
        before, now = self._before, self._observation.crop(step.estimate - self._floor)
        self._before = now
        if before is None:
            return False
        before -= now
        change, light = (float(np.mean(np.square(one), dtype=float)) for one in (before, now))
        return change <= self._share**2 * max(light, 1)


def _with_flux_kept(estimate: Array, residual: Array, psf: Array) -> Array:
    """Give each neighbourhood, about as wide as an aperture, the light that the data have there.

    Noise can only add light to an empty sky. So faint values take the correction, and stars hardly change.
    """
    width = 0.75 * float(np.sum(psf**2)) ** (-1 / max(sum(size > 1 for size in estimate.shape), 1))
    shares = np.minimum(estimate, np.float32(5)) + np.float32(0.02)
    rates = filters.smooth(residual, width, "reflect") / filters.smooth(shares, width, "reflect")
    return np.maximum(estimate + rates * shares, 0)
