"""Grain: give the residual back, as radio astronomers add it to CLEAN's model.

A prior that flattens noise also flattens faint detail, and leaves it in the residual f − A u. A Wiener filter
sharpens that, and its gain on white noise sets how much of the input's grain comes back too.
"""

import dataclasses

import numpy as np
from scipy import fft, optimize

from eahr_ops._compute.wiener import LinearFilters
from eahr_ops._types import Array
from eahr_ops.pipeline.tile.signs import reblurred
from eahr_ops.pipeline.tile.task import Work

_LARGEST = 3.0  # times the noise; a larger residual is a highlight or an error of the PSF, and would ring


def add_residual(work: Work) -> None:
    """Only its luminance, which holds the detail. Chroma holds mostly blotches."""
    if not (work.recipe.grain and work.channels):
        return
    sharp = np.mean([answer.image for answer in work.answers], axis=0)
    psf = np.mean([beam.psf for beam in work.beams], axis=0)
    calibration, model = work.calibration, reblurred(sharp, psf)
    limit = _LARGEST * calibration.noise.equivalent
    residual = (work.raw.mean(axis=0) - model).clip(-limit, limit) * (work.observed & ~work.saturated).all(0)
    # In the stored values: in linear light, the grain of a bright area would turn a dark one beside it black.
    residual = calibration.to_units(model + residual) - calibration.to_units(model)
    linear_filters = LinearFilters(psf, residual.shape, "constant")
    detail = linear_filters.wiener(residual / calibration.scale, _damping(psf, work.recipe.grain))
    for at, answer in enumerate(work.answers):
        image = calibration.to_scale(calibration.to_units(answer.image) + calibration.scale * detail)
        work.answers[at] = dataclasses.replace(answer, image=image)


def _damping(psf: Array, noise_gain: float) -> float:
    """The ε at which conj(H) / (|H|² + ε) makes white noise grow by `noise_gain`."""
    # On a grid of the PSF's own, so that all tiles get the same filter.
    mtf_squared = np.abs(fft.fftn(psf, [taps + 32 * (taps > 1) for taps in psf.shape])) ** 2

    def mismatch(log_damping: float) -> float:
        return np.log(np.mean(mtf_squared / (mtf_squared + np.exp(log_damping)) ** 2) / noise_gain**2) ** 2

    return np.exp(optimize.minimize_scalar(mismatch, bounds=(-16, 10)).x)
