"""Which peaks are points: the stellar locus, the narrow edge of their sizes (Kaiser et al., 1995).

Galaxies, clumps and pairs are wider than that, and so are the stars that saturation or a stretch has swollen.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from eahr_ops._compute import filters, stats
from eahr_ops._types import Array
from eahr_ops.psf import kernels
from eahr_ops.psf.background import Background, cell_sides
from eahr_ops.psf.hot_pixels import spill

NONE = "image shows no lone, unsaturated star or bead well above its noise"
_LEAST_SIGNAL = 8  # standard deviations
_MOST_PEAKS = 300  # of the brightest, and as many of the rest
_ALIKE = 1.07  # a size over that of the locus


class Peaks(NamedTuple):
    """`places` and `tops` are those of all peaks, brightest first. The others are for the `sound` ones.

    `heights` is the picture over its background map, with NaN where it is unknown or clipped.
    """

    heights: Array
    places: Array
    tops: Array
    sound: Array
    sizes: Array
    on_locus: Array
    width: Array  # of the locus at half maximum, along each axis

    @property
    def are_swollen(self) -> bool:
        """Whether the brightest third are all wider than the locus, as no linear detector has them."""
        brightest, size = self.sizes[: len(self.sizes) // 3], np.median(self.sizes[self.on_locus])
        return len(brightest) > 2 and bool(np.quantile(brightest, 0.05) > _ALIKE**2 * size)

    @property
    def share_on_locus(self) -> float:
        tops = self.tops[self.sound]
        return float(tops[self.on_locus].sum() / tops.sum())


def find_peaks(raw: Array, smoothing: float = 0) -> Peaks:
    """NaN marks the pixels to ignore. The background's mesh widens until it is too coarse for the points.

    The peaks and their widths are those after `smoothing`, but the `heights` are not smoothed.
    """
    known = np.isfinite(raw)
    if not known.any():
        raise ValueError(NONE)
    values = np.where(known, raw - np.median(raw[known]), 0).astype(np.float32)
    clipped = values == values.max()
    unsound = ~known | (clipped & (np.count_nonzero(clipped) >= 3))
    sides = cell_sides([6.0] * raw.ndim, raw.shape)
    for _ in range(3):
        heights = (values - Background.of(values, known, sides).surface()) * known
        peaks = _peaks(filters.smooth(heights, smoothing, "symmetric"), known, unsound)
        wanted = cell_sides(list(2 * peaks.width), raw.shape)
        if np.all(np.less_equal(wanted, 1.2 * np.array(sides))):
            break
        sides = tuple(np.maximum(wanted, sides).tolist())
    heights[unsound] = np.nan
    return peaks._replace(heights=heights)


def _peaks(heights: Array, known: Array, unsound: Array) -> Peaks:
    smooth, stride = filters.smooth(heights, 1, "symmetric"), known.size // 200_000 + 1
    few = smooth[known][::stride]
    least = max(np.median(few) + _LEAST_SIGNAL * stats.lower_std(few), 1e-3 * smooth.max())
    places = np.argwhere((smooth > least) & (smooth == ndimage.maximum_filter(smooth, 3)))
    places = places[np.argsort(-smooth[tuple(places.T)], kind="stable")[:20_000]]
    tops = smooth[tuple(places.T)]

    sound = np.flatnonzero(_are_light(heights, places, unsound, stats.lower_std(heights[known][::stride])))
    if not sound.size:
        raise ValueError(NONE)
    # Beside a bright point, what barely stands out is its side lobes, or the camera's pattern.
    sound = sound[tops[sound] > min(0.02 * tops[sound[0]], 4 * least)]
    sound = np.r_[sound[:_MOST_PEAKS], sound[_MOST_PEAKS :: len(sound) // _MOST_PEAKS + 1]]
    sizes = np.exp(np.log([kernels.widths(smooth, at) for at in places[sound]]).mean(axis=1))
    counts = np.sum((sizes >= sizes[:, None]) & (sizes <= _ALIKE**2 * sizes[:, None]), axis=1)
    edge = sizes[counts >= counts.max() / 4].min()  # skip rare narrower peaks: cosmic rays
    size = np.median(sizes[(sizes >= edge) & (sizes <= _ALIKE**2 * edge)])
    on_locus = (sizes >= size / _ALIKE) & (sizes <= size * _ALIKE)
    width = np.median([kernels.widths(heights, at) for at in places[sound[on_locus]][:50]], axis=0)
    return Peaks(heights, places, tops, sound, sizes, on_locus, width)


def _are_light(heights: Array, places: Array, unsound: Array, noise: float) -> Array:
    """Off the border, not clipped, and no hot pixel: light lifts a neighbour in its own plane."""
    where, lateral = tuple(places.T), (-2, -1)
    is_inside = np.all(
        (places > 0) & (places < np.array(heights.shape) - 1) | np.less(heights.shape, 3), axis=1
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        lifts = spill(heights, where, 0.0, lateral) > np.maximum(0.02, 3.5 * noise / heights[where])
    return is_inside & lifts & ~ndimage.maximum_filter(unsound, 3)[where]
