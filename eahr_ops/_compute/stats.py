"""Small statistics: robust standard deviations, and products that start no BLAS threads."""

import math

import numpy as np

from eahr_ops._compute.jit import kernel
from eahr_ops._types import Array


def mad_std(residuals: Array) -> float:
    """From the median absolute deviation about zero; 0 if there are no residuals."""
    return 1.4826 * float(np.median(np.abs(residuals))) if residuals.size else 0.0


def lower_std(values: Array) -> float:
    """From the dark side of the histogram, which stars and spots leave alone."""
    return float(np.ptp(np.quantile(values, [0.16, 0.5])))


def quick_noise(image: Array, order: int = 2) -> float:
    """White noise, from mixed differences along the last two axes (Immerkær, 1996). NaN is left out."""
    for axis in [axis for axis, size in enumerate(image.shape) if size > 2 * order][-2:]:
        image = np.diff(image, order, axis) / math.sqrt(math.comb(2 * order, order))
    few = image.ravel()[:: image.size // 100_001 | 1]
    return mad_std(few[np.isfinite(few)])


def quantum(values: Array) -> float:
    """The smallest step between the values of a flat array: one count, which may be a photon."""
    levels = np.unique(values[:: values.size // 20001 | 1])
    steps = np.diff(np.unique(values) if levels.size < 3 else levels)
    return float(steps.min()) if steps.size else 0.0


def dot(matrix: Array, vector: Array) -> Array:
    return np.einsum("...i,i->...", matrix, vector)


@kernel
def weighted_gram(rows: Array, weights: Array) -> Array:
    """rowsᵀ · diag(weights) · rows"""
    out = np.zeros((rows.shape[1], rows.shape[1]))
    for row in range(len(rows)):
        for first in range(rows.shape[1]):
            factor = weights[row] * rows[row, first]
            for second in range(rows.shape[1]):
                out[first, second] += factor * rows[row, second]
    return out


def difference_taps(order: int) -> Array:
    """The finite difference of that order, scaled to keep the variance of white noise."""
    return np.diff(np.eye(order + 1), order)[:, 0] / math.sqrt(math.comb(2 * order, order))


def vertex(before: float, middle: float, after: float) -> float:
    """Where the parabola through three evenly spaced values turns, in steps from the middle one."""
    return (before - after) / (2 * (before - 2 * middle + after) or 1)
