"""Pixels that never went through the lens."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from eahr_ops._compute import filters
from eahr_ops._types import Array
from eahr_ops.sensor.paint import paint
from eahr_ops.sensor.specks import lines, specks


@dataclass(frozen=True)
class Foreign:
    """Defects are filled in from their surroundings. Overlays, which all channels share, are kept."""

    defects: Array
    overlays: Array


def find_foreign(
    planes: Array,
    known: Array,
    psf: Array,
    least: float,
    ceiling: float,
    *,
    wraps: bool,
    noise: float = 0.0,
    photon: float = 0.0,
) -> Foreign:
    """`planes` are channel first, with their gaps filled. Nothing stands out by less than `least`.

    `noise` is its level with all allowances, where that is known already. A picture that `wraps` is periodic.
    `photon` is as in `specks`.
    """
    overlays = paint(planes, np.asarray(known.all(axis=0)), psf, least, ceiling)
    least = max(least, 3 * noise)
    defects = np.zeros(planes.shape, bool)
    for plane, has_data, kernel, flags in zip(planes, known & ~overlays, psf, defects, strict=True):
        plane = filters.fill(plane, has_data) if overlays.any() else plane
        flags |= lines(plane, has_data, kernel, least, wraps) & has_data
        plane = filters.fill(plane, has_data & ~flags) if flags.any() else plane
        small = specks(plane, has_data & ~flags, kernel, least, photon)
        overlays |= _lettering(small)
        flags |= small
    return Foreign(defects & ~overlays, overlays)


def _lettering(flags: Array) -> Array:
    """The specks that are neither dots nor straight: strokes of type, whose edges are not one value."""
    if flags.ndim != 2 or np.count_nonzero(flags) < 12:
        return np.zeros(flags.shape, bool)
    labels, count = ndimage.label(flags, np.ones((3, 3)))
    rows, columns = np.nonzero(flags)
    names = labels[flags]
    sizes = np.bincount(names, minlength=count + 1).clip(1)
    rows, columns = (one - (np.bincount(names, one) / sizes)[names] for one in (rows, columns))
    down, across, both = (np.bincount(names, one) / sizes for one in (rows**2, columns**2, rows * columns))
    thickness = (down + across) / 2 - np.hypot((down - across) / 2, both)
    return ((sizes >= 12) & (thickness > 1.5**2))[labels]
