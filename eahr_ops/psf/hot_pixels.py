"""Telling a hot pixel from a point of light without knowing the PSF well: light lifts the neighbours too."""

import itertools

import numpy as np

from eahr_ops._compute import filters
from eahr_ops._types import Array, Shape


def spill(
    plane: Array, where: tuple[Array, ...], background: Array | float, axes: Shape | None = None
) -> Array:
    """For each pixel of `where`: the greatest share of its height over `background` that a neighbour has."""
    shares = np.zeros(len(where[0]))
    ways = [(-1, 0, 1) if axes is None or axis in axes else (0,) for axis in range(-plane.ndim, 0)]
    for step in itertools.product(*ways):
        beside = tuple(np.clip(at + by, 0, n - 1) for at, by, n in zip(where, step, plane.shape, strict=True))
        is_other = np.any(np.not_equal(beside, where), axis=0)
        shares = np.maximum(shares, is_other * (plane[beside] - background) / (plane[where] - background))
    return shares


def hot_pixels(plane: Array, psf: Array, span: float) -> Array:
    """Those that stand out by half the `span`, and spill less than half of what the PSF would."""
    median = filters.median_of_three(plane)
    hot = np.abs(plane - median) > 0.5 * span
    peak = tuple(np.reshape(np.unravel_index(psf.argmax(), psf.shape), (-1, 1)))
    hot[hot] = spill(plane, np.nonzero(hot), median[hot]) < 0.5 * spill(psf, peak, 0.0)
    return hot
