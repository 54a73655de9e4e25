"""Noise in empty apertures. Resampling lowers the pixel-to-pixel noise, but not that in an aperture."""

import math

import numpy as np
from scipy import ndimage

from eahr_ops._compute import filters, stats
from eahr_ops._types import Array
from eahr_ops.calibration.photons.floor import Plane

# The noise's growth from fourth to second differences is extrapolated to zero frequency by this power.
_EXTRAPOLATION = 8
_BY_CHANCE, _MOST_EXCESS = 1.05, 30  # a smaller growth is sampling error; and a cap on the answer
_WINSORISED = 0.913  # the mean of a squared normal variable that is capped at its 95th percentile


def excess_in_apertures(plane: Plane) -> float:
    """How much more small empty apertures scatter than the finest noise would make them (Labbé et al., 2003).

    Faint sources scatter them too. So it is capped by extrapolating the spectrum of the finest noise.
    """
    inner = ndimage.minimum_filter(plane.usable, 5, mode="constant", axes=(-2, -1))
    if np.count_nonzero(inner) < 256:
        return 1.0
    # Empty sky: the pixels far from any source, bright or dark, where the background is lowest.
    busy, levels = filters.smooth(np.abs(plane.heights), 3, "symmetric"), plane.values - plane.heights
    empty = inner & (busy <= 1.5 * np.quantile(busy[inner], 0.25))
    empty &= levels <= np.quantile(levels[empty], 0.4)
    finer, fine = (_difference_noise(plane.values, order, empty) for order in (4, 2))
    if not 0 < _BY_CHANCE * finer < fine:
        return 1.0
    sums = filters.smooth(plane.heights * plane.usable, 1.0, "symmetric")[empty]
    in_apertures = stats.lower_std(sums) / filters.noise_gain(1.0, empty.shape)
    return float(np.clip(in_apertures / finer, 1, min((fine / finer) ** _EXTRAPOLATION, _MOST_EXCESS)))


def _difference_noise(values: Array, order: int, where: Array) -> float:
    """The winsorised RMS of mixed differences. On whole counts, their median would be too coarse."""
    for axis in (-2, -1):
        values = ndimage.correlate1d(values, stats.difference_taps(order), axis)
    squares = np.square(values[where], dtype=float)
    return math.sqrt(np.minimum(squares, np.quantile(squares, 0.95)).mean() / _WINSORISED)
