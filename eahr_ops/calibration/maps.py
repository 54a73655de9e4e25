"""What is known of each pixel beside its value: a mask, its variance, and the background under it."""

from typing import Any

import numpy as np

from eahr_ops._compute import robust
from eahr_ops._types import Array, Shape
from eahr_ops.calibration.source import is_dask

_POWERS = {"std": 2, "var": 1, "ivar": -1}  # from astropy's kinds of uncertainty to a variance
_MOST_EXCESS = 4  # of a stated noise over the finest; resampling explains no more


def as_map(values: Any, name: str, shape: Shape, channel_axis: int | None) -> Any:
    """In the image's shape. One for a single frame or channel holds for all."""
    if values is None:
        return None
    if name != "mask" and np.ma.is_masked(values):
        values = values.astype(float).filled(np.nan)
    values = values if is_dask(values) else np.asarray(values)
    if values.dtype.kind not in "biuf":
        meaning = "that is True at the bad pixels" if name == "mask" else "of real numbers"
        raise TypeError(f"{name} must be an array {meaning}; got type {values.dtype}")
    plain = tuple(size for axis, size in enumerate(shape) if axis != channel_axis)
    if values.shape == shape:
        return values
    if values.ndim < 2 or values.shape != plain[-values.ndim :]:
        raise ValueError(f"{name} has shape {values.shape}, but the image has shape {shape}")
    values = np.broadcast_to(values, plain)
    return values if channel_axis is None else np.broadcast_to(np.expand_dims(values, channel_axis), shape)


def level_of(background: Any) -> Any:
    """The one number that stands for a background map."""
    if np.ndim(background) == 0:
        return background
    values = background if is_dask(background) else np.asarray(background)
    if values.dtype.kind not in "biuf":
        raise TypeError(f"background must be a number or a map; got type {values.dtype}")
    few = np.asarray(values[tuple(slice(None, None, size // 64 + 1) for size in values.shape)], float)
    if not np.isfinite(few).any():
        raise ValueError("background holds only NaN or infinite values")
    return float(np.median(few[np.isfinite(few)]))


def own_variance(image: Any) -> Array | None:
    """From the uncertainty that comes with an array, as with astropy's `CCDData`."""
    uncertainty: Any = getattr(image, "uncertainty", None)
    if (power := _POWERS.get(getattr(uncertainty, "uncertainty_type", ""))) is None:
        return None
    with np.errstate(divide="ignore"):
        variance = np.asarray(uncertainty.array, float) ** power
    return borne_out(np.broadcast_to(variance, image.shape), np.asarray(image.data))


def borne_out(variance: Array, image: Array, is_relative: bool = False) -> Array | None:
    """A variance that nobody asked us to use; None if it says nothing.

    A weight map has no scale, and another may have a wrong one. The picture's own noise then sets it.
    """
    is_stated = np.isfinite(variance) & (variance > 0) & np.isfinite(image)
    if not is_stated.any():
        return None
    heights = np.where(is_stated, image - np.median(image[is_stated]), np.nan)
    ratio = robust.quick_noise(heights / np.sqrt(np.where(is_stated, variance, 1)), order=4)
    if is_relative or ratio < 1 / _MOST_EXCESS:
        return variance * ratio**2 if ratio else None
    return variance
