"""Fill and overlays: areas of one value whose outline is sharper than the PSF allows."""

import numpy as np
from scipy import ndimage
from skimage import measure

from eahr_ops._types import Array
from eahr_ops.psf.kernels import line_spread

_SMALLEST = 12  # pixels
# A blurred edge leaves a flat area gently, so its first step is no steeper than its second.
_ABRUPT = 3.0  # the first steps along an outline, over the second ones


def find_overlays(planes: Array, known: Array, psf: Array, least: float) -> Array:
    """Where channel-first `planes`, from 0 to 1, are painted over. A step below `least` is no evidence."""
    found, psf = np.zeros(planes.shape[1:], bool), psf.mean(axis=0)
    if min(found.shape) < 8 or np.count_nonzero(planes[0, ..., 1:] == planes[0, ..., :-1]) < _SMALLEST:
        return found
    mixed = sum(np.pi**channel * plane.astype(np.float64) for channel, plane in enumerate(planes))
    labels = measure.label(np.where(known, np.asarray(mixed + 0.0).view(np.int64) | 1, 0), connectivity=1)
    labels[(np.bincount(labels.ravel()) < _SMALLEST)[labels]] = 0
    sizes = np.bincount(labels.ravel())
    for width in (1, 2):  # resampling softens an outline by one pixel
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
