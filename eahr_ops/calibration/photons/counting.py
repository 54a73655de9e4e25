"""What a photon-counting camera did: its noise, its gain, and the background under the light."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eahr_ops._compute import stats
from eahr_ops._types import Array
from eahr_ops._warnings import warn
from eahr_ops.calibration.cleaning import Cleaned
from eahr_ops.calibration.given import Given
from eahr_ops.calibration.noise.white import excess_in_signal, in_stop_band
from eahr_ops.calibration.photons.apertures import excess_in_apertures
from eahr_ops.calibration.photons.floor import Plane
from eahr_ops.calibration.photons.photon_transfer import (
    PhotonTransfer,
    leaks,
    photon_transfer,
    single_photons,
)
from eahr_ops.calibration.photons.points import share_in_points
from eahr_ops.calibration.samples import Sample

# The share of the squared light that must lie in points, by whether they are counts on a bare background.
_IN_POINTS = {False: 0.3, True: 0.02}
_ONLY_POINTS = 0.85  # for a photograph whose background is uneven, as a vignetted sky is
_BARE_BACKGROUND = 0.3  # of the picture


@dataclass(frozen=True)
class Counting:
    """A photon-counting camera: variance = sigma² + inverse_gain · (value − background).

    Attributes
    ----------
    sigma, inverse_gain
        The noise of the background, and the value of one photon, on the scale of an `Observation`.
    background, lowest
        Its usual height, and the level under the whole picture but for dark spots.
    floor
        The level under which no light can lie: in a volume, or for counted light that shows its background
        bare. Otherwise None.
    is_counted, is_gain_known
        Whether the noise plainly grows with the light; and whether the gain is stated or beyond doubt.
    has_points, has_single_photons
        Whether the picture is plainly one of stars, spots or spectral lines; and whether its pixels have
        counted under one photon on average.
    """

    sigma: float
    inverse_gain: float
    background: float
    lowest: float
    floor: float | None
    is_counted: bool
    is_gain_known: bool
    has_points: bool
    has_single_photons: bool = False


def may_be_counted(samples: Sequence[Sample], sigma: float, given: Given) -> bool:
    """A quick test that spares photographs the measuring: is it a volume, or mostly dark?"""
    if given.is_counted or given.is_literal or given.noise == "impulse":
        return given.is_counted
    few = np.hstack([_with_and_without_vignette(sample.values) for sample in samples])
    low, middle = np.quantile(few, [0.02, 0.5], axis=1)
    brightest = max(sample.values.max() for sample in samples)
    return any(middle - low < 3 * sigma + 0.1 * (brightest - middle)) or _dimensions(samples) == 3


def _with_and_without_vignette(planes: Array) -> Array:
    """A few of the values; and those without the fall-off towards the corners that a sky may have."""
    indices = np.arange(0, planes.size, planes.size // 2001 | 1)
    rows, columns = np.unravel_index(indices, planes.shape)[-2:]
    terms = np.column_stack([rows, columns, rows**2, columns**2])
    terms, values = terms - terms.mean(axis=0), planes.ravel()[indices]
    return np.array([values, values - terms @ np.linalg.lstsq(terms, values)[0]])


def shows_points(clean: Cleaned, given: Given) -> bool:
    """For the stored values, before their noise is fitted."""
    sigma = clean.white_noise / clean.unit
    if not may_be_counted(clean.samples, sigma, given):
        return False
    return measure_counting(clean.samples, sigma, given, clean.origin, clean.unit).has_points


def _dimensions(samples: Sequence[Sample]) -> int:
    return sum(size > 1 for size in samples[0].values.shape[1:])


def measure_counting(
    samples: Sequence[Sample], white_sigma: float, given: Given, offset: float, scale: float
) -> Counting:
    """`white_sigma` is the finest noise. A sample's value is (the image's − `offset`) / `scale`."""
    planes = [
        Plane(*parts)
        for sample in samples
        for parts in zip(sample.values, sample.usable, sample.psf, strict=True)
    ]
    least = 1e-5 * (max(float(np.ptp(plane.values)) for plane in planes) or 1)  # filling in may leave it flat
    zero, is_leaky = -offset / scale, leaks(planes[0].psf, planes[0].values.shape)
    sky = float(np.median([plane.sky for plane in planes]))
    single = single_photons(planes)
    curve = single or _curve(planes, max(white_sigma, least), sky - zero if is_leaky else None)
    if (mapped := given.stated_noise) is not None:
        # The curve averages over noisy and quiet pixels, and the map is laid over that of a usual one.
        ratio = mapped.usual / mapped.dark
        curve = PhotonTransfer(ratio * curve.sigma, ratio**2 * curve.inverse_gain, curve.is_counted)
    is_sure = curve.is_counted and (single is not None or not is_leaky)
    inverse_gain = _inverse_gain(curve, is_sure, given, scale)

    def noise_at(height: float) -> float:
        """At a height over the sky. An empty background still has the grain of single photons."""
        if given.sigma is not None:
            return max(given.sigma / scale, least)
        measured = math.sqrt(max(curve.sigma**2 + curve.inverse_gain * height, curve.sigma**2 / 4))
        # A mean of many frames has less read noise than its header says.
        stated = min((given.stated_read_noise or 0) * inverse_gain, 1.5 * measured)
        if mapped is not None:  # the map is scaled up if the picture is noisier, but never down
            measured = max(measured, mapped.usual / scale)
        return max(measured, max(given.read_noise or 0, 0.3) * inverse_gain, stated, least)

    camera = noise_at(0), inverse_gain
    no_light = zero if min(float(plane.values.min()) for plane in planes) >= zero - least else -math.inf
    lowest = max(min(plane.lowest(*camera) for plane in planes), no_light)
    bare = np.concatenate([plane.bare(*camera) for plane in planes])
    share = bare.size / sum(plane.background.levels.size for plane in planes)
    background = max(float(np.median(bare)) if bare.size else lowest, lowest)
    sigma = noise_at(background - sky)
    if given.background is not None:
        background = lowest = (given.background - offset) / scale

    is_counted = curve.is_counted or given.noise == "poisson"
    in_points = share_in_points(planes, sigma, inverse_gain)
    # In strong noise every part of a photograph is smooth, but few parts are level with its darkest.
    is_bare = share * int(np.count_nonzero(bare < sky + sigma)) > _BARE_BACKGROUND * bare.size
    if given.is_photograph or len(samples[0].values) == 3:  # whose points may be lamps in a street
        has_points = in_points > (_IN_POINTS[False] if is_bare else _ONLY_POINTS)
    else:
        has_points = in_points > _IN_POINTS[is_bare and (is_counted or _dimensions(samples) == 1)]
    floor = None
    if _dimensions(samples) == 3 or (share > 0.15 and is_counted and not given.is_photograph):
        deepest = min(plane.deepest(*camera, lowest) for plane in planes)
        floor = max(min(deepest, lowest - sigma), no_light - sigma)
    is_known = is_sure or inverse_gain != curve.inverse_gain
    return Counting(
        sigma, inverse_gain, background, lowest, floor, is_counted, is_known, has_points, bool(single)
    )


def _curve(planes: Sequence[Plane], white_sigma: float, sky: float | None) -> PhotonTransfer:
    """With `sky`, its height over no counts, the PSF is too sharp for the regression to be trusted."""
    few = [plane.heights.ravel()[:: plane.values.size // 4001 | 1] for plane in planes]
    # Undersampled stars pass for white noise, but they leave the dark side of the histogram alone.
    dark_side = float(np.median([stats.lower_std(heights) for heights in few]))
    curve = photon_transfer(
        planes, dark_side if 1e-3 * white_sigma < dark_side < white_sigma else white_sigma
    )
    usual = (stats.quick_noise(np.where(plane.usable, plane.values, np.nan), order=4) for plane in planes)
    is_lit = np.median(planes[0].background.spreads[planes[0].darkest]) > 0  # an empty sky has no noise
    if sky is not None and is_lit and (sigma := float(np.median(list(usual)))) > 0:
        # Too large a photon would erase stars as noise, so it is at most what explains the sky's noise.
        inverse_gain = min(curve.inverse_gain, sigma**2 / max(sky, sigma)) * curve.is_counted
        curve = PhotonTransfer(sigma, inverse_gain, curve.is_counted)
    if sum(size > 1 for size in planes[0].values.shape) > 1:
        excess = float(np.median([excess_in_apertures(plane) for plane in planes]))
    else:
        values, psf = planes[0].values, planes[0].psf
        excess = excess_in_signal(values.ravel(), psf.ravel(), in_stop_band(values, psf))
    return PhotonTransfer(excess * curve.sigma, excess**2 * curve.inverse_gain, curve.is_counted)


def _inverse_gain(curve: PhotonTransfer, is_sure: bool, given: Given, scale: float) -> float:
    """A header's gain is often the camera's setting, or that of one frame in a stack, and so is checked."""

    def agrees(gain: float) -> bool:
        return not is_sure or 1 / 4 < curve.inverse_gain * scale * gain < 4

    if given.gain is not None and not agrees(given.gain):
        warn(
            f"gain is {given.gain:g} electrons a count, but the noise grows as if it were "
            f"{1 / (curve.inverse_gain * scale):.2g}; check it, or leave it out"
        )
    gain = given.gain or (given.stated_gain if given.stated_gain and agrees(given.stated_gain) else None)
    return curve.inverse_gain if gain is None else 1 / (gain * scale)
