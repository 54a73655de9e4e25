"""How well a picture's power spectrum agrees with the PSF and the noise level that it is restored with.

This is a second, stiffer fit than that of `spectra.py`, whose freedom would absorb the very errors that a
check has to see.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from eahr_ops._compute import filters, stats
from eahr_ops._compute.windows import spread_evenly
from eahr_ops._types import Array
from eahr_ops.calibration.noise.periodogram import Periodogram
from eahr_ops.calibration.samples import Sample
from eahr_ops.psf.kernels import rms_radius

_SIZES = (1.0, 0.75, 0.5, 0.0)  # of the blur, over that of the PSF
_SIDES, _SEGMENTS = {1: 256, 2: 64, 3: 32}, {1: 16, 2: 16, 3: 3}
_FREQUENCIES = 1200
_PEAK = 4.0  # a texture's peak above this many times the model counts only by its logarithm
# The noise's level and fall; the scene's level, its exponent, and how it varies with direction.
_LOWEST = np.array([-99, -2.5, -99, -3.6, -1.5, -1.5, -1.5, -1.5])
_HIGHEST = np.array([99, 0, 99, 0, 1.5, 1.5, 1.5, 1.5])
_RIDGE = np.array([1e-3] * 4 + [1e-2] * 4)


class Agreement(NamedTuple):
    """What the spectrum says of the PSF and the noise. Both are 0 where the picture is too small to tell.

    Attributes
    ----------
    milder_blur
        How much likelier a smaller PSF, or none, makes the spectrum: Whittle's log-likelihood for each
        frequency. It is negative if the spectrum bears the PSF out.
    noise_floor
        The level of noise that the picture has at the least, on the scale of an `Observation`.
    """

    milder_blur: float = 0.0
    noise_floor: float = 0.0


def measure_agreement(samples: Sequence[Sample], sigma: float, is_counted: bool) -> Agreement:
    pictures, usable, psf = _segments(samples)
    if not pictures:
        return Agreement()
    spectrum = Periodogram(pictures, usable, psf[None], 0.0)
    chance = 1 / np.maximum(spectrum.radius, 0.13) ** (1.5 * (psf.ndim == 3))  # a volume has few low ones
    chosen = np.random.default_rng(0).random(chance.size) < chance * _FREQUENCIES / chance.sum()
    power, radius, angle = spectrum.power[0, chosen], spectrum.radius[chosen], spectrum.angle[chosen]
    blurs = np.array([spectrum.smeared(_shrunk(psf, size)[None])[chosen] for size in _SIZES]) + 1e-9
    # With the noise added once more, the odd spectrum of resampled or compressed noise counts for little.
    costs, scenes = _fitted(power + sigma**2 + 1e-14, blurs, radius, angle)
    quiet = scenes[0] <= np.quantile(scenes[0], 0.2)
    bias = special.gammaincinv(spectrum.segments, 0.5) / spectrum.segments  # of a median
    floor = math.sqrt(max(np.median(power[quiet]) / bias - 2 * np.median(scenes[0][quiet]), 0))
    if is_counted:  # its σ is that of the background, and the light brings more
        gray = _luminance(samples[0])[tuple(slice(0, 256) for _ in samples[0].values.shape[1:])]
        smooth = filters.smooth(gray, 2, "edge")
        floor = min(floor, stats.quick_noise(np.where(smooth <= np.quantile(smooth, 0.1), gray, np.nan)))
    return Agreement(float(costs[0] - costs[1:].min()), floor)


def _luminance(sample: Sample, window: tuple[slice, ...] = ()) -> Array:
    """Scaled so that white noise keeps its level."""
    return sample.values[:, *window].sum(axis=0) / math.sqrt(len(sample.values))


def _segments(samples: Sequence[Sample]) -> tuple[list[Array], list[Array], Array]:
    """The few parts with the most contrast, where they are usable, and the PSF; without axes of length 1."""
    whole, psf = samples[0].values.shape[1:], samples[0].psf.mean(axis=0)
    lone = tuple(axis for axis, size in enumerate(whole) if size == 1)
    psf = psf.squeeze(lone)
    is_sparse = not samples[0].usable.all(axis=0).any()  # as a mosaic, whose filled gaps pass for noise
    if is_sparse or math.prod(whole) < 256 or min(size for size in whole if size > 1) < 8:
        return [], [], psf
    side = _SIDES[psf.ndim] * (2 if psf.ndim < 3 and rms_radius(psf) > 12 else 1)
    windows: list[Any] = spread_evenly(whole, [side] * len(whole), 8)
    found = sorted(itertools.product(samples, windows), key=lambda pair: -np.ptp(pair[0].values[0, *pair[1]]))
    found = found[: _SEGMENTS[psf.ndim]]
    pictures = [_luminance(*segment).squeeze(lone)[None] for segment in found]
    return pictures, [sample.usable[:, *window].all(axis=0).squeeze(lone) for sample, window in found], psf


def _shrunk(psf: Array, size: float) -> Array:
    for axis, taps in enumerate(psf.shape):
        places = np.arange(taps) - taps // 2
        shares = np.maximum(1 - np.abs(places[:, None] - size * places), 0)
        psf = np.moveaxis(np.einsum("ij,j...->i...", shares, np.moveaxis(psf, axis, 0)), 0, axis)
    return psf


def _fitted(power: Array, blurs: Array, radius: Array, angle: Array) -> tuple[Array, Array]:
    """Under each squared MTF, the cost and the blurred scene of a power law in noise; by Fisher scoring."""
    ones, octave = np.ones_like(radius), np.log(radius / 0.1)
    waves = [wave(order * angle) for order in (2, 4) for wave in (np.cos, np.sin)]
    terms = np.array([ones, 4 * (radius - 0.35), ones, octave, *waves])
    weights, low = np.zeros((len(blurs), len(terms))), radius <= np.quantile(radius, 0.03)
    weights[:, 0], weights[:, 3] = np.log(np.quantile(power, 0.15)), -2
    weights[:, 2] = np.log(np.mean((power * np.exp(2 * octave) / blurs)[:, low], axis=1))
    for _ in range(9):
        noise = np.exp(np.einsum("bi,in->bn", weights[:, :2], terms[:2]))
        scene = blurs * np.exp(np.einsum("bi,in->bn", weights[:, 2:], terms[2:]))
        ratio, share = power / (noise + scene), (scene / (noise + scene))[:, None]
        jacobian = np.concatenate([terms[:2] * (1 - share), terms[2:] * share], axis=1)
        score = np.einsum("bin,bn->bi", jacobian, np.minimum(ratio, _PEAK) - 1) / len(power)
        is_stuck = np.where(score < 0, weights <= _LOWEST, weights >= _HIGHEST)
        fisher = np.einsum("bin,bjn->bij", jacobian, jacobian) / len(power)
        fisher += (_RIDGE + 1e6 * is_stuck)[..., None] * np.eye(len(terms))
        step = np.linalg.solve(fisher, score[..., None])[..., 0]
        weights = np.clip(weights + step.clip(-1.5, 1.5), _LOWEST, _HIGHEST)
    capped = np.minimum(ratio, _PEAK)
    return np.mean(capped + _PEAK * np.log(ratio / capped) - np.log(ratio), axis=1), scene
