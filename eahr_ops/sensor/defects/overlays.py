"""Fill and overlays: flat areas whose outline is sharper than the PSF allows."""

import math

import numpy as np
from scipy import ndimage
from skimage import measure

from eahr_ops._compute.jit import kernel
from eahr_ops._types import Array
from eahr_ops.optics.kernels import line_spread

_SMALLEST = 12  # pixels


def find_overlays(planes: Array, known: Array, psf: Array, least: float) -> Array:
    """Where channel-first `planes`, from 0 to 1, are painted over. A step below `least` is no evidence."""
    shape = planes.shape[1:]
    found = np.zeros(shape, bool)
    views = (np.moveaxis(planes[0], axis, 0) for axis in range(len(shape)))
    if min(shape) < 8 or sum(np.count_nonzero(one[1:] == one[:-1]) for one in views) < _SMALLEST - 1:
        return found
    mixed = sum(np.pi**channel * plane.astype(np.float64) for channel, plane in enumerate(planes))
    labels = measure.label(np.where(known, np.asarray(mixed + 0.0).view(np.int64) | 1, 0), connectivity=1)
    is_large = np.bincount(labels.ravel()) >= _SMALLEST
    is_large[0] = False
    gray_psf = psf.mean(axis=0)
    for width in (1, 2):  # resampling softens an outline by one pixel
        outline, steps, sharp, high = _outlines(planes, known, labels, is_large, gray_psf, least, width)
        is_high = high >= np.maximum(0.1 * outline, 8)
        chosen = np.flatnonzero(is_high & (sharp > np.maximum(0.7 * steps, 0.2 * outline)))
        for label, box in zip(chosen, _boxes(labels, chosen), strict=True):
            area = labels[box] == label
            if found[box][area].any() or _is_defect_or_light(area, box, planes, gray_psf):
                continue
            found[box] |= area if width == 1 else ndimage.maximum_filter(area, 3)
    return found


def _boxes(labels: Array, chosen: Array) -> list[tuple[slice, ...]]:
    if not chosen.size:
        return []
    numbers = np.zeros(labels.max() + 1, np.int32)  # nearly every pixel has a label, and each costs a box
    numbers[chosen] = np.arange(1, len(chosen) + 1)
    boxes = ndimage.find_objects(numbers[labels])
    return [tuple(slice(max(part.start - 1, 0), part.stop + 1) for part in box) for box in boxes]


def _outlines(
    planes: Array, known: Array, labels: Array, is_large: Array, psf: Array, least: float, width: int
) -> Array:
    """For each area: the length of its outline, how much of that is a step, a sharp one, and a high one.

    A blurred edge leaves flat regions gently, and so its first step is no steeper than its second.
    """
    counts = np.zeros((4, len(is_large)))
    for axis in range(labels.ndim):
        profile = line_spread(psf, axis)
        if np.convolve(profile, np.ones(width)).max() > 0.66:
            continue  # the PSF allows a sharp step along this axis
        shape = (math.prod(labels.shape[:axis]), labels.shape[axis], -1)
        values = np.ascontiguousarray(planes.reshape(len(planes), *shape), np.float32)
        names, has_data = (np.ascontiguousarray(one.reshape(shape)) for one in (labels, known))
        _count_steps(values, has_data, names, is_large, least, width, counts)
    return counts


@kernel
def _count_steps(
    values: Array, known: Array, labels: Array, is_large: Array, least: float, width: int, counts: Array
) -> None:
    """Add to `counts` what is met on leaving each area along the middle axis, either way."""
    for row, at, column in np.ndindex(labels.shape):
        name = labels[row, at, column]
        if not is_large[name]:
            continue
        for way in (1, -1):
            near, far = at + way * width, at + 2 * way * width
            if not 0 <= far < labels.shape[1] or labels[row, at + way, column] == name:
                continue
            if not known[row, near, column]:
                continue
            first = second = 0.0
            for channel in range(len(values)):
                middle = values[channel, row, near, column]
                first = max(first, abs(middle - values[channel, row, at, column]))
                second = max(second, abs(values[channel, row, far, column] - middle))
            is_step = first > least and labels[row, far, column] != name
            is_sharp = is_step and first > 2.5 * second
            counts[0, name] += 1
            counts[1, name] += is_step
            counts[2, name] += is_sharp
            counts[3, name] += is_sharp and first > 3 * least


def _is_defect_or_light(area: Array, box: tuple[slice, ...], planes: Array, psf: Array) -> bool:
    """A dead line runs in from the border. A saturated highlight is at least as large as the PSF's core."""
    inner = ndimage.find_objects(area.astype(np.int8))[0]
    spans = [(part.start + cut.start, part.start + cut.stop) for part, cut in zip(box, inner, strict=True)]
    reaches = [start == 0 or stop == n for (start, stop), n in zip(spans, planes.shape[1:], strict=True)]
    if any(reaches) and not ndimage.binary_erosion(area, np.ones((3,) * area.ndim), border_value=1).any():
        return True
    is_clipped = planes[(slice(None), *box)][:, area].max() > 1 - 4e-6
    return is_clipped and not any(reaches) and ndimage.binary_erosion(area, psf > 0.5 * psf.max()).any()
