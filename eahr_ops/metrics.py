"""Scores of an image against its reference."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from eahr_ops._types import Array
from eahr_ops._wording import option

__all__ = ["aligned", "psnr", "ssim"]


def _pair(reference: ArrayLike, image: ArrayLike, data_range: float | None) -> tuple[Array, Array, float]:
    truth, other = np.asarray(reference), np.asarray(image)
    if truth.shape != other.shape:
        raise ValueError(f"reference has shape {truth.shape}, but image has shape {other.shape}")
    if not (np.isfinite(truth).all() and np.isfinite(other).all()):
        raise ValueError("reference and image must be finite; they hold NaN or infinite values")
    if data_range is None:
        if truth.dtype.kind in "iu" and truth.dtype.itemsize <= 2:
            data_range = 256.0**truth.dtype.itemsize - 1
        elif truth.min() >= 0 and truth.max() <= 1:
            data_range = 1.0
        else:
            raise ValueError("reference is not 8-bit, 16-bit or within [0, 1]; give " + option("data_range"))
    if not 0 < data_range < math.inf:
        raise ValueError(f"{option('data_range')} must be positive; got {data_range!r}")
    return truth.astype(np.float64), other.astype(np.float64), data_range


def psnr(reference: ArrayLike, image: ArrayLike, *, data_range: float | None = None) -> float:
    """Peak signal-to-noise ratio.

    Parameters
    ----------
    reference, image
        The truth and the picture to score, of one shape.
    data_range
        The peak: by default 255 or 65535 for integers, and 1 for a reference within [0, 1].

    Returns
    -------
    float
        In dB; infinite if the two are equal.

    Examples
    --------
    >>> round(psnr([0.0, 1.0], [0.1, 0.9]), 6)
    20.0
    """
    truth, other, peak = _pair(reference, image, data_range)
    error = float(np.mean((truth - other) ** 2))
    return 10 * math.log10(peak**2 / error) if error else math.inf


def ssim(
    reference: ArrayLike, image: ArrayLike, *, data_range: float | None = None, convention: str = "usual"
) -> float:
    """Structural similarity, with a Gaussian window of 1.5 pixels.

    Parameters
    ----------
    reference, image, data_range
        As in `psnr`.
    convention
        "usual" scores each colour channel alone and leaves out a 5-pixel rim. "paper" is MATLAB's:
        it keeps the rim and treats a colour image as a volume, which scores colour far higher.

    Returns
    -------
    float
        At most 1, which means that the two are equal.

    References
    ----------
    Wang, Bovik, Sheikh and Simoncelli, IEEE Transactions on Image Processing, 2004.
    """
    if convention not in ("usual", "paper"):
        raise ValueError(f'convention must be "usual" or "paper"; got {convention!r}')
    truth, other, peak = _pair(reference, image, data_range)
    by_channel = convention == "usual" and truth.ndim == 3 and truth.shape[-1] in (3, 4)
    axes = tuple(range(truth.ndim - by_channel))

    def local_mean(values: Array) -> Array:
        return ndimage.gaussian_filter(values, 1.5, mode="nearest", radius=5, axes=axes)

    first, second = local_mean(truth), local_mean(other)
    spread = local_mean(truth**2 + other**2) - first**2 - second**2
    covariance = local_mean(truth * other) - first * second
    c1, c2 = (0.01 * peak) ** 2, (0.03 * peak) ** 2
    score = (2 * first * second + c1) * (2 * covariance + c2) / ((first**2 + second**2 + c1) * (spread + c2))
    if convention == "usual":
        score = score[tuple(slice(5, -5) if truth.shape[axis] > 10 else slice(None) for axis in axes)]
    return float(score.mean())


def aligned(
    reference: ArrayLike, image: ArrayLike, *, reach: int = 10, border: int = 20
) -> tuple[Array, Array]:
    """Register `image` to `reference` to a fraction of a pixel.

    Real captures and blind results lie a few pixels off.

    Parameters
    ----------
    reference, image
        The truth and the picture to move, of one shape.
    reach
        The largest shift that is tried, in pixels.
    border
        How many pixels to cut off each side.

    Returns
    -------
    tuple of numpy.ndarray
        The reference and the moved image, without their border.
    """
    from scipy.optimize import minimize

    truth, other, _ = _pair(reference, image, 1.0)
    if not 0 <= reach <= border or truth.ndim < 2 or min(truth.shape[:2]) <= 2 * border:
        raise ValueError(f"aligning needs 0 ≤ reach ≤ border and an image wider than {2 * border} pixels")
    inner = tuple(slice(border, size - border) for size in truth.shape[:2])

    def moved(shift: Array) -> Array:
        planes = np.moveaxis(other.reshape(*other.shape[:2], -1), -1, 0)
        shifted = [ndimage.shift(plane, shift, mode="nearest") for plane in planes]
        return np.stack(shifted, axis=-1).reshape(other.shape)[inner]

    def error(candidate: Array) -> float:
        return float(np.mean((candidate - truth[inner]) ** 2))

    shifts = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1).T
    whole = min(shifts, key=lambda shift: error(np.roll(other, shift, (0, 1))[inner]))
    options = {
        "initial_simplex": whole + np.array([[0, 0], [0.4, 0], [0, 0.4]]),
        "xatol": 0.02,
        "fatol": np.inf,
    }
    fine = minimize(lambda shift: error(moved(shift)), whole, method="Nelder-Mead", options=options).x
    return truth[inner], moved(fine)
