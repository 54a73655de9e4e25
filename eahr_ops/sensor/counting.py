"""What a photon-counting camera did: its noise, its gain, and the ground under the light."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eahr_ops._types import Array
from eahr_ops._warnings import warn
from eahr_ops.sensor.given import Given
from eahr_ops.sensor.ground import find_ground, lowest_light
from eahr_ops.sensor.noise import Noise
from eahr_ops.sensor.points import light_in_points
from eahr_ops.sensor.samples import Sample
from eahr_ops.sensor.transfer import Transfer, photon_transfer

_MOST_EXCESS = 30


@dataclass(frozen=True)
class Counting:
    """variance = sigma² + photon · (value − background), in the units of the samples."""

    sigma: float
    photon: float
    background: float  # the usual height of the ground; if none shows, a level under all the light
    lowest: float  # of the ground, anywhere
    has_ground: bool
    is_counted: bool  # the noise plainly grows with the light
    has_points: bool  # the picture is plainly one of stars, spots or lines

    @property
    def grain(self) -> float:
        return self.photon / self.sigma**2 if self.is_counted else 0.0


def is_mostly_dark(samples: Sequence[Sample], sigma: float) -> bool:
    """A quick test that spares photographs the measuring."""
    few = np.concatenate([one.values.ravel()[:: one.values.size // 2001 | 1] for one in samples])
    low, middle = np.quantile(few, [0.02, 0.5])
    return bool(middle - low < 3 * sigma + 0.1 * (max(one.values.max() for one in samples) - middle))


def measure_counting(
    samples: Sequence[Sample], white: float, noise: Noise, given: Given, offset: float, scale: float
) -> Counting:
    """`white` is the level of the finest noise. A sample's value is (the image's − `offset`) / `scale`."""
    planes = [parts for one in samples for parts in zip(one.values, one.usable, one.psf, strict=True)]
    least = 1e-5 * max(float(np.ptp(plane)) for plane, _, _ in planes)
    few = [plane.ravel()[:: plane.size // 4001 | 1] for plane, _, _ in planes]
    lower, darks, middles = np.array([np.quantile(one, [0.16, 0.25, 0.5]) for one in few]).T
    # Undersampled stars pass for white noise, but they leave the dark side of the histogram alone.
    guess = min(white, float(np.median(middles - lower)) or white)
    curve = photon_transfer(
        [(*one[:2], dark) for one, dark in zip(planes, darks, strict=True)], max(guess, least)
    )
    # Resampling takes the finest noise away, but not the noise that does the harm.
    excess = min(max(noise.plain / max(white, least), 1), _MOST_EXCESS) if noise.is_coloured else 1
    curve = Transfer(excess * curve.sigma, excess**2 * curve.photon, curve.is_counted)
    photon = _photon(curve, given, scale)

    def noise_at(height: float) -> float:
        """At a height over the dark levels. An empty ground still has the grain of single photons."""
        if given.sigma is not None:
            return max(given.sigma / scale, least)
        variance = max(curve.sigma**2 + curve.photon * height, curve.sigma**2 / 4)
        stated = min((given.stated_read_noise or 0) * photon, 1.5 * math.sqrt(variance))  # a stack has less
        return max(math.sqrt(variance), max(given.read_noise or 0, 0.3) * photon, stated, least)

    grounds = [find_ground(plane, usable, noise_at(0)) for plane, usable, _ in planes]
    pairs = zip(grounds, darks, strict=True)
    heights = [ground.level - dark for ground, dark in pairs if ground is not None]
    share = float(np.mean([0 if ground is None else ground.share for ground in grounds]))
    if heights:
        background = float(np.median([ground.level for ground in grounds if ground is not None]))
        sigma = noise_at(float(np.median(heights)))
    lows = [
        lowest_light(*one, noise_at(0)) if ground is None else float(ground.blocks.min())
        for one, ground in zip(planes, grounds, strict=True)
    ]
    lowest = min(lows)
    if min(float(plane.min()) for plane, _, _ in planes) >= (zero := -offset / scale) - least:
        lowest = max(lowest, zero)
    if not heights:
        background, sigma = lowest, noise_at(lowest - float(np.median(darks)))
    if given.background is not None:
        background = lowest = _given_background(given.background, planes, sigma, offset, scale)

    in_points = total = 0.0
    for (plane, usable, psf), ground in zip(planes, grounds, strict=True):
        over = plane - (np.median(plane) if ground is None else ground.surface(plane.shape))
        in_points += light_in_points(over, usable, psf, sigma)
        total += float(np.sum(np.square(over), dtype=float)) - over.size * sigma**2
    is_signal = sum(size > 1 for size in planes[0][0].shape) == 1
    is_counted = curve.is_counted or given.noise == "poisson"
    may_be_lamps = given.is_photograph or len(samples[0].values) == 3
    has_points = in_points > 0 and (
        (in_points > 0.3 * total and (share > 0.3 or not may_be_lamps))
        or (share > 0.3 and (is_counted or is_signal) and not may_be_lamps)
    )
    return Counting(sigma, photon, background, lowest, share > 0.15, is_counted, has_points)


def _photon(curve: Transfer, given: Given, scale: float) -> float:
    """A header's gain is often the camera's setting, or that of one frame in a stack, and so is checked."""

    def agrees(gain: float) -> bool:
        return not curve.is_counted or 1 / 3 < curve.photon * scale * gain < 3

    if given.gain is not None and not agrees(given.gain):
        warn(
            f"gain is {given.gain:g} electrons a count, but the noise grows as if it were "
            f"{1 / (curve.photon * scale):.2g}; check it, or leave it out"
        )
    gain = given.gain or (given.stated_gain if given.stated_gain and agrees(given.stated_gain) else None)
    return curve.photon if gain is None else 1 / (gain * scale)


def _given_background(
    value: float, planes: Sequence[tuple[Array, Array, Array]], sigma: float, offset: float, scale: float
) -> float:
    level = (value - offset) / scale
    if (share := np.mean([np.mean(plane < level - 3 * sigma) for plane, _, _ in planes])) > 0.02:
        warn(
            f"{share:.0%} of the image lies well under the background of {value:g}, and is raised to it; "
            "give a lower one, or leave it out"
        )
    return level
