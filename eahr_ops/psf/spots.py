"""A PSF as the average of the lone stars or beads in a picture."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from eahr_ops._compute import filters, stats
from eahr_ops._types import Array, Shape
from eahr_ops._warnings import warn
from eahr_ops.psf.fields import PsfField
from eahr_ops.psf.kernels import trimmed
from eahr_ops.psf.locus import NONE, Peaks, find_peaks
from eahr_ops.psf.shapes import check_positive

_MOST_POINTS = 150
_SMOOTHINGS = 0, 3, 6  # pixels
_REACH = 3.5  # widths at half maximum
NARROW = 1.8  # pixels; a narrower point cannot be interpolated
_LEAST_ON_LOCUS = 0.2  # of the peaks' light
MOST_SCATTER = 0.18
_DISAGREE = "the spots of the image do not agree"


@dataclass(frozen=True, eq=False)
class Average:
    """`scatter` is how far the points differ from their median, over its size. `count` were used."""

    psf: Array
    count: int
    scatter: float
    are_swollen: bool
    field: PsfField | None = None  # if they change over the frame; `psf` is then its middle

    def __str__(self) -> str:
        agreement = f"s, which agree to {max(self.scatter, 0.01):.0%}" * (self.count > 1)
        return (
            f"the average of {self.count} lone point{agreement}"
            + ", stretched as they are at each place" * bool(self.field)
        )

    def warn_if_unreliable(self) -> None:
        if self.are_swollen:
            warn(
                "the bright points are wider than the faint ones, so the image is stretched or saturates; "
                f"the psf is from {self.count} of the narrowest. Use the linear image if you have it"
            )
        elif self.count < 3:
            warn(
                f"the psf rests on {self.count} lone point{'s' * (self.count > 1)}, which could be a pair or "
                "a clump; look at it, or use a picture with more stars or beads"
            )


def from_points(image: ArrayLike, size: int | None = None) -> Array:
    """Make a PSF from the stars or beads in a frame or a stack.

    The background is mapped and taken off. Points that are saturated, cut by the border, close to another or
    wider than the narrowest are left out. The others are centred to a fraction of a pixel and averaged.
    The logger "eahr_ops" says how many, and how well they agree, at level INFO.

    Parameters
    ----------
    image
        In two or three dimensions. NaN marks the pixels to ignore.
    size
        The width to keep; by default seven times the points' own at half maximum.

    Returns
    -------
    numpy.ndarray
        The PSF, of odd width and summing to 1.

    Raises
    ------
    ValueError
        If there is no such point, or the points do not agree.
    """
    raw = np.ma.filled(np.ma.asanyarray(image).astype(np.float64), np.nan)
    if raw.ndim not in (2, 3) or not np.isfinite(raw).any():
        raise ValueError(f"image must be a 2-D or 3-D picture of stars or beads; got shape {raw.shape}")
    if size is not None:
        check_positive(size, "size", whole=True)
    found = average_point(raw, size)
    found.warn_if_unreliable()
    logging.getLogger("eahr_ops").info(
        "averaged %d points, which agree to %.0f%%", found.count, 100 * found.scatter
    )
    return found.psf


def average_point(raw: Array, size: int | None = None) -> Average:
    """Out of focus a star is a ring, which has many peaks until it is smoothed."""
    errors = []
    for smoothing in _SMOOTHINGS:
        try:
            if (found := _average(find_peaks(raw, smoothing), size)).count >= 3 or not smoothing:
                return found
        except ValueError as error:
            errors.append(error)
    raise errors[0]


def _average(peaks: Peaks, size: int | None) -> Average:
    if peaks.share_on_locus < _LEAST_ON_LOCUS and not peaks.are_swollen:
        raise ValueError(f"{_DISAGREE} in size, so they are no points, or the image is stretched")
    halves = halves_of(peaks.width, size, peaks.heights.shape)
    lone = islice(lone_points(peaks, peaks.sound[peaks.on_locus], halves, peaks.width), _MOST_POINTS)
    if not (pictures := np.array([picture for _, picture in lone])).size:
        raise ValueError(NONE)
    if peaks.width.min() < NARROW:  # those that lie best on a pixel have to serve: the most peaked
        middles = np.nan_to_num(pictures.reshape(len(pictures), -1)[:, pictures[0].size // 2])
        best = np.argsort(-middles, kind="stable")[: max(len(middles) // 4, 3)]
        pictures = pictures[best]
    found = Average(*consensus(pictures), peaks.are_swollen)
    if found.scatter > MOST_SCATTER:
        cause = "it is stretched or saturates" if found.are_swollen else "the blur may vary over it"
        raise ValueError(f"{_DISAGREE} in shape, and differ by {found.scatter:.0%}, so {cause}")
    return found


def halves_of(width: Array, size: int | None, shape: Shape) -> Shape:
    """How far a point's picture reaches along each axis."""
    reaches = np.ceil(_REACH * width) if size is None else np.full(len(shape), (size - 1) // 2)
    return tuple(int(min(reach, (n - 1) // 2)) for reach, n in zip(reaches, shape, strict=True))


def lone_points(peaks: Peaks, numbers: Array, halves: Shape, width: Array) -> Iterator[tuple[Array, Array]]:
    """The place and the centred picture of each of these peaks that is whole, and has no close neighbour."""
    places, tops = peaks.places, peaks.tops
    for at, top in zip(places[numbers], tops[numbers], strict=True):
        apart = np.linalg.norm((places - at) / width, axis=1)
        is_own_ring = (tops < 0.12 * top) & (apart < 2.5)
        matters = (apart > 0) & (tops > 0.03 * top) & ~is_own_ring
        is_inside = np.all((at >= width) & (at < np.array(peaks.heights.shape) - width))
        if is_inside and not (matters & (apart < 2.5)).any():
            others = places[matters & (apart < 2 * _REACH + 2)] - at
            picture, flux = _centred(peaks.heights, at, halves, width, others)
            if flux > 0:
                yield at, picture


def _window(values: Array, at: Array, halves: Shape, beyond: float) -> Array:
    spans = list(zip(at, halves, values.shape, strict=True))
    inner = values[tuple(slice(max(a - half, 0), a + half + 1) for a, half, _ in spans)]
    widths = [(max(half - a, 0), max(a + half + 1 - n, 0)) for a, half, n in spans]
    return np.pad(inner, widths, constant_values=beyond)


def _centred(heights: Array, at: Array, halves: Shape, width: Array, others: Array) -> tuple[Array, float]:
    """One point with a core of sum 1 and NaN round its neighbours, and that core's flux."""
    cut = _window(heights, at, tuple(half + 2 for half in halves), np.nan).astype(float)
    offsets = np.moveaxis(np.indices(cut.shape), 0, -1) - np.array(halves) - 2
    apart = np.linalg.norm(offsets / width, axis=-1)
    for other in others:
        beside = np.linalg.norm((offsets - other) / width, axis=-1)
        cut[(beside < 2.5) & (beside < 1.5 * apart)] = np.nan
    known = np.isfinite(cut)
    if (far := known & (apart > max(_REACH, 0.8 * apart[known].max()))).any():
        cut -= np.median(cut[far])
    cut, centre = np.nan_to_num(cut), np.zeros(cut.ndim)
    for _ in range(6):  # the windowed centroid, as in SExtractor
        distances = np.sum(((offsets - centre) / width.clip(1.5)) ** 2, axis=-1)
        weighted = cut * np.exp(-4 * math.log(2) * distances)
        if not (total := weighted.sum()) > 0:
            return cut, 0.0
        centre += 1.5 * (np.tensordot(weighted, offsets, cut.ndim) / total - centre)
    if width.min() >= NARROW:
        cut = ndimage.shift(cut, -centre, order=3, mode="nearest")
    flux = float(cut[apart < 1.5].sum())
    cut[~ndimage.minimum_filter(known, 3)] = np.nan
    return cut[(slice(2, -2),) * cut.ndim] / (flux or 1), flux


def _rim(shape: Shape) -> Array:
    """The corners of each plane, which lie beyond the points' reach."""
    down, across = (np.linspace(-1, 1, size) for size in shape[-2:])
    return np.broadcast_to(np.hypot(down[:, None], across) > 1.05, shape)


def consensus(pictures: Array) -> tuple[Array, int, float]:
    """The weighted mean of those that are like the median; their number, and their scatter."""
    values, known = np.nan_to_num(pictures), np.isfinite(pictures)
    usual = np.ma.median(np.ma.array(values, mask=~known), axis=0).filled(0)
    core = usual > 0.05 * usual.max()
    errors = np.linalg.norm(((values - usual) * known)[:, core], axis=1) / np.linalg.norm(usual[core])
    kept = errors <= max(2 * np.median(errors), 0.03)
    gaps, axes = (values - usual) * known, tuple(range(1, values.ndim))
    scatter = [stats.mad_std(gap[flags]) for gap, flags in zip(gaps, known, strict=True)]
    slack = 5 * np.reshape(scatter, (-1, *[1] * usual.ndim)) + 0.3 * ndimage.maximum_filter(usual, 3)
    known &= np.abs(gaps) <= slack  # hot pixels and cosmic rays
    values *= known
    # Weigh each point by its inverse variance, with a cap so that no single one dominates.
    around = known & ~ndimage.binary_dilation(core, iterations=3)
    around = around if around.any(axis=axes).all() else known
    roughness = np.sqrt(np.sum(gaps**2 * around, axis=axes) / np.sum(around, axis=axes))
    votes = np.maximum(roughness, np.quantile(roughness[kept], 0.2) + 1e-12) ** -2.0
    weights = votes * kept
    totals = np.maximum(np.tensordot(weights, known, 1), 1e-300)
    psf = np.tensordot(weights, values, 1) / totals
    # With every other point negated, the light cancels and the noise stays.
    noise = np.tensordot(weights * (-1) ** np.cumsum(kept), (values - psf) * known, 1) / totals

    if (rim := _rim(psf.shape) & (usual < 0.005 * usual.max())).any():
        psf -= psf[rim].mean()  # in a crowded field, the stars that are too faint to find make a pedestal
    psf = _above_noise(psf, noise)
    if not psf.any():
        raise ValueError(NONE)
    return trimmed(psf / psf.sum()), int(kept.sum()), _scatter(gaps, usual, core, votes)


def _scatter(gaps: Array, usual: Array, core: Array, weights: Array) -> float:
    """The relative error in the `core` that 68% of the points stay within, less the noise beside it."""
    gaps = ndimage.gaussian_filter(gaps, (0, *[0.7] * usual.ndim))
    noise = np.array([stats.mad_std(gap[~core & (gap != 0)]) for gap in gaps])
    squares = (np.sum(gaps[:, core] ** 2, axis=1) - noise**2 * core.sum()).clip(0)
    order = np.argsort(squares)
    middle = squares[order][np.searchsorted(np.cumsum(weights[order]), 0.68 * weights.sum())]
    return math.sqrt(middle) / float(np.linalg.norm(ndimage.gaussian_filter(usual, 0.7)[core]))


def _above_noise(psf: Array, noise: Array) -> Array:
    """Clipping noise at zero would add a false halo. So faint parts are smoothed, or else dropped."""
    rest, kept = psf.copy(), np.zeros_like(psf)
    finest = stats.quick_noise(psf)
    for width in (1, 2):
        smooth = ndimage.gaussian_filter(rest, width, mode="constant")
        level = stats.mad_std(ndimage.gaussian_filter(noise, width, mode="constant"))
        stands_out = (smooth > 4 * max(level, finest * filters.noise_gain(width, psf.shape))) & (kept == 0)
        kept[stands_out] = (psf if width == 1 else smooth)[stands_out]
        rest[stands_out] = 0
    labels, _ = ndimage.label(kept != 0)
    return kept.clip(0) * (labels == labels.flat[kept.argmax()])
