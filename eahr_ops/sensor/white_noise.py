"""White noise, from the frequencies that the blur suppresses."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage, signal

from eahr_ops._compute import fft, filters
from eahr_ops._types import Array
from eahr_ops.sensor.samples import Sample

_BANDS = 12
_BY_CHANCE = 1.5


def white_noise(samples: Sequence[Sample]) -> float:
    """Over all channels. Pixels that are not usable hold no noise, so the rest count for more."""
    levels = [
        _level(plane, psf) ** 2 / max(np.count_nonzero(usable) / usable.size, 0.05)
        for sample in samples
        for plane, usable, psf in zip(sample.values, sample.usable, sample.psf, strict=True)
    ]
    return math.sqrt(np.mean(levels))


def _level(plane: Array, psf: Array) -> float:
    """A signal has no flat blocks in which the noise's colour could be measured later."""
    finest = in_stop_band(plane, psf)
    is_signal = plane.size == max(plane.shape)
    return finest * excess_in_signal(plane.ravel(), psf.ravel(), finest) if is_signal else finest


def in_stop_band(plane: Array, psf: Array) -> float:
    """σ, from the frequencies at which the blur leaves the least of the scene."""
    if min(plane.shape) == 1:
        lone = tuple(axis for axis, size in enumerate(plane.shape) if size == 1)
        plane, psf = plane.squeeze(lone), psf.squeeze(lone)
    if plane.size < 4:
        return 0.0
    axes = tuple(range(plane.ndim))
    magnitude = np.abs(fft.forward(filters.tapered(plane), axes)).ravel()
    squared_frequency = sum(grid.astype(np.float32) ** 2 for grid in fft.frequencies(plane.shape, axes))
    mtf_squared = np.abs(fft.transfer_function(psf.astype(np.float32), plane.shape, axes)) ** 2
    scene = ((mtf_squared + 1e-4) / (squared_frequency + 1e-12)).ravel()
    sample = scene[:: max(scene.size // 4001, 1) | 1]
    quiet = scene <= np.quantile(sample, min(max(0.1, 40 / scene.size), 0.5))
    return float(np.median(magnitude[quiet])) / math.sqrt(math.log(2))


def excess_in_signal(values: Array, profile: Array, finest: float) -> float:
    """How much more noise than the `finest` a resampled signal has: no scene's power rises with frequency."""
    if values.size < 256 or not finest:
        return 1.0
    length = min(values.size // 4, 256)
    frequencies, power = signal.welch(values, nperseg=length, detrend="linear", return_onesided=False)
    phases = np.exp(-2j * np.pi * np.outer(frequencies, np.arange(profile.size)))
    bands = np.minimum(np.abs(frequencies) * 2 * _BANDS, _BANDS - 1).astype(int)
    power, passed = (
        np.array(ndimage.median(one, bands, range(_BANDS))) for one in (power, np.abs(phases @ profile) ** 2)
    )
    noise = power - passed * np.minimum.accumulate(power / (passed + 1e-12))
    excess = math.sqrt(max(np.sort(noise)[-2], 0)) / finest  # the highest band is so by chance
    return excess if excess > _BY_CHANCE else 1.0
