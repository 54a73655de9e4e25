"""Impulse noise."""

import numpy as np
from scipy import ndimage

from eahr_ops._compute import filters, stats
from eahr_ops._types import Array


def impulses(plane: Array, sigma: float | None = None) -> Array:
    """Pixels that stand out from a blurred picture by far more than its Gaussian noise `sigma`."""
    median = ndimage.median_filter(plane, 5 if plane.ndim == 2 else 3, mode="mirror")
    if sigma is None:
        sigma = 0.877 * stats.mad_std(plane - median)  # the impulses raise it
    slack = 4 * sigma + np.sqrt(filters.gradient_squared(filters.smooth(median, 1.0, "edge"), "edge"))
    suspect = np.abs(plane - median) > slack
    values, counts = np.unique(plane[suspect], return_counts=True)
    stuck = values[(counts >= 5) & (counts > 0.2 * counts.sum())]
    if np.isin(plane[suspect], stuck).sum() > 0.7 * counts.sum():  # salt and pepper give themselves away
        return np.isin(plane, stuck) & (plane != median)
    # A second look, against the neighbours that passed: their mean follows ramps better than a median.
    guess = filters.smooth(filters.fill(plane, ~suspect), 0.7, "edge")
    found = np.abs(plane - guess) > slack
    return found if found.mean() < 0.5 else suspect  # a majority does not stand out
