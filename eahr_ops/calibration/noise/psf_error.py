"""Whether the blur is the given PSF at another size or angle, by Whittle's likelihood."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from eahr_ops._compute import fft
from eahr_ops._types import Array
from eahr_ops.calibration.noise.periodogram import Periodogram
from eahr_ops.calibration.noise.spectra import Spectra, scene_terms

_LEAST_GAIN = 30.0  # in log-likelihood
_RIDGE = 3.0  # keeps the scene's spectrum near its first fit


@dataclass(frozen=True)
class PsfError:
    size: float = 1.0  # of the blur, over that of the PSF
    degrees: float = 0.0  # counter-clockwise

    def of(self, table: Array, width: int, radius: Array, angle: Array) -> Array:
        """The stretched PSF's values, from the PSF's on the real FFT's grid for a picture of `width`."""
        turned = angle + math.radians(self.degrees)
        down, across = (self.size * radius * wave(turned) for wave in (np.sin, np.cos))
        across = (across + 0.5) % 1 - 0.5
        places = np.where(across < 0, -down, down) * len(table), np.minimum(abs(across) * width, width // 2)
        values = ndimage.map_coordinates(table, places, order=1, mode="grid-wrap")
        return np.where(across < 0, values.conj(), values)

    def transfer(self, psf: Array, radius: Array, angle: Array) -> Array:
        """About the centroid, since a shift of the whole picture is no misfit."""
        side = max(128, 8 * max(psf.shape))
        centroid = np.subtract(ndimage.center_of_mass(psf), np.array(psf.shape) // 2)
        down, across = fft.frequencies((side, side), (0, 1))
        shift = down * centroid[0] + across * centroid[1]
        table = fft.transfer_function(psf, (side, side), (0, 1)) * np.exp(2j * np.pi * shift)
        return self.of(table, side, radius, angle)


def likeliest_psf_error(periodogram: Periodogram, fit: Spectra) -> PsfError | None:
    """None if no other size or angle is clearly better than the PSF's own."""
    chosen = periodogram.some[0]
    chosen = chosen[periodogram.radius[chosen] < 0.36]  # past this, a stretched PSF's spectrum folds over
    radius, angle = periodogram.radius[chosen], periodogram.angle[chosen]
    power, envelope = periodogram.power[0, chosen] + 1e-18, periodogram.envelope[chosen]
    scene, errors = fit.scene(radius, angle), fit.errors(radius, angle)
    terms = scene_terms(radius, angle)
    share = 1 - errors / (scene * envelope + errors)
    # The scene's spectrum is fitted anew for each trial, by two steps with one fixed curvature.
    step = np.linalg.inv(terms.T @ (terms * share[:, None] ** 2) + _RIDGE * np.eye(terms.shape[1]))
    table = periodogram.tables[0] + 0.02 * periodogram.tables[1]

    bias = special.digamma(periodogram.segments) - math.log(periodogram.segments)  # of its logarithm

    def cost_of(mtf_squared: Array) -> float:
        change = np.zeros(len(step))
        for turn in range(4):
            signal = mtf_squared * scene * np.exp(terms @ change)
            gap = np.log(power / (signal + errors))
            last, score = change, gap - bias if turn == 0 else 0.7 * np.expm1(np.minimum(gap, 2.5))
            change = change + step @ (terms.T @ (score * signal / (signal + errors)) - _RIDGE * change)
        capped = np.minimum(gap, 2.5)  # a texture's peak counts only by its logarithm
        whittle = np.exp(capped) * (1 + gap - capped) - gap
        return float(whittle.sum() + _RIDGE * last @ last / 2)

    @functools.cache
    def cost(psf_error: PsfError) -> float:
        return cost_of(psf_error.of(table, periodogram.shape[1], radius, angle)) + abs(psf_error.degrees)

    best = min((PsfError(size) for size in np.geomspace(0.6, 1 / 0.6, 31)), key=cost)
    turned = min((PsfError(1, degrees) for degrees in range(-21, 22, 3)), key=cost)
    best = min((best, turned), key=cost)
    for _ in range(2):
        best = min((PsfError(best.size, best.degrees + more) for more in (0, -4, -1.5, 1.5, 4)), key=cost)
        sizes = (best.size * more for more in (1, 0.96, 0.985, 1.015, 1.04))
        best = min((PsfError(size, best.degrees) for size in sizes), key=cost)
    # It also has to beat the PSF as it is, with errors of no particular shape.
    rival = min(cost(PsfError()), cost_of(periodogram.mtf_squared[chosen] + fit.misfit(radius) * envelope))
    return best if rival - cost(best) > _LEAST_GAIN else None
