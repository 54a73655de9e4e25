"""Grain: give the residual back, as radio astronomers add it to CLEAN's model.

A prior that flattens noise also flattens faint detail, and leaves it in the residual f − A u. A Wiener filter
sharpens that, and its gain on white noise sets how much of the input's grain comes back too.
"""

from dataclasses import replace

import numpy as np
from scipy import fft, optimize

from eahr_ops._compute.fft import LinearFilters, reblurred
from eahr_ops._types import Array
from eahr_ops.pipeline.tile.prepare import Prepared
from eahr_ops.pipeline.tile.solve import Solved

_LARGEST = 3.0  # times the noise; a larger residual is a highlight or an error of the PSF, and would ring


def add_residual(tile: Prepared, solved: Solved, grain: float) -> Solved:
    """Only its luminance, which holds the detail. Chroma holds mostly blotches."""
    sharp = np.mean([answer.image for answer in solved.answers], axis=0)
    psf = np.mean([beam.psf for beam in solved.beams], axis=0)
    calibration, model = tile.calibration, reblurred(sharp, psf)
    limit = _LARGEST * calibration.noise.equivalent
    residual = (tile.raw.mean(axis=0) - model).clip(-limit, limit) * (tile.observed & ~tile.saturated).all(0)
    # In the stored values: in linear light, the grain of a bright area would turn a dark one beside it black.
    residual = calibration.to_units(model + residual) - calibration.to_units(model)
    linear_filters = LinearFilters(psf, residual.shape, "constant")
    detail = linear_filters.wiener(residual / calibration.scale, _damping(psf, grain))
    stored = (calibration.to_units(answer.image) + calibration.scale * detail for answer in solved.answers)
    pairs = zip(solved.answers, map(calibration.to_scale, stored), strict=True)
    return solved._replace(answers=[replace(answer, image=image) for answer, image in pairs])


def _damping(psf: Array, noise_gain: float) -> float:
    """The ε at which conj(H) / (|H|² + ε) makes white noise grow by `noise_gain`."""
    # On a grid of the PSF's own, so that all tiles get the same filter.
    mtf_squared = np.abs(fft.fftn(psf, [taps + 32 * (taps > 1) for taps in psf.shape])) ** 2

    def mismatch(log_damping: float) -> float:
        return np.log(np.mean(mtf_squared / (mtf_squared + np.exp(log_damping)) ** 2) / noise_gain**2) ** 2

    return np.exp(optimize.minimize_scalar(mismatch, bounds=(-16, 10)).x)
