"""Small matrix products without BLAS, whose threads go on spinning after a call and slow ours down."""

import numpy as np

from eahr_ops._compute.jit import kernel
from eahr_ops._types import Array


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
