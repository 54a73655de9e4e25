"""Whether a picture is sharp, by how much steeper its edges are at a fine scale than at a coarse one.

The ratio is that of Zhuo and Sim (2011), taken in tiles, and in the direction where it is least.
"""

import math
from collections.abc import Sequence

import numpy as np

from eahr_ops._compute import filters, stats
from eahr_ops._types import Array
from eahr_ops.calibration.blind.view import View

_FINE, _COARSE, _TILE = 0.8, 2.5, 40  # pixels
_SHARP, _BLURRED = 2.15, 1.5  # a perfect step gives 2.7, and a ramp 1


def _tile_ratios(view: View) -> Array:
    """For the tiles whose edges stand well above the noise, and are not steepened by clipping."""
    image = view.image
    side = min(_TILE, *image.shape)
    rows, columns = (size // side for size in image.shape)

    def steepest(width: float) -> Array:
        down, across = np.gradient(filters.smooth(image.astype(np.float32), width, "edge"))
        angles = np.arange(4) * math.pi / 4
        gradients = np.abs([down * math.sin(angle) + across * math.cos(angle) for angle in angles])
        tiles = gradients[:, : rows * side, : columns * side].reshape(4, rows, side, columns, side)
        return np.quantile(tiles, 0.995, axis=(2, 4)).reshape(4, -1)

    image = (image - image.min()) / (np.ptp(image) or 1)
    fine, coarse = steepest(_FINE), steepest(_COARSE)
    noise = stats.quick_noise(image)
    is_clear = view.without_highlights()[1][: rows * side, : columns * side]
    height = coarse.max(axis=0) * is_clear.reshape(rows, side, columns, side).all(axis=(1, 3)).ravel()
    has_edges = height > max(0.5 * noise, 0.15 * height.max(), 0.004)
    return (fine / (coarse + 1e-9)).min(axis=0)[has_edges]


def sharpness(views: Sequence[View]) -> str:
    """The verdict: "sharp", "blurred", or "subject" where one part is sharp and another plainly not."""
    ratios = np.concatenate([_tile_ratios(view) for view in views])
    if not ratios.size:
        return "blurred"
    sharp, blurred = np.mean(ratios > _SHARP), np.mean(ratios < _BLURRED)
    if sharp < 0.08:
        return "blurred"
    return "subject" if blurred > 0.3 else "sharp"
