"""Photon counts over a background: a Poisson likelihood, no negative light, and a prior from a pilot.

It works on the height over the background, in units of the noise there.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from eahr_ops import (
    Bounds,
    Calibration,
    Decision,
    Light,
    Observation,
    Preset,
    Problem,
    Restoration,
    Term,
    filters,
    require_positive,
    spadmm,
)
from eahr_ops.builtin.presets.counted import Counted, in_sigmas, likelihood_of, pilot_of
from eahr_ops.builtin.presets.local_prior import LocalPrior
from eahr_ops.engine import Step

_SETTLED = 0.016  # and more for bright light, which drifts on without getting better
_FIRST_LOOK = 25, 20  # steps, in a plane and in a volume; faint stars take that long to get their flux
_ROUND = 1.25  # pixels at half maximum; a narrower star changes its shape with its place in the pixel


@dataclass(frozen=True)
class Counts(Preset):
    """For stars and fluorescence: a photon likelihood, no negative light, and flux kept."""

    photons = "modelled"
    memory = 0.8

    tolerance: float = 1.0
    max_steps: int = 200

    def __post_init__(self) -> None:
        require_positive(self, "max_steps")
        require_positive(self, "tolerance", zero=True)

    def choose(self, calibration: Calibration) -> dict[str, Decision]:
        floor = Decision(None, "the model keeps above the background")
        chosen = {**super().choose(calibration), "bounds": floor}
        if np.count_nonzero(widths := calibration.psf_widths) < 2:  # a spectrum's lines are no points
            return chosen
        *depth, down, across = (min(width / 2, max(width / 3, _ROUND)) for width in widths)
        width = min(down or across, across or down)  # ignore an axis of one pixel
        value = (*depth, width, width) if depth else width
        return chosen | {"resolution": Decision(value, "a third to a half of the psf's width")}

    def __call__(self, observation: Observation) -> Restoration:
        light = observation.light
        assert light is not None
        floor = observation.extend(in_sigmas(np.broadcast_to(light.floor, observation.image.shape), light))
        found = self._solved(observation, light, floor)
        model = observation.blur.apply(estimate := np.maximum(found.image, floor))
        residual = (in_sigmas(observation.image, light) - observation.crop(model)) * observation.measured
        over = _with_flux_kept(observation.crop(estimate - floor), residual, observation.psf)
        return replace(found, image=_picture(observation.crop(floor) + over, light))

    def _solved(self, observation: Observation, light: Light, floor: np.ndarray) -> Restoration:
        data = Counted.of(observation, light, floor)
        pilot, pilot_steps = pilot_of(observation, data, floor)
        likelihood = likelihood_of(observation, data, floor)
        del data  # the likelihood has its own copy, and a volume's is large
        # The best penalty is about ‖multiplier‖ / ‖variable‖. Noise sets the first, and light the second.
        brightness = max(math.sqrt(np.mean(np.square(observation.crop(pilot)), dtype=float)), 0.05)
        penalty = 0.45 * float(np.linalg.norm(observation.psf)) / brightness**0.72
        pilot += floor
        prior = LocalPrior(observation, pilot, penalty)

        def tell(step: Step) -> object:
            assert observation.callback is not None
            picture = _picture(observation.crop(np.maximum(step.estimate, floor)), light)
            return observation.callback(replace(step, estimate=picture))

        solution = spadmm(
            Problem(
                Term(likelihood, observation.blur, 0.045 / brightness**0.3),
                Term(_bounds(observation, light, floor), penalty=penalty),
                *prior.terms,
            ),
            initial=pilot,
            reweight=prior,
            stop=_Settled(observation, floor, self.tolerance * _SETTLED * max(brightness, 1) ** 0.1),
            max_steps=self.max_steps,
            callback=None if observation.callback is None else tell,
            device=observation.device,
        )
        chosen = {"fidelity": observation.strength, "penalty": penalty, "pilot_steps": pilot_steps}
        return Restoration.of(solution, prior.edges, **chosen)


def _picture(heights: np.ndarray, light: Light) -> np.ndarray:
    return heights * np.float32(light.sigma) + np.float32(light.background)


def _bounds(observation: Observation, light: Light, floor: np.ndarray) -> Bounds:
    if observation.bounds is None:
        return Bounds(floor)
    return Bounds(
        *(np.maximum((bound - light.background) / light.sigma, floor) for bound in observation.bounds)
    )


class _Settled:
    """Stops once five steps change the picture by less than `share` of its light. The margin may drift on."""

    def __init__(self, observation: Observation, floor: np.ndarray, share: float) -> None:
        self._observation, self._floor, self._share = observation, observation.crop(floor), share
        self._before: np.ndarray | None = None

    def __call__(self, step: Step) -> bool:
        if step.number % 5 or step.number < _FIRST_LOOK[step.estimate.ndim > 2]:
            return False
        before, now = self._before, self._observation.crop(step.estimate) - self._floor
        self._before = now
        if before is None:
            return False
        before -= now
        change, light = (float(np.mean(np.square(values), dtype=float)) for values in (before, now))
        return change <= self._share**2 * max(light, 1)


def _with_flux_kept(estimate: np.ndarray, residual: np.ndarray, psf: np.ndarray) -> np.ndarray:
    """Give each neighbourhood, about as wide as an aperture, the light that the data have there.

    Noise can only add light to an empty sky. So faint values take the correction, and stars hardly change.
    """
    width = 0.75 * float(np.sum(psf**2)) ** (-1 / max(sum(size > 1 for size in estimate.shape), 1))
    shares = np.minimum(estimate, np.float32(5)) + np.float32(0.02)
    rates = filters.smooth(residual, width, "reflect") / filters.smooth(shares, width, "reflect")
    return np.maximum(estimate + rates * shares, 0)
