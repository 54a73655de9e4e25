"""Noise in the DCT of a picture's flattest blocks (Ponomarenko et al., 2007; Colom and Buades, 2013)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from eahr_ops._compute import fft
from eahr_ops._types import Array
from eahr_ops.calibration.noise.periodogram import squared_mtf

_SIDE = 12
_MOST, _FEWEST = 1800, 60  # blocks
_FLAT_SHARE = 0.15
_MEDIAN_SQUARE = 0.455  # of a standard normal variable
_BASIS = scipy.fft.dct(np.eye(_SIDE, dtype=np.float32), axis=0, norm="ortho")
_DOWN, _ACROSS = np.indices((_SIDE, _SIDE)).reshape(2, -1)[:, 1:]
_ORDER = _DOWN + _ACROSS


@dataclass(frozen=True, eq=False)
class FlatBlocks:
    """A variance for each DCT coefficient but the mean."""

    variances: Array  # (channels, coefficients)
    count: float  # of independent blocks behind each
    radius: Array  # cycles per pixel
    angle: Array
    scene: Array  # what a blurred scene adds to each, up to a factor
    brightness: Array  # the points of `levels`
    levels: Array  # (channels, points): the noise's variance there, relative to its mean


def flat_blocks(
    pictures: Sequence[Array], usable: Sequence[Array], psf: Array, lift: float
) -> FlatBlocks | None:
    """`pictures` are channel first, with luminance first. None if they hold too few sound blocks."""
    if psf.ndim != 3 or min(usable[0].shape) < 2 * _SIDE:
        return None
    step = (
        max(int(np.ceil(np.sqrt(sum(flags.size for flags in usable) / _MOST))), 3) | 1
    )  # odd, for JPEG's grid
    found = []
    for picture, flags in zip(pictures, usable, strict=True):
        blocks = sliding_window_view(picture, (_SIDE, _SIDE), (1, 2))[:, ::step, ::step]
        windows = sliding_window_view(flags, (_SIDE, _SIDE))[::step, ::step]
        is_sound = np.full(windows.shape[:2], True) if flags.all() else windows.mean(axis=(2, 3)) > 0.92
        found.append(blocks[:, is_sound])
    spectra = (_BASIS @ np.concatenate(found, axis=1) @ _BASIS.T).reshape(len(pictures[0]), -1, _SIDE**2)
    squares, brightness = spectra[..., 1:] ** 2, spectra[0, :, 0] / _SIDE
    varies = squares[0].sum(axis=1) > 1e-11  # a constant block tells nothing of the noise
    squares, brightness = squares[:, varies], brightness[varies]
    if len(brightness) < _FEWEST:
        return None
    overlap = max(_SIDE / step / 2, 1) ** 2
    scene = _blurred_scene(psf)
    points, levels = _levels(squares, brightness, scene, overlap)
    squares /= np.array([np.interp(brightness, points, level) for level in levels], np.float32)[..., None]
    count = max(int(_FLAT_SHARE * len(brightness)), _FEWEST // 2)
    variances = np.array([_flattest(channel, squares[0], count) for channel in squares]) + lift
    radius, angle = np.hypot(_DOWN, _ACROSS) / (2 * _SIDE), np.arctan2(_DOWN, _ACROSS)
    return FlatBlocks(variances, count / overlap, radius, angle, scene, points, levels)


def _flattest(squares: Array, guide: Array, count: int) -> Array:
    """Pick flat blocks by some coefficients and measure the others, to avoid selection bias."""
    variances = np.empty(squares.shape[1])
    part, is_low = (_DOWN + 2 * _ACROSS) % 3, _ORDER <= 6
    for fold in range(3):
        by = is_low & (part != fold)
        activity = squares[:, by].sum(axis=1) + guide[:, by].sum(axis=1)
        picked = squares[np.argpartition(activity, count)[:count]]
        variances[part == fold] = np.median(picked[:, part == fold], axis=0) / _MEDIAN_SQUARE
    return variances


def _levels(squares: Array, brightness: Array, scene: Array, overlap: float) -> tuple[Array, Array]:
    """The noise level function: the energy that the blur leaves to noise, in bands of brightness."""
    bands = int(np.clip(len(brightness) / overlap / 30, 1, 8))
    usual = np.median(squares[:, :: max(squares.shape[1] // 200, 1)], axis=1, keepdims=True) + 1e-20
    quiet = np.argsort(usual[0, 0] / scene * (_ORDER > 4))[-len(scene) // 3 :]
    energy = (squares[..., quiet] / usual[..., quiet]).mean(axis=2)
    activity = squares[0][:, _ORDER <= 4].sum(axis=1)
    points, levels = [], []
    for band in np.array_split(np.argsort(brightness), bands):
        flat = band[np.argsort(activity[band])[: len(band) // 3]]
        points.append(np.median(brightness[flat]))
        levels.append(np.median(energy[:, flat], axis=1) + 1e-20)
    if bands > 3:
        at = (points - np.mean(points)) / (np.ptp(points) + 1e-9)
        terms = np.vander(at, 3)
        levels = np.exp(terms @ np.linalg.lstsq(terms, np.log(levels), rcond=1e-6)[0])
    relative = (levels / np.mean(levels, axis=0)).T
    is_even = relative.max(axis=1) < 2 * relative.min(axis=1)
    return np.array(points), np.where(is_even[:, None], 1.0, relative.clip(1e-3))


def _blurred_scene(psf: Array) -> Array:
    """The coefficients' variances for a blurred scene whose power falls as a photograph's does."""
    shape = tuple(max(64, 2 * taps) for taps in psf.shape[1:])
    down, across = fft.frequencies(shape, (0, 1))
    power = squared_mtf(psf, shape) / (down**2 + across**2 + 1e-4) ** 1.1
    power[:, 1:-1] *= 2
    power = (power + np.roll(power[::-1], 1, axis=0)) / 2
    rows, columns = np.abs(np.fft.fft(_BASIS, shape[0])) ** 2, np.abs(np.fft.rfft(_BASIS, shape[1])) ** 2
    return (rows @ power @ columns.T).ravel()[1:] / (shape[0] * shape[1])
