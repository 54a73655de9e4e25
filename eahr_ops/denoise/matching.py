"""Block matching. Positions are flat indices into a plane whose rows are `stride` apart."""

import numpy as np

from eahr_ops._compute.jit import kernel
from eahr_ops._compute.lanes import lanes_below, load, lowest_bit, splat, spread, store
from eahr_ops._types import Array

BLOCK = 8
SEARCH_WIDTH = 32  # four vectors of horizontal offsets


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
