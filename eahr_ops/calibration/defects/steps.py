"""Whole rows and columns that are sharper than the PSF allows: bad lines, seams and rims.

A seam is a step between the tiles of a mosaic. A rim lies between a step and the border, as where fewer
exposures cover a stacked frame. The planes of a volume share them all.
"""

import numpy as np

from eahr_ops._compute import stats
from eahr_ops._types import Array
from eahr_ops.psf.kernels import line_spread

_PIECES = 8  # along a row; a step may change its height from piece to piece, and be missing in half of them
_ABRUPT = 3.0  # how many times more abrupt a step has to be than an edge that went through the lens
_RIM = 1 / 8  # of the side


def find_lines_and_seams(plane: Array, psf: Array, least: float, wraps: bool) -> tuple[Array, Array]:
    """The bad lines; and the rims, with the pixels that a seam would spoil.

    A step below `least` is no evidence. A picture that `wraps` has neither rims nor seams.
    """
    gray = plane.reshape(-1, *plane.shape[-2:]).mean(axis=0)
    lines, seams = np.zeros((2, *gray.shape), bool)
    for axis in (-2, -1) if min(gray.shape) >= 3 * _PIECES else ():
        if (spread := line_spread(psf, axis)).max() > 0.66:
            continue  # the PSF allows a sharp step along this axis
        rows, line_rows, seam_rows = (np.moveaxis(array, axis, 0) for array in (gray, lines, seams))
        rows = np.pad(rows[:, :: rows.shape[1] // 256 + 1], ((3, 3), (0, 0)), "wrap" if wraps else "reflect")
        line_rows[is_line := _are_lines(rows, least)] = True
        reach = np.count_nonzero(spread > 0.1 * spread.max()) // 2
        is_seam = _are_steps(rows[3:-3], spread, least) & ~is_line[:-1] & ~is_line[1:]
        for row in () if wraps else np.flatnonzero(is_seam) + 1:
            if row < _RIM * len(is_line):
                seam_rows[:row] = True
            elif row > (1 - _RIM) * len(is_line):
                seam_rows[row:] = True
            else:
                seam_rows[max(row - reach, 0) : row + reach] = True
    return np.broadcast_to(lines, plane.shape), np.broadcast_to(seams, plane.shape)


def _are_lines(rows: Array, least: float) -> Array:
    """For all but three `rows` at each end. The second differences across a bad line are 0, -½, 1, -½, 0."""
    bends = np.median(np.diff(rows, 2, axis=0), axis=1) / 2
    windows = np.lib.stride_tricks.sliding_window_view(bends, 5)
    heights = windows[:, 2]
    misfit = np.abs(windows - np.outer(heights, [0, -0.5, 1, -0.5, 0])).max(axis=1)
    return np.abs(heights) > np.maximum(5 * misfit, max(least, 7 * stats.mad_std(bends)))


def _are_steps(rows: Array, spread: Array, least: float) -> Array:
    """Between each two `rows`. Resampling softens a step, so it is held against the slopes two rows away."""
    pieces = np.array_split(np.diff(rows, axis=0), _PIECES, axis=1)
    lower, middle, upper = np.stack(
        [np.quantile(piece, [0.25, 0.5, 0.75], axis=1) for piece in pieces], axis=1
    )
    steps = np.abs(middle)
    least = max(least, 7 * stats.mad_std(middle))  # under banding, every row has a step
    padded = np.pad(steps, ((0, 0), (2, 2)))
    beside = np.maximum(padded[:, :-4], padded[:, 4:])
    spread, peak = np.pad(spread, 2), spread.argmax() + 2
    of_edge = spread[peak] / (max(spread[peak - 2], spread[peak + 2]) + 1e-9)
    return (
        np.mean((steps > np.maximum(_ABRUPT * of_edge * beside, least)) & (lower * upper > 0), axis=0) >= 0.5
    )
