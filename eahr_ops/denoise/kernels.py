"""BM3D's compiled kernels: block matching, and the collaborative filter (2-D DCT, Haar, shrinkage, and back).

Positions are flat indices into a plane whose rows are `stride` apart.
"""

import numpy as np

from eahr_ops._compute.jit import helper, kernel
from eahr_ops._compute.lanes import exceeds, lanes_below, load, lowest_bit, splat, spread, store, total
from eahr_ops._types import Array

BLOCK = 8
SEARCH_WIDTH = 32  # four vectors of horizontal offsets
_ORDER = np.arange(8)
DCT = np.cos(np.pi * np.outer(_ORDER, _ORDER + 0.5) / 8) * np.sqrt(np.where(_ORDER, 2, 1) / 8)[:, None]
_FORWARD = np.ascontiguousarray(DCT.T, np.float32)
_BACKWARD = np.ascontiguousarray(DCT, np.float32)
_WINDOW = np.outer(np.kaiser(8, 2), np.kaiser(8, 2)).astype(np.float32)
_HALF_ROOT = np.float32(np.sqrt(0.5))


@kernel
def match_blocks(plane: Array, width: int, rows: Array, columns: Array, reach: int, matches: Array) -> None:
    """Fill matches[r, c] with the blocks nearest to the one at (rows[r], columns[c]), itself first."""
    height, stride = plane.shape
    size = matches.shape[2]
    nearest = np.empty(size, np.float32)
    distances = np.empty(SEARCH_WIDTH, np.float32)
    for r in range(rows.size):
        row = rows[r]
        for c in range(columns.size):
            reference = row * stride + columns[c]
            left = min(max(columns[c] - SEARCH_WIDTH // 2, 0), width - BLOCK - SEARCH_WIDTH + 1)
            found = matches[r, c]
            for slot in range(size):
                nearest[slot], found[slot] = np.inf, reference
            nearest[0] = -1
            for turn in range(2 * reach + 1):
                # Near rows first: they hold the best matches, so few later ones need inserting.
                top = row + ((turn + 1) >> 1 if turn & 1 else -(turn >> 1))
                if top < 0 or top > height - BLOCK:
                    continue
                corner = top * stride + left
                sum0 = sum1 = sum2 = sum3 = splat(0)
                for y in range(BLOCK):
                    for x in range(BLOCK):
                        pixel, at = spread(plane, reference + y * stride + x), corner + y * stride + x
                        gap0, gap1 = load(plane, at) - pixel, load(plane, at + 8) - pixel
                        gap2, gap3 = load(plane, at + 16) - pixel, load(plane, at + 24) - pixel
                        sum0, sum1 = sum0 + gap0 * gap0, sum1 + gap1 * gap1
                        sum2, sum3 = sum2 + gap2 * gap2, sum3 + gap3 * gap3
                worst = spread(nearest, size - 1)
                closer = lanes_below(sum0, worst) | lanes_below(sum1, worst) << 8
                closer |= lanes_below(sum2, worst) << 16 | lanes_below(sum3, worst) << 24
                store(distances, 0, sum0)
                store(distances, 8, sum1)
                store(distances, 16, sum2)
                store(distances, 24, sum3)
                while closer:
                    offset = lowest_bit(closer)
                    closer &= closer - 1
                    distance, slot = distances[offset], size - 1
                    if distance >= nearest[slot] or corner + offset == reference:
                        continue
                    while nearest[slot - 1] > distance:
                        nearest[slot], found[slot] = nearest[slot - 1], found[slot - 1]
                        slot -= 1
                    nearest[slot], found[slot] = distance, corner + offset


@helper
def _transform(source: Array, corners: Array, stride: int, basis: Array, scratch: Array, out: Array) -> None:
    """out[b] = basisᵀ · (the block of `source` at corners[b]) · basis"""
    for block in range(corners.size):
        corner = corners[block]
        for row in range(8):
            line = spread(source, corner + row * stride) * load(basis, 0)
            for tap in range(1, 8):
                line += spread(source, corner + row * stride + tap) * load(basis, 8 * tap)
            store(scratch, 64 * block + 8 * row, line)
    for block in range(corners.size):
        for row in range(8):
            line = spread(basis, row) * load(scratch, 64 * block)
            for tap in range(1, 8):
                line += spread(basis, 8 * tap + row) * load(scratch, 64 * block + 8 * tap)
            store(out, 64 * block + 8 * row, line)


@helper
def _haar(group: Array, size: int, backward: bool) -> None:
    """The orthonormal Haar transform across the blocks, in place; the mean ends in block 0."""
    gain = splat(_HALF_ROOT)
    gap = size >> 1 if backward else 1
    while 0 < gap < size:
        first = 0
        while first < 64 * size:
            for row in range(8):
                at = first + 8 * row
                one, other = load(group, at) * gain, load(group, at + 64 * gap) * gain
                store(group, at, one + other)
                store(group, at + 64 * gap, one - other)
            first += 128 * gap
        gap = gap >> 1 if backward else gap << 1


@helper
def aggregate(group: Array, corners: Array, stride: int, start: int, weight: float, sums: Array) -> None:
    """Add the windowed blocks to sums[0] and their weights to sums[1], whose flat origin is `start`."""
    second = sums.size >> 1
    for block in range(corners.size):
        for row in range(8):
            at, window = corners[block] - start + row * stride, load(_WINDOW, 8 * row) * splat(weight)
            store(sums, at, load(sums, at) + window * load(group, 64 * block + 8 * row))
            store(sums, second + at, load(sums, second + at) + window)


@kernel
def filter_groups(
    noisy: Array,
    pilot: Array,
    groups: Array,
    variances: Array,
    levels: Array,
    threshold: float,
    start: int,
    sums: Array,
) -> None:
    """Filter each group by a hard `threshold` in sigmas, or, if that is 0, by Wiener gains from `pilot`.

    `variances` holds the noise variance of each of a block's 64 DCT coefficients, and `levels` a factor on
    it for each group.
    """
    stride, size = noisy.shape[1], groups.shape[1]
    group, guide = np.empty(64 * size, np.float32), np.empty(64 * size, np.float32)
    scratch, packed = np.empty(64 * size, np.float32), np.empty(size, np.int32)
    for block in range(size):
        packed[block] = 64 * block
    # As plain literals these would each compile the helpers once more.
    forward, backward, packed_stride = size < 0, size > 0, min(stride, 8)
    cut = splat(threshold * threshold)
    for index in range(groups.shape[0]):
        corners = groups[index]
        _transform(noisy.reshape(-1), corners, stride, _FORWARD, scratch, group)
        _haar(group, size, forward)
        if threshold == 0:
            _transform(pilot.reshape(-1), corners, stride, _FORWARD, scratch, guide)
            _haar(guide, size, forward)
        mean = group[0]  # never shrunk, so that flux is kept and an offset changes nothing
        group[0] = guide[0] = 0
        level = splat(levels[index])
        noise_left = splat(variances[0] / 8) * level
        for block in range(size):
            for row in range(8):
                at, variance = 64 * block + 8 * row, load(variances, 8 * row) * level
                values = load(group, at)
                if threshold == 0:
                    power = load(guide, at) * load(guide, at)
                    gain = power / (power + variance)
                else:
                    gain = exceeds(values * values, cut * variance)
                store(group, at, values * gain)
                noise_left += gain * gain * variance
        group[0] = mean
        _haar(group, size, backward)
        _transform(group, packed, packed_stride, _BACKWARD, scratch, group)
        aggregate(group, corners, stride, start, variances[0] / total(noise_left), sums)
