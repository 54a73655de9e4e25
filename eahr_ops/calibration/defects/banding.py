"""Rows or columns that each have a small offset of their own."""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from eahr_ops._types import Array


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
