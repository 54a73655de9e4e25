"""White noise, from the frequencies that the blur suppresses.

It is the first guess that `estimate.measure_noise` refines, and all that the paper's preset uses. Where no
PSF is known yet, `_compute.stats.quick_noise` stands in.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import signal

from eahr_ops._compute import fft, filters, stats
from eahr_ops._types import Array
from eahr_ops.calibration.samples import Sample

_SEGMENT = 56
_SLACK = 3.0  # the factor by which a scene's power may still rise from one band to the next
_BY_CHANCE = 1.5  # a smaller excess is sampling error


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
    """The true noise of a resampled 1-D signal, over the `finest`, which resampling has reduced."""
    if values.size < 256 or not finest:
        return 1.0
    # The median of short segments, which a few bright lines do not sway.
    power = signal.welch(values, nperseg=_SEGMENT, detrend="linear", average="median")[1][1:-1] / 2
    taper = signal.windows.hann(_SEGMENT, sym=False)
    lags = np.convolve(profile, profile[::-1])[profile.size - 1 :][:_SEGMENT]
    lags *= np.convolve(taper, taper[::-1])[_SEGMENT - 1 :][: lags.size] / np.sum(taper**2)
    passed = (2 * np.fft.rfft(lags, _SEGMENT).real - lags[0])[1:-1].clip(1e-9)
    power, passed = (spectrum.reshape(-1, 3).mean(axis=1) for spectrum in (power, passed))
    noise = np.zeros_like(power)
    for _ in power:  # Assume that noise power never rises with frequency, and iterate to a fixed point.
        scene = _SLACK * (power - noise).clip(0) / passed
        least = power[1:] - passed[1:] * np.maximum(scene, np.r_[0, scene[:-1]])[:-1]
        noise = np.maximum.accumulate(np.r_[0, least * (passed[1:] < 0.25)][::-1])[::-1].clip(0)
    # Noise is everywhere, and lines are not.
    excess = min(math.sqrt(noise[0]), 1.2 * stats.mad_std(values[3:] - values[:-3])) / finest
    return excess if excess > _BY_CHANCE else 1.0
