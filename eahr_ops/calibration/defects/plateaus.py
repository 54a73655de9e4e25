"""Areas of one value: highlights at which the sensor clipped; and fill and overlays, with too sharp a rim."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage, signal
from skimage import measure

from eahr_ops._types import Array
from eahr_ops.psf.kernels import line_spread

_FEW = 16  # counts
_SMALLEST = 12  # pixels
# A blurred edge leaves a flat area gently, so its first step is no steeper than its second.
_ABRUPT = 3.0  # the first steps along an outline, over the second ones


def find_ceiling(readings: Sequence[Array]) -> float | None:
    """The largest value, if it forms a plateau. Of a few photons, the top count is rarer than the next."""
    top = max(float(reading.max(initial=-np.inf)) for reading in readings)
    at_top = sum(np.count_nonzero(reading == top) for reading in readings)
    if at_top < max(6, 1e-4 * sum(reading.size for reading in readings)):
        return None
    under = max(float(reading.max(initial=-np.inf, where=reading < top)) for reading in readings)
    is_dim = top - min(float(reading.min(initial=np.inf)) for reading in readings) < _FEW * (top - under)
    return (
        None if is_dim and at_top < sum(np.count_nonzero(reading == under) for reading in readings) else top
    )


def clipped_in_any_channel(planes: Array) -> Array:
    """Where any of the channel-first `planes`, which span about 1, is clipped."""
    return np.asarray(clipped(planes, find_ceiling([planes]), 1.0).any(axis=0))


def clipped(planes: Array, ceiling: float | None, span: float) -> Array:
    """The plateaus of channel-first `planes`, with the dents that noise and JPEG leave in them."""
    if ceiling is None or not (top := np.abs(planes - ceiling) < 4e-6).any():
        return np.zeros(planes.shape, bool)
    beside = top
    for axis in 2 * list(range(1, top.ndim)):  # two pixels along each axis
        flags = np.moveaxis(beside, axis, 0)
        flags[1:] |= flags[:-1]
        flags[:-1] |= flags[1:]
    return beside & (planes > ceiling - 0.08 * span) & (planes < ceiling + 4e-6)


def highlights_and_halos(
    estimate: Array, raw: Array, saturated: Array, psf: Array, span: float
) -> tuple[Array, Array]:
    """The lights far above the sensor's range, and all that their blur reaches.

    The height of such a light is unknown, and fitting its halo would make it ring.
    """
    overexposed = saturated & (estimate > raw + span)
    if not overexposed.any():
        return overexposed, overexposed
    support = np.pad(psf > 0.01 * psf.max(), [(0, 1 - taps % 2) for taps in psf.shape]).astype(np.float32)

    def reach(flags: Array) -> Array:
        return signal.oaconvolve(flags.astype(np.float32), support, "same") > 0.5

    lights = ndimage.grey_closing(saturated & (estimate >= raw) & reach(overexposed), 3) & saturated
    return lights, reach(lights) | lights


def find_overlays(planes: Array, known: Array, psf: Array, least: float) -> Array:
    """Where channel-first `planes`, from 0 to 1, are painted over. A step below `least` is no evidence."""
    found, psf = np.zeros(planes.shape[1:], bool), psf.mean(axis=0)
    if min(found.shape) < 8 or np.count_nonzero(planes[0, ..., 1:] == planes[0, ..., :-1]) < _SMALLEST:
        return found
    mixed = sum(np.pi**channel * plane.astype(np.float64) for channel, plane in enumerate(planes))
    labels = measure.label(np.where(known, np.asarray(mixed + 0.0).view(np.int64) | 1, 0), connectivity=1)
    labels[(np.bincount(labels.ravel()) < _SMALLEST)[labels]] = 0
    sizes = np.bincount(labels.ravel())
    for width in (1, 2) if len(sizes) > 1 else ():  # resampling softens an outline by one pixel
        length, first, second = _outlines(planes, known, labels, psf, width)
        # Over two pixels, a thin line falls abruptly too.
        is_area = (length >= 8) & (sizes > (width - 1) * length)
        for label in np.flatnonzero(is_area & (first > np.maximum(_ABRUPT * second, least * length))):
            area = labels == label
            if not (found[area].any() or _is_highlight(area, planes, psf)):
                found |= area if width == 1 else ndimage.maximum_filter(area, 3)
    return found


def _outlines(planes: Array, known: Array, labels: Array, psf: Array, width: int) -> Array:
    """For each label: its outline's length, and the sums of the first and of the second step away from it."""
    sums = np.zeros((3, labels.max() + 1))
    for axis in range(labels.ndim):
        if np.convolve(line_spread(psf, axis), np.ones(width)).max() > 0.66:
            continue  # the PSF allows a sharp step along this axis
        for way in (1, -1):
            values, areas, has_data = (
                np.moveaxis(array, axis - labels.ndim, -1)[..., ::way] for array in (planes, labels, known)
            )
            inner, outer = areas[..., : -2 * width], areas[..., 1 : 1 - 2 * width]
            *across, at = np.nonzero((inner > 0) & (inner != outer) & has_data[..., width:-width])
            path = np.array([values[:, *across, at + steps * width] for steps in range(3)])  # type: ignore[arg-type]
            first, second = np.abs(np.diff(path, axis=0)).max(axis=1)
            for total, weights in zip(sums, (None, first, second), strict=True):
                total += np.bincount(areas[*across, at], weights, len(total))
    return sums


def _is_highlight(area: Array, planes: Array, psf: Array) -> bool:
    """A saturated light has a steep outline too. It lies within the frame, and can hold the PSF's core."""
    is_inside = area.sum() == area[(slice(1, -1),) * area.ndim].sum()
    is_brightest = planes[:, area].max() > 1 - 4e-6
    return is_inside and is_brightest and ndimage.binary_erosion(area, psf > 0.5 * psf.max(), mask=area).any()
