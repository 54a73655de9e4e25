"""Low-rank shrinkage of groups, in a basis that each group learns from its own pilot blocks.

With P the pilot's blocks and Y the noisy ones, as rows less their mean, the answer is
Y − λ(PPᵀ + λI)⁻¹Y. That scales each singular direction by s² / (s² + λ), and needs no SVD.
"""

import numpy as np

from eahr_ops._compute.jit import helper, kernel
from eahr_ops._compute.lanes import load, splat, spread, store, total
from eahr_ops._types import Array
from eahr_ops.denoise.kernels import aggregate


@helper
def _gather(plane: Array, corners: Array, stride: int, blocks: Array, mean: Array) -> None:
    for row in range(8):
        line = splat(0)
        for block in range(corners.size):
            line += load(plane, corners[block] + row * stride)
        line = line * splat(1 / corners.size)
        store(mean, 8 * row, line)
        for block in range(corners.size):
            store(blocks, 64 * block + 8 * row, load(plane, corners[block] + row * stride) - line)


@helper
def _factor(blocks: Array, size: int, damping: float, lower: Array, scales: Array) -> None:
    """The Cholesky factor of PPᵀ + λI: its part below the diagonal, and one over its diagonal."""
    for index in range(lower.size):
        lower[index] = 0
    for column in range(size):
        for row in range(column, size):
            entry = splat(0)
            for part in range(0, 64, 8):
                entry += load(blocks, 64 * row + part) * load(blocks, 64 * column + part)
            for part in range(0, column, 8):
                entry -= load(lower, size * row + part) * load(lower, size * column + part)
            if row == column:
                scales[column] = 1 / np.sqrt(max(total(entry), 0) + damping)
            else:
                lower[size * row + column] = total(entry) * scales[column]


@helper
def _substitute(lower: Array, scales: Array, size: int, backward: bool, values: Array) -> None:
    for turn in range(size):
        row = size - 1 - turn if backward else turn
        first, last = (row + 1, size) if backward else (0, row)
        origin, pace = (row, size) if backward else (size * row, 1)
        for half in range(2):
            at = 64 * row + 32 * half
            sum0, sum1, sum2, sum3 = (
                load(values, at),
                load(values, at + 8),
                load(values, at + 16),
                load(values, at + 24),
            )
            for other in range(first, last):
                factor, known = spread(lower, origin + pace * other), 64 * other + 32 * half
                sum0, sum1 = sum0 - factor * load(values, known), sum1 - factor * load(values, known + 8)
                sum2, sum3 = (
                    sum2 - factor * load(values, known + 16),
                    sum3 - factor * load(values, known + 24),
                )
            scale = spread(scales, row)
            store(values, at, sum0 * scale)
            store(values, at + 8, sum1 * scale)
            store(values, at + 16, sum2 * scale)
            store(values, at + 24, sum3 * scale)


@kernel
def shrink_groups(noisy: Array, pilot: Array, groups: Array, damping: float, start: int, sums: Array) -> None:
    """The groups' size must be a multiple of 8."""
    stride, size = noisy.shape[1], groups.shape[1]
    blocks, solved = np.empty(64 * size, np.float32), np.empty(64 * size, np.float32)
    lower, scales, mean = (
        np.empty(size * size, np.float32),
        np.empty(size, np.float32),
        np.empty(64, np.float32),
    )
    forward, backward = size < 0, size > 0
    for index in range(groups.shape[0]):
        corners = groups[index]
        _gather(pilot.reshape(-1), corners, stride, blocks, mean)
        energy = splat(0)
        for at in range(0, 64 * size, 8):
            energy += load(blocks, at) * load(blocks, at)
        safe = max(damping, 1e-5 * total(energy))  # keeps the factorisation within float32's reach
        _factor(blocks, size, safe, lower, scales)
        _gather(noisy.reshape(-1), corners, stride, blocks, mean)
        for at in range(0, 64 * size, 8):
            store(solved, at, load(blocks, at))
        _substitute(lower, scales, size, forward, solved)
        _substitute(lower, scales, size, backward, solved)
        for at in range(0, 64 * size, 8):
            store(blocks, at, load(mean, at & 63) + load(blocks, at) - splat(safe) * load(solved, at))
        aggregate(blocks, corners, stride, start, 1.0, sums)
