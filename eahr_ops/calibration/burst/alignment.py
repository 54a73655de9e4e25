"""Where a frame lies on the first: a shift or a homography, by Lucas and Kanade's method from coarse to fine.

It matches values, and so finds the exposure too. A guide, whose contrast may be any, needs its own method.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from skimage.registration import phase_cross_correlation

from eahr_ops._compute import filters, stats
from eahr_ops._compute.windows import shape_of
from eahr_ops._types import Array, Window

_POINTS, _STEPS = 2000, 4  # at each level
_CLEARLY_BETTER = 0.9  # the misfit of a homography over that of a shift
_EXPOSURE_LEVEL = 2  # so coarse that the frames' blurs differ little


class Placement(NamedTuple):
    """`matrix` takes the first frame's pixels to this one's, whose values are `gain` · its + `offset`."""

    matrix: Array
    gain: float = 1.0
    offset: float = 0.0
    match: float = 1.0  # the correlation of their detail

    @property
    def is_shift(self) -> bool:
        return np.array_equal(self.matrix[:, :-1], np.eye(len(self.matrix))[:, :-1])

    def moved(self, places: Array) -> Array:
        """For places of shape (axes, ...) in the first frame."""
        *mapped, scale = np.einsum("ij,j...->i...", self.matrix, [*places, np.ones_like(places[0])])
        return np.array(mapped) / scale


class _Level(NamedTuple):
    """Points of the first frame, their values, and how those change with each entry of the matrix."""

    places: Array
    values: Array
    bends: Array  # the Laplacian. Some of it stands for more blur, which would else pass for less light.
    changes: Array


class Aligner:
    """For gray pictures or volumes that are roughly restored. Only `region` of the first counts."""

    def __init__(self, first: Array, region: Window) -> None:
        self._depth = max(int(math.log2(max(shape_of(region)) / 24)), _EXPOSURE_LEVEL) + 1
        pyramid, weights = self._pyramid(first), np.zeros_like(first)
        weights[region] = math.prod(np.ix_(*map(filters.taper, shape_of(region))))
        self._detail = _detail(pyramid[1]) * _halved(weights)
        self._levels = []
        for level, picture in enumerate(pyramid):
            slopes = np.array(
                [ndimage.correlate1d(picture, [-0.5, 0, 0.5], axis) for axis in range(first.ndim)]
            )
            chances = np.cumsum((np.sum(slopes**2, axis=0) + 1e-30) * weights**2, dtype=float)
            picked = np.searchsorted(chances, np.linspace(0, chances[-1], _POINTS + 2)[1:-1])
            at, weights = np.unravel_index(np.unique(picked), picture.shape), _halved(weights)
            places, slopes = 2.0**level * np.array(at), np.array([slope[at] for slope in slopes]) / 2**level
            changes = np.array([*slopes, -np.sum(slopes * places, axis=0)])[:, None] * [
                *places,
                0 * at[0] + 1,
            ]
            self._levels.append(_Level(places, picture[at], ndimage.laplace(picture)[at], changes))

    def _pyramid(self, picture: Array) -> list[Array]:
        pyramid = [filters.smooth(picture, 1, "edge")]
        while len(pyramid) < self._depth:
            pyramid.append(_halved(filters.smooth(pyramid[-1], 1.7, "edge")))
        return pyramid

    def locate(self, picture: Array) -> Placement:
        pyramid, start = self._pyramid(picture), np.eye(picture.ndim + 1)
        start[:-1, -1] = (
            -2 * phase_cross_correlation(self._detail, _detail(pyramid[1]), normalization=None)[0]
        )
        is_free = np.zeros(start.shape, bool)
        is_free[:-1, -1] = True
        shift, misfit = self._refined(pyramid, start, is_free)
        if picture.ndim != 2:
            return shift
        is_free[:, :-1] = True
        homography, lesser = self._refined(pyramid, shift.matrix, is_free)
        corners = self._levels[0].places
        is_apart = np.abs(homography.moved(corners) - shift.moved(corners)).max() > 0.5
        return homography if is_apart and lesser < _CLEARLY_BETTER * misfit else shift

    def _refined(self, pyramid: list[Array], matrix: Array, is_free: Array) -> tuple[Placement, float]:
        """Move the free entries, by Gauss-Newton steps with Cauchy's weights. Also gives the misfit."""
        exposures = []
        for level, (places, values, bends, changes) in reversed(list(enumerate(self._levels))):
            terms, weights = np.array([values, values**0, bends, *-changes[is_free]]), values**0
            scales = np.abs(terms).max(axis=1) + 1e-30
            for _ in range(_STEPS):
                seen = ndimage.map_coordinates(
                    pyramid[level], Placement(matrix).moved(places) / 2**level, order=1, cval=np.nan
                )
                is_inside, seen = np.isfinite(seen), np.nan_to_num(seen)
                gram = stats.weighted_gram(np.c_[terms.T / scales, seen], weights * is_inside)
                gain, offset, _, *moves = fit = np.linalg.lstsq(gram[:-1, :-1], gram[:-1, -1])[0] / scales
                if not gain > 0 or is_inside.mean() < 0.2:
                    return Placement(matrix, match=0.0), math.inf
                gaps = seen - stats.dot(terms.T, fit)
                weights = 1 / (1 + (gaps / (3 * stats.mad_std(gaps[is_inside]) + 1e-30)) ** 2)
                (step := np.eye(len(matrix)))[is_free] += np.divide(moves, gain)
                matrix = matrix @ step
            exposures.append((float(gain), float(offset)))
        gaps = ((seen - offset) / gain - values)[is_inside]
        match = np.corrcoef(np.diff(seen[is_inside]), np.diff(values[is_inside]))[0, 1]
        return Placement(matrix, *exposures[-1 - _EXPOSURE_LEVEL], float(match)), float(np.abs(gaps).mean())


def _halved(picture: Array) -> Array:
    return picture[(slice(None, None, 2),) * picture.ndim]


def _detail(picture: Array) -> Array:
    """Without broad shapes, which match by chance; and flattened, so that nothing bright decides alone."""
    detail = picture - filters.smooth(picture, 4, "edge")
    return np.tanh(detail / (2 * detail.std() + 1e-30))
