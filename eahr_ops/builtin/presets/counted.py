"""The data of the preset `counts`: their variance, their likelihood, and a pilot that fits them."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from eahr_ops import Light, Observation, PoissonLikelihood, filters, psf
from eahr_ops.arrays import to_host
from eahr_ops.engine import Lucy

_MOST_PHOTONS = 1e3  # in one σ; beyond that the noise is Gaussian
# Once Richardson-Lucy fits only noise, doubling its steps lowers a pixel's χ² by less than this.
_NOISE_FIT = 0.16
_POOR_FIT = 5.0  # a χ² above this is mostly the model's error, and the limit grows in proportion
_MODEL_ERROR = 0.01  # of the light over the floor: no PSF is known better


class Counted(NamedTuple):
    """On the grid. `expected` are the `values` with less noise, and `variance` allows for the model."""

    values: np.ndarray
    expected: np.ndarray
    variance: np.ndarray
    photons: float  # in one σ
    is_stated: bool

    @classmethod
    def of(cls, observation: Observation, light: Light, floor: np.ndarray) -> "Counted":
        smooth = filters.smooth(observation.image.astype(np.float32), 1.0, "edge")
        expected = observation.extend(in_sigmas(smooth, light))
        variance = observation.extend(light.variance(smooth) / np.float32(light.sigma**2))
        variance += np.square(_MODEL_ERROR * (expected - floor.clip(0)).clip(0))
        photons = min(light.sigma / max(light.photon, 1e-30), _MOST_PHOTONS)
        values = observation.extend(in_sigmas(observation.image, light))
        return cls(values, expected, variance, photons, light.stated is not None)


def in_sigmas(values: np.ndarray, light: Light) -> np.ndarray:
    """The height over the background, in units of the noise there."""
    return (values - light.background).astype(np.float32) / np.float32(light.sigma)


def masks_on_grid(observation: Observation) -> tuple[np.ndarray, np.ndarray | None]:
    """The observed pixels and the saturated ones."""
    observed = observation.on_grid(True if observation.observed is None else observation.observed)
    return observed, None if observation.saturated is None else observation.on_grid(observation.saturated)


def likelihood_of(observation: Observation, data: Counted, floor: np.ndarray) -> PoissonLikelihood:
    """Shifted so that its counts are positive, and weighted so that it has the data's variance."""
    shift = data.photons + 1.5 * max(-float(floor.min()), 0)
    weights = (shift + np.maximum(data.expected, floor)) / data.variance
    observed, saturated = masks_on_grid(observation)
    return PoissonLikelihood(data.values, observed, weights, saturated=saturated, shift=shift)


def pilot_of(observation: Observation, data: Counted, floor: np.ndarray) -> tuple[np.ndarray, int]:
    """The light over the floor, by accelerated Richardson-Lucy.

    It runs until it gains no more on the fine detail of the lit pixels than fitting noise would.
    """
    under = observation.blur.apply(floor)
    smooth = data.expected - under
    trust: np.ndarray | None = None
    noise: np.ndarray | float = 1.0
    if data.is_stated:
        trust = ((1 + data.expected.clip(0) / np.float32(data.photons)) / data.variance).clip(0, 1)
        noise = filters.smooth(trust, 1.0) ** -0.5
        trust /= ndimage.maximum_filter(trust, 5)  # or a noisy region would lag behind
    lit = observation.on_grid(observation.measured) & (smooth > 2 * noise)
    weights = lit / (data.variance * np.float32(int(lit.sum()) or 1))
    observed, saturated = masks_on_grid(observation)
    lucy = Lucy(
        observation.blur,
        observation.on_device(data.values - under),
        min(data.photons, 3.0),
        observed,
        saturated=saturated,
        trust=trust,
        weights=weights,
        lag=round(psf.widths(observation.psf)[-1]),
    )
    misfits = []
    steps = lucy.steps(np.maximum(filters.smooth(smooth, 2.0), 0) + np.float32(0.3), is_accelerated=True)
    while True:
        estimate = next(steps)
        misfits.append(lucy.misfit)
        count = len(misfits)
        gain = misfits[(count - 1) // 2] - misfits[-1]
        if count >= 5 and not gain > _NOISE_FIT * max(misfits[-1] / _POOR_FIT, 1):
            return to_host(estimate), count
