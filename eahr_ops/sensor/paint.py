"""Fill and overlays: flat areas whose outline is sharper than the PSF allows."""

import numpy as np
from scipy import ndimage
from skimage import measure

from eahr_ops._types import Array

_SMALLEST = 12  # pixels


def paint(planes: Array, known: Array, psf: Array, least: float, ceiling: float) -> Array:
    """Where channel-first `planes` are painted over. A step below `least` is no evidence."""
    shape = planes.shape[1:]
    found = np.zeros(shape, bool)
    if min(shape) < 8:
        return found
    mixed = sum(np.pi**channel * plane.astype(np.float64) for channel, plane in enumerate(planes))
    mixed = np.where(known, mixed, np.nan)
    if (
        np.count_nonzero(mixed[..., 1:] == mixed[..., :-1]) < _SMALLEST
        and not (mixed[1:] == mixed[:-1]).any()
    ):
        return found
    labels = measure.label(np.where(known, (mixed + 0.0).view(np.int64) | 1, 0), connectivity=1)
    sizes = np.bincount(labels.ravel())
    sizes[0] = 0
    kernel = psf.mean(axis=0)
    for width in (1, 2):  # resampling softens an outline by one pixel
        outline, steps, sharp, high = _outlines(
            planes, known, labels, sizes >= _SMALLEST, kernel, least, width
        )
        chosen = np.flatnonzero(
            (high >= np.maximum(0.1 * outline, 8)) & (sharp > np.maximum(0.7 * steps, 0.2 * outline))
        )
        for label, box in zip(chosen, _boxes(labels, chosen), strict=True):
            area = labels[box] == label
            if found[box][area].any() or _is_defect_or_light(area, box, planes, kernel, ceiling):
                continue
            found[box] |= area if width == 1 else ndimage.maximum_filter(area, 3)
    return found


def _boxes(labels: Array, chosen: Array) -> list[tuple[slice, ...]]:
    boxes = ndimage.find_objects(labels) if chosen.size else []
    return [tuple(slice(max(part.start - 1, 0), part.stop + 1) for part in boxes[at - 1]) for at in chosen]


def _outlines(
    planes: Array, known: Array, labels: Array, is_large: Array, psf: Array, least: float, width: int
) -> Array:
    """For each area: the length of its outline, how much of that is a step, a sharp one, and a high one.

    A blurred edge leaves flat ground gently, and so its first step is no steeper than its second.
    """
    counts, large = np.zeros((4, len(is_large))), is_large[labels]
    for axis in range(labels.ndim):
        profile = np.moveaxis(psf, axis, 0).reshape(psf.shape[axis], -1).sum(axis=1)
        if np.convolve(profile, np.ones(width)).max() > 0.66:
            continue  # the PSF allows a sharp step along this axis
        for way in (1, -1):
            names, flags, has_data = (np.moveaxis(one, axis, 0)[::way] for one in (labels, large, known))
            values, end = np.moveaxis(planes, axis + 1, 1)[:, ::way], -2 * width
            at, *rest = np.nonzero(flags[:end] & (names[:end] != names[1 : end + 1]) & has_data[width:-width])
            inside, near, far = (
                np.array([one[at + by, *rest] for one in values]) for by in (0, width, 2 * width)
            )
            first, second = np.abs(near - inside).max(axis=0), np.abs(far - near).max(axis=0)
            is_step = (first > least) & (names[at + 2 * width, *rest] != names[at, *rest])
            is_sharp = is_step & (first > 2.5 * second)
            for count, weights in zip(
                counts, (None, is_step, is_sharp, is_sharp & (first > 3 * least)), strict=True
            ):
                count += np.bincount(names[at, *rest], weights, len(count))
    return counts


def _is_defect_or_light(
    area: Array, box: tuple[slice, ...], planes: Array, psf: Array, ceiling: float
) -> bool:
    """A dead line runs in from the border. A burnt-out light is at least as large as the PSF's core."""
    inner = ndimage.find_objects(area.astype(np.int8))[0]
    spans = [(part.start + cut.start, part.start + cut.stop) for part, cut in zip(box, inner, strict=True)]
    reaches = [
        start == 0 or stop == size for (start, stop), size in zip(spans, planes.shape[1:], strict=True)
    ]
    if any(reaches) and not ndimage.binary_erosion(area, np.ones((3,) * area.ndim), border_value=1).any():
        return True
    is_clipped = planes[(slice(None), *box)][:, area].max() >= ceiling
    return is_clipped and not any(reaches) and ndimage.binary_erosion(area, psf > 0.5 * psf.max()).any()
