"""What a photon-counting camera did: its noise, its gain, and the ground under the light."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from eahr_ops._types import Array
from eahr_ops._warnings import warn
from eahr_ops.sensor.given import Given
from eahr_ops.sensor.ground import Ground, dark_level, find_ground, lowest_light
from eahr_ops.sensor.noise import Noise
from eahr_ops.sensor.points import light_in_points
from eahr_ops.sensor.samples import Sample
from eahr_ops.sensor.transfer import Transfer, leaks, photon_transfer, typical_noise

_MOST_EXCESS = 30


class Plane(NamedTuple):
    values: Array
    usable: Array
    psf: Array


@dataclass(frozen=True)
class Counting:
    """variance = sigma² + photon · (value − background), in the units of the samples."""

    sigma: float
    photon: float
    background: float  # the usual height of the ground; if none shows, a level under all the light
    lowest: float  # of the ground, anywhere
    has_ground: bool
    is_counted: bool  # the noise plainly grows with the light
    is_gain_known: bool  # stated, or measured beyond doubt
    has_points: bool  # the picture is plainly one of stars, spots or lines

    @property
    def sure_photon(self) -> float:
        return self.photon if self.is_counted or self.has_points else 0.0


def is_mostly_dark(samples: Sequence[Sample], sigma: float) -> bool:
    """A quick test that spares photographs the measuring."""
    few = np.concatenate([one.values.ravel()[:: one.values.size // 2001 | 1] for one in samples])
    low, middle = np.quantile(few, [0.02, 0.5])
    return bool(middle - low < 3 * sigma + 0.1 * (max(one.values.max() for one in samples) - middle))


def measure_counting(
    samples: Sequence[Sample], white: float, noise: Noise, given: Given, offset: float, scale: float
) -> Counting:
    """`white` is the level of the finest noise. A sample's value is (the image's − `offset`) / `scale`."""
    planes = [Plane(*parts) for one in samples for parts in zip(one.values, one.usable, one.psf, strict=True)]
    least = 1e-5 * max(float(np.ptp(one.values)) for one in planes)
    darks = [dark_level(one.values) for one in planes]
    zero, is_leaky = -offset / scale, leaks(planes[0].psf, planes[0].values.shape)
    curve = _curve(planes, darks, max(white, least), noise, zero if is_leaky else None)
    is_sure = curve.is_counted and not is_leaky
    photon = _photon(curve, is_sure, given, scale)

    def noise_at(height: float) -> float:
        """At a height over the dark levels. An empty ground still has the grain of single photons."""
        if given.sigma is not None:
            return max(given.sigma / scale, least)
        measured = math.sqrt(max(curve.sigma**2 + curve.photon * height, curve.sigma**2 / 4))
        stated = min((given.stated_read_noise or 0) * photon, 1.5 * measured)  # a stack has less
        return max(measured, max(given.read_noise or 0, 0.3) * photon, stated, least)

    grounds = [find_ground(one.values, one.usable, noise_at(0)) for one in planes]
    lowest = min(
        lowest_light(*one, noise_at(0)) if ground is None else float(ground.blocks.min())
        for one, ground in zip(planes, grounds, strict=True)
    )
    if min(float(one.values.min()) for one in planes) >= zero - least:
        lowest = max(lowest, zero)
    found = [(ground.level, dark) for ground, dark in zip(grounds, darks, strict=True) if ground is not None]
    background, dark = map(float, np.median(found or [(lowest, dark) for dark in darks], axis=0))
    sigma = noise_at(background - dark)
    if given.background is not None:
        background = lowest = _given_background(given.background, planes, sigma, offset, scale)

    share = float(np.mean([0 if ground is None else ground.share for ground in grounds]))
    is_counted = curve.is_counted or given.noise == "poisson"
    in_points = _share_in_points(planes, grounds, sigma, photon)
    if given.is_photograph or len(samples[0].values) == 3:  # whose points may be lamps in a street
        has_points = in_points > 0.3 and share > 0.3
    else:
        is_signal = sum(size > 1 for size in planes[0].values.shape) == 1
        has_points = in_points > (0 if share > 0.3 and (is_counted or is_signal) else 0.3)
    is_known = is_sure or photon != curve.photon
    return Counting(sigma, photon, background, lowest, share > 0.15, is_counted, is_known, has_points)


def _curve(
    planes: Sequence[Plane], darks: Sequence[float], white: float, noise: Noise, zero: float | None
) -> Transfer:
    """With `zero`, the value of no counts, the PSF is too sharp for the regression to be trusted."""
    few = [one.values.ravel()[:: one.values.size // 4001 | 1] for one in planes]
    # Undersampled stars pass for white noise, but they leave the dark side of the histogram alone.
    dark_side = float(np.median([np.ptp(np.quantile(one, [0.16, 0.5])) for one in few]))
    parts = [(one.values, one.usable, dark) for one, dark in zip(planes, darks, strict=True)]
    curve = photon_transfer(parts, dark_side if 1e-3 * white < dark_side < white else white)
    if zero is not None and (sigma := typical_noise(parts)) > 0:
        # Too large a photon would erase stars as noise, so it is at most what explains the sky's noise.
        photon = min(curve.photon, sigma**2 / max(float(np.median(darks)) - zero, sigma))
        curve = Transfer(sigma, photon, curve.is_counted)
    # Resampling takes the finest noise away, but not the noise that does the harm.
    excess = min(max(noise.plain / white, 1), _MOST_EXCESS) if noise.is_coloured else 1
    return Transfer(excess * curve.sigma, excess**2 * curve.photon, curve.is_counted)


def _share_in_points(
    planes: Sequence[Plane], grounds: Sequence[Ground | None], sigma: float, photon: float
) -> float:
    """Of the squared light over the ground."""
    in_points = total = 0.0
    for (values, usable, psf), ground in zip(planes, grounds, strict=True):
        over = values - (np.median(values) if ground is None else ground.surface(values.shape))
        if not usable.all():  # a light that burnt out tells nothing of its width
            usable = ndimage.minimum_filter(usable, [min(taps, 9) for taps in psf.shape])
        in_points += light_in_points(over, usable, psf, sigma, photon)
        total += float(np.sum(np.square(over[usable]), dtype=float) - np.count_nonzero(usable) * sigma**2)
    return in_points and in_points / max(total, in_points)


def _photon(curve: Transfer, is_sure: bool, given: Given, scale: float) -> float:
    """A header's gain is often the camera's setting, or that of one frame in a stack, and so is checked."""

    def agrees(gain: float) -> bool:
        return not is_sure or 1 / 4 < curve.photon * scale * gain < 4

    if given.gain is not None and not agrees(given.gain):
        warn(
            f"gain is {given.gain:g} electrons a count, but the noise grows as if it were "
            f"{1 / (curve.photon * scale):.2g}; check it, or leave it out"
        )
    gain = given.gain or (given.stated_gain if given.stated_gain and agrees(given.stated_gain) else None)
    return curve.photon if gain is None else 1 / (gain * scale)


def _given_background(
    value: float, planes: Sequence[Plane], sigma: float, offset: float, scale: float
) -> float:
    level = (value - offset) / scale
    if (share := np.mean([np.mean(plane < level - 3 * sigma) for plane, _, _ in planes])) > 0.02:
        warn(
            f"{share:.0%} of the image lies well under the background of {value:g}, and is raised to it; "
            "give a lower one, or leave it out"
        )
    return level
