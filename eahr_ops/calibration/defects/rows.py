"""Whole rows and columns that are sharper than the PSF allows: bad lines, seams, rims and banding.

A seam is a step between the tiles of a mosaic. A rim lies between a step and the border, as where fewer
exposures cover a stacked frame. The planes of a volume share them all. Under banding, every row or column has
a small offset of its own.
"""

from collections.abc import Sequence

import numpy as np
import scipy.fft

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
    width = rows.shape[1] // _PIECES
    pieces = np.sort(np.diff(rows[:, : _PIECES * width], axis=0).reshape(-1, _PIECES, width)).T
    lower, upper = pieces[width // 4], pieces[-1 - width // 4]  # the quartiles
    middle = (pieces[width // 2] + pieces[(width - 1) // 2]) / 2
    steps = np.abs(middle)
    least = max(least, 7 * stats.mad_std(middle))  # under banding, every row has a step
    # The slopes across a blurred edge follow the line spread. A PSF under 5 pixels wide leaves none beside.
    is_steep = spread > spread.max() / 2
    of_edge = np.min(_beside(spread)[is_steep] / spread[is_steep])
    is_abrupt = (steps > least) & (of_edge * steps > _ABRUPT * _beside(steps))
    return np.mean(is_abrupt & (lower * upper > 0), axis=0) >= 0.5


def _beside(slopes: Array) -> Array:
    """The larger of the slopes two rows before and after."""
    padded = np.pad(slopes, [(0, 0)] * (slopes.ndim - 1) + [(2, 2)])
    return np.maximum(padded[..., :-4], padded[..., 4:])


def _steps(plane: Array) -> Array:
    """The offset from each row to the next. The median passes over the scene's edges."""
    return np.median(np.diff(plane[:, :: max(plane.shape[1] // 128, 1)], axis=0), axis=1)


def banded_axes(plane: Array, psf: Array) -> tuple[int, ...]:
    """The axes along which both halves of the picture jitter alike, and faster than the PSF allows."""
    if plane.ndim != 2 or min(plane.shape) < 32:
        return ()
    found = []
    for axis, (view, kernel) in enumerate(((plane, psf), (plane.T, psf.T))):
        if np.abs(np.fft.rfft(kernel.sum(axis=1), max(len(kernel), 64))[-12:]).mean() > 0.25:
            continue
        left, right = (np.diff(half[:256].mean(axis=1), 4) for half in np.array_split(view, 2, axis=1))
        is_shared = np.median(np.abs(left + right)) > 3 * np.median(np.abs(left - right)) + 1e-5
        if is_shared and _fills_stop_band(left + right, kernel.sum(axis=1)):
            found.append(axis)
    return tuple(found)


def _fills_stop_band(fourth_differences: Array, profile: Array) -> bool:
    """Offsets are white. A bar target jitters alike too, but has nothing where the PSF passes least."""
    size = 4 * max(len(fourth_differences), len(profile))
    frequency = np.fft.rfftfreq(size)[size // 4 :]
    spectrum = np.fft.rfft(fourth_differences * np.hanning(len(fourth_differences)), size)[size // 4 :]
    power = np.abs(spectrum / np.sin(np.pi * frequency) ** 4) ** 2
    mtf_squared = np.abs(np.fft.rfft(profile, size))[size // 4 :]
    return bool(power[mtf_squared <= np.quantile(mtf_squared, 0.15)].mean() > 0.02 * power.mean())


def without_bands(planes: Array, axes: Sequence[int]) -> Array:
    return np.array([_levelled(plane, axes) for plane in planes]) if axes and len(planes) else planes


def _levelled(plane: Array, axes: Sequence[int]) -> Array:
    """Less the Wiener estimate of the offsets: they are white, and the scene's profile is not."""
    for axis in axes:
        view = np.moveaxis(plane, axis, 0)
        if len(view) < 16:
            continue
        spectrum = scipy.fft.dct(np.concatenate([[0], np.cumsum(_steps(view))]), norm="ortho")
        power, frequency = spectrum[1:] ** 2, np.arange(1, len(view)) / len(view)
        level = np.median(power[len(power) // 2 :]) / 0.455 + 1e-20
        models = level * (1 + (np.geomspace(0.003, 0.5, 24)[:, None] / frequency) ** 4)
        likeliest = models[np.sum(np.log(models) + power / models, axis=1).argmin()]
        offsets = scipy.fft.idct(spectrum * np.concatenate([[0], level / likeliest]), norm="ortho")
        plane = plane - np.expand_dims(offsets, 1 - axis).astype(plane.dtype)
    return plane
