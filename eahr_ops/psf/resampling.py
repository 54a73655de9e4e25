"""Taking a PSF from one grid to another."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from eahr_ops._types import Array
from eahr_ops.psf import kernels
from eahr_ops.psf.noted import Note

_MOST_TAPS = 2**27


def resample(psf: ArrayLike, spacing: float | Sequence[float], new_spacing: float | Sequence[float]) -> Array:
    """Put a PSF on a grid with other steps. It keeps its sum and its centre, which lies at ``shape // 2``.

    Each new pixel gets the light that falls on it. The planes of a volume are interpolated, as a camera takes
    each at one focus.

    Parameters
    ----------
    psf
        In one to three dimensions.
    spacing, new_spacing
        The distance between its samples, and that between the image's, in any one unit or both as quantities.
        Each is one number, or one for each axis.

    Returns
    -------
    numpy.ndarray
        Of odd length along each axis whose spacing changes.

    Examples
    --------
    >>> import eahr_ops as eo
    >>> resample(eo.psf.gaussian(41, 6), 0.015, 0.06).shape
    (11, 11)
    """
    if Note.of(psf).fields:
        raise ValueError("psf is a field; resample its kernels, and make a field of those")
    values = kernels.as_array(np.atleast_2d(psf)).reshape(np.shape(psf))
    ratios = _ratios(_steps(new_spacing, values.ndim, "new_spacing"), _steps(spacing, values.ndim, "spacing"))
    if values.ndim > 3 or math.prod(np.maximum(values.shape / ratios, 1)) > _MOST_TAPS:
        raise ValueError(
            f"a psf of shape {values.shape} would be too large on that grid; check both spacings"
        )
    total, is_signed = values.sum(), values.min() < 0
    for axis, ratio in enumerate(ratios):
        if values.shape[axis] > 1 and not math.isclose(ratio, 1):
            move = _interpolated if values.ndim == 3 and axis == 0 else _binned
            values = np.moveaxis(move(np.moveaxis(values, axis, 0), ratio), 0, axis)
    values = values if is_signed else values.clip(0)  # a spline swings under zero beside a steep flank
    return values * (total / (values.sum() or 1))


def _steps(spacing: Any, ndim: int, name: str) -> list[Any]:
    steps = list(spacing) if np.iterable(spacing) else [spacing]
    if len(steps) not in (1, ndim) or not all(
        not isinstance(step, str) and 0 < step < 2 * step for step in steps
    ):
        raise ValueError(f"{name} must be a positive number, or one for each of {ndim} axes; got {spacing!r}")
    return steps * (ndim // len(steps))


def _ratios(new: list[Any], old: list[Any]) -> Array:
    """Quantities convert their own units on the way to a float, or refuse."""
    return np.array([float(step / before) for step, before in zip(new, old, strict=True)])


def _binned(values: Array, ratio: float) -> Array:
    """The differences of a spline through the running sum, which lose no light."""
    edges = np.arange(len(values) + 1) - len(values) // 2 - 0.5
    half = math.ceil(-edges[0] / ratio - 0.5)
    running = np.concatenate([np.zeros_like(values[:1]), np.cumsum(values, axis=0)])
    new_edges = ((np.arange(-half, half + 2) - 0.5) * ratio).clip(edges[0], edges[-1])
    return np.diff(CubicSpline(edges, running)(new_edges), axis=0)


def _interpolated(values: Array, ratio: float) -> Array:
    half = int((len(values) - 1) // 2 / ratio + 1e-9)
    return CubicSpline(np.arange(len(values)) - len(values) // 2, values)(np.arange(-half, half + 1) * ratio)
