"""The structure tensor: the local mean of ∇u·∇uᵀ."""

import itertools
from collections.abc import Sequence

import numpy as np

from eahr_ops._compute import filters
from eahr_ops._types import Array


def slopes(image: Array, spacing: Sequence[float] | None = None) -> list[Array]:
    """Periodic forward differences, as the models take them on their grid."""
    parts = [np.roll(image, -1, axis) - image for axis in range(image.ndim)]
    return parts if spacing is None else [part / step for part, step in zip(parts, spacing, strict=True)]


def principal_direction(vectors: Sequence[Array], width: float) -> tuple[Array, Array]:
    """The largest eigenvalue λ1, and its eigenvector at the length √(1 − λ2/λ1).

    That length is 1 on a straight edge, and 0 where no direction stands out. In a volume λ2 is the mean of
    the other two.
    """
    count, tiny = len(vectors), np.finfo(vectors[0].dtype).tiny ** 0.5
    tensor = {}
    for row, column in itertools.combinations_with_replacement(range(count), 2):
        tensor[row, column] = tensor[column, row] = filters.smooth(vectors[row] * vectors[column], width)
    trace = sum(tensor[axis, axis] for axis in range(count))
    if count == 2:
        half = (tensor[0, 0] - tensor[1, 1]) / 2
        root = np.sqrt(half**2 + tensor[0, 1] ** 2)
        first, direction = trace / 2 + root, np.sqrt(np.maximum([root + half, root - half], 0))
        direction[1] = np.copysign(direction[1], tensor[0, 1])
    else:
        first, direction = _by_power_iteration(tensor, count, trace + tiny)
    coherence = (1 - (trace - first) / (count - 1) / (first + tiny)).clip(0, 1)
    return first, direction * np.sqrt(coherence / (np.sum(direction**2, axis=0) + tiny))


def _by_power_iteration(
    tensor: dict[tuple[int, int], Array], count: int, trace: Array
) -> tuple[Array, Array]:
    """It is slow only where no direction stands out, and there the direction does not matter."""
    largest = np.argmax([tensor[axis, axis] for axis in range(count)], axis=0)
    direction = np.array([largest == axis for axis in range(count)], trace.dtype)
    for _ in range(6):
        direction = np.array(
            [sum(tensor[row, at] * direction[at] for at in range(count)) for row in range(count)]
        )
        direction /= trace
        direction /= (length := np.sqrt(np.sum(direction**2, axis=0))) + 1e-20
    return length * trace, direction
