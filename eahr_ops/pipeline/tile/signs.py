"""Holding a result against its input. Each picture here is one window of it."""

import math

import numpy as np

from eahr_ops._compute import filters, robust
from eahr_ops._compute.wiener import LinearFilters
from eahr_ops._types import Array
from eahr_ops.calibration.calibrate import Calibration
from eahr_ops.pipeline.checks import Check
from eahr_ops.psf.kernels import line_spread

# The better the spectrum bears the PSF out, the more a result may differ from its input.
_MILDER_BLUR = (-0.2, -0.02, 0.0)
_ROUGHNESS, _OVERSHOOT = (2.2, 1.77, 1.42), (1.0, 0.5, 0.2)
_NEGATIVE = 0.6
_FLAT = 0.03  # the roughness of a picture with a thousandth of its contrast as its usual gradient
_RESIDUAL = 0.04, 0.05  # in white noise; and in coloured noise, such as JPEG's, which gathers at edges
_DEFECTS = 0.5


def _limit(limits: tuple[float, ...], calibration: Calibration) -> float:
    return float(np.interp(calibration.agreement.milder_blur, _MILDER_BLUR, limits))


def roughness(before: Array, after: Array, clear: Array, calibration: Calibration) -> Check:
    """The growth of the mean root of the gradient. Steeper edges hardly change it; ripples raise it."""
    smooth = [filters.smooth(one, 1, "edge") for one in (before, after)]
    roots = (np.sqrt(np.sqrt(filters.gradient_squared(one, "edge"))) for one in smooth)
    first, second = (float(one[clear].mean()) for one in roots)
    # Under a wide-field PSF all that is left of the haze becomes many times as bright.
    gain = float(np.ptp(smooth[1])) / (2 * float(np.ptp(smooth[0])) + 1e-12)
    allowance = math.sqrt(max(gain, 1)) if calibration.counting else 1
    return Check.of(second / (max(first, _FLAT) * allowance), _limit(_ROUGHNESS, calibration))


def overshoot(
    before: Array, after: Array, clear: Array, zero: float, floor: float, calibration: Calibration
) -> Check:
    """How far the outer thousandths swing past the input, which runs from 0 to about 1.

    `zero` is no light on that scale, and `floor` the background under the haze of counted light.
    A rise counts only where `clear` of saturated lights.
    """
    count = max(after.size // 1000, 10)
    lowest = np.partition(after.ravel(), count)
    low, high = lowest[count], -np.partition(-(after * clear).ravel(), count)[count]
    dip, rise = max(min(floor, 0) - low, 0), np.clip(high - before.max(), 0, 0.7)
    limit, under_zero = _limit(_OVERSHOOT, calibration), min(zero, 0) - low
    if zero < 0.05 and (deepest := min(zero, 0) - np.sort(lowest[: count + 1])[10]) > _NEGATIVE:
        return Check.of(deepest, min(limit, _NEGATIVE))  # no PSF excuses such negative light, even in a spot
    # Ripples swing both ways. Print only dips, though not under zero; and points of light only rise.
    return Check.of(dip if calibration.counting else max(under_zero, 1.25 * math.sqrt(dip * rise)), limit)


def reblurred(sharp: Array, kernel: Array) -> Array:
    return LinearFilters(kernel, sharp.shape, "symmetric").blur(sharp)


def residual(
    data: Array,
    models: Array,
    usable: Array,
    psf: Array,
    calibration: Calibration,
    leniency: float,
    stated: Array | None = None,
) -> Check | None:
    """The share of the picture's contrast that `models`, the blurred estimate, misses, beyond the noise.

    `stated` is a variance map over its mean. All but that and `usable` are channel first.
    None if the PSF draws on too much beyond them.
    """
    inner = tuple(slice(reach, n - reach) for reach, n in zip(_reach(psf), data.shape[1:], strict=True))
    if any(4 * (part.stop - part.start) < size for part, size in zip(inner, data.shape[1:], strict=True)):
        return None
    if np.count_nonzero(flags := usable[inner]) < 64:
        return None
    counting, missed, contrast = calibration.counting, 0.0, 0.0
    for plane, whole in zip(data, models, strict=True):
        model = whole[inner]
        gaps = filters.smooth((plane[inner] - model) * flags, 0.7, "edge")[flags]
        passed = 0.405 ** sum(size > 1 for size in plane.shape)  # of white noise's variance, by that filter
        least, most, levels = 0.0, 2 * passed * calibration.noise.equivalent**2, np.ones(1)
        if counting is not None:
            levels = (
                1 + counting.inverse_gain * (model[flags] - counting.background).clip(0) / counting.sigma**2
            )
            least = passed * counting.sigma**2
        if stated is not None and calibration.stated_noise is not None:
            unit = (calibration.noise.equivalent if counting is None else counting.sigma) * calibration.scale
            levels = np.maximum(levels, stated[inner][flags] * (calibration.stated_noise.whole / unit) ** 2)
        noise = max(min(robust.mad_std((gaps / np.sqrt(levels))[::3]) ** 2, most), least)
        missed += float(np.mean(gaps**2, dtype=float) - 1.5 * noise * levels.mean())
        contrast += max(float(plane[inner][flags].var(dtype=float)), float(plane.var(dtype=float)) / 2)
    return Check.of(
        math.sqrt(max(missed, 0) / (contrast + 1e-12)), leniency * _RESIDUAL[calibration.noise.is_coloured]
    )


def _reach(psf: Array) -> list[int]:
    """Along each axis, the distance beyond which a hundredth of the PSF lies."""
    mass, found = np.abs(psf).sum(axis=0), []
    for axis, taps in enumerate(mass.shape):
        profile = line_spread(mass, axis)
        within = np.cumsum(np.bincount(np.abs(np.arange(taps) - taps // 2), profile))
        found.append(int(np.searchsorted(within, 0.99 * within[-1])))
    return found


def defects(heights: Array, rest: Array, calibration: Calibration) -> Check:
    """The share of the picture's variance that was filled in, unless what is left bears the PSF out.

    `heights` are those of the pixels that were left out, over what took their place.
    """
    if heights.size < 10 or calibration.agreement.milder_blur < -0.001:
        return Check.of(0, _DEFECTS)
    removed = float(np.sum(np.sort(np.square(heights, dtype=float))[:-3]))  # a few may be wild
    left = rest.size * (float(rest.var(dtype=float)) + (0.02 * calibration.span) ** 2)
    return Check.of(removed / (removed + left), _DEFECTS)
