"""The photon transfer curve: how the noise's variance grows with the light, from one picture.

It serves star fields and volumes, which lack the flat blocks at each brightness that `noise/` measures.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize

from eahr_ops._compute import stats
from eahr_ops._types import Array, Shape
from eahr_ops.calibration.photons.floor import Plane


@dataclass(frozen=True)
class PhotonTransfer:
    """variance = sigma² + inverse_gain · (the height over the sky)"""

    sigma: float
    inverse_gain: float
    is_counted: bool = False  # whether the growth is beyond doubt


def photon_transfer(planes: Sequence[Plane], guess: float) -> PhotonTransfer:
    """Regress the squares of high differences on the light.

    What the blur leaves of the scene in those differences grows with the square of the height over the
    background map, and gets a term of its own. `guess` is a rough noise level.
    """
    found = np.hstack([_differences(plane, guess) for plane in planes])
    by_light, by_height = (
        np.log2(values.clip(1, 2**39)).astype(np.intp) for values in (found[1], np.sqrt(found[2]))
    )
    table = np.array([np.bincount(40 * by_light + by_height, values) for values in (None, *found)], float)
    table = table[:, table[0] >= 10]
    if not table[1].any():
        return PhotonTransfer(guess, 0.0)
    counts, (variances, light, power) = table[0], table[1:] / table[0]
    design = np.stack([np.ones_like(light), light.clip(0), power], axis=1)
    errors = np.sqrt(10 / counts + 0.05**2)  # relative; neighbouring differences are not independent
    (floor, slope, _), misfit = _gamma_regression(design, variances, errors)
    is_counted = _gamma_regression(design[:, ::2], variances, errors)[1] - misfit > 12
    slope = slope if is_counted else min(slope, math.sqrt(floor))  # a flat picture gives any slope
    return PhotonTransfer(guess * math.sqrt(floor), float(guess * slope), is_counted)


def single_photons(planes: Sequence[Plane]) -> PhotonTransfer | None:
    """For whole counts of under one a pixel, whose finest variance is their mean. They make no curve."""
    values = np.concatenate([plane.values[plane.usable] for plane in planes])
    if not values.size or np.mean(values == values.min()) < 1 / math.e:
        return None
    photon, light = stats.quantum(values), float(values.mean(dtype=float) - values.min())
    if not light < photon:
        return None
    squares = np.hstack([_differences(plane, photon)[0] for plane in planes])
    if not (squares.size and 0.5 < squares.mean() * photon / light < 2):
        return None
    return PhotonTransfer(math.sqrt(photon * max(planes[0].sky - values.min(), 0)), photon, True)


def leaks(psf: Array, shape: Shape) -> bool:
    """Whether the PSF is so sharp that a star's own shape swamps its noise in the differences."""
    axes, taps = _filter(shape)
    passed = np.pad(psf, [(len(taps),) * 2 if axis in axes else (0, 0) for axis in range(psf.ndim)])
    for axis in axes:
        passed = ndimage.correlate1d(passed, taps, axis)
    return bool(np.linalg.norm(passed) > 0.06 * np.linalg.norm(psf))


def _filter(shape: Shape) -> tuple[list[int], Array]:
    """The axes along which to take differences, and their taps, which keep white noise's variance."""
    axes = [axis for axis, size in enumerate(shape) if size >= 10][-2:]
    return axes, stats.difference_taps(8 if len(axes) == 1 else 4)


def _differences(plane: Plane, unit: float) -> Array:
    """Rows of their squares, and of the light and the squared height as each difference weighs them."""
    axes, taps = _filter(plane.values.shape)
    differences = light = (plane.values - np.float32(plane.sky)) / unit
    power, counted = (np.abs(plane.heights) / unit - 3).clip(0) ** 2, plane.usable
    for axis in axes:
        differences = ndimage.correlate1d(differences, taps, axis)
        light, power = (ndimage.correlate1d(values, taps**2, axis) for values in (light, power))
        counted = ndimage.minimum_filter1d(counted, len(taps), axis, mode="constant")
    return np.array([values[counted & bool(axes)] for values in (differences**2, light, power)])


def _gamma_regression(design: Array, variances: Array, errors: Array) -> tuple[Array, float]:
    """Factors that are not negative, by iteratively reweighted least squares; and the deviance."""
    least, norms = 1e-6 * variances.max(), np.maximum(design.max(axis=0), 1e-30)
    least = min(least, float(variances[variances > 0].min()))
    fitted = variances = np.maximum(variances, least)
    for _ in range(8):
        weights = 1 / (errors * fitted)
        factors = optimize.nnls(design / norms * weights[:, None], variances * weights)[0] / norms
        fitted = np.maximum(design @ factors, least)
    ratios = variances / fitted
    return factors, float(np.sum(2 * (ratios - 1 - np.log(ratios)) / errors**2))
