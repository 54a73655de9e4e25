"""Checking and normalising the PSF. It is never moved."""

import numpy as np
from numpy.typing import ArrayLike

from eahr_ops._types import Array, Shape
from eahr_ops._warnings import warn
from eahr_ops._wording import either


def _raw_cure() -> str:
    return "clean it with " + either("--psf-measured", "psf.from_measurement")


def as_array(psf: ArrayLike) -> Array:
    if (
        isinstance(psf, list | tuple)
        and psf
        and all(isinstance(kernel, np.ndarray) and kernel.ndim > 1 for kernel in psf)
    ):
        psf = stacked(list(psf))
    try:
        values = np.asarray(psf)
    except ValueError:
        raise ValueError("psf must be a rectangular array; its rows differ in length") from None
    if values.dtype.kind not in "biuf":
        raise TypeError(
            'psf must be an array of real numbers, such as psf.gaussian(9, 5) or psf.load(path), or "auto"; '
            f"got {type(psf).__name__}"
        )
    if values.ndim < 2 or values.size == 0:
        raise ValueError(
            f"psf must have 2 or 3 dimensions; got shape {values.shape}. For one row use psf[None]"
        )
    if not np.isfinite(values).all():
        raise ValueError("psf holds NaN or infinite values; replace them, or " + _raw_cure())
    return values.astype(np.float64)


def stacked(kernels: list[Array]) -> Array:
    """Stack PSFs of any sizes along a new first axis, centre on centre."""
    if len({kernel.ndim for kernel in kernels}) > 1:
        raise ValueError("psf must have the same number of dimensions in every channel")
    sizes = np.max([kernel.shape for kernel in kernels], axis=0)
    stack = np.zeros((len(kernels), *sizes), np.result_type(*kernels))
    for target, kernel in zip(stack, kernels, strict=True):
        corner = sizes // 2 - np.array(kernel.shape) // 2
        target[tuple(map(slice, corner, corner + kernel.shape))] = kernel
    return stack


def framed(kernel: Array, shape: ArrayLike) -> Array:
    """Padded or cut to `shape`, centre on centre. One number serves all axes."""
    sides = np.broadcast_to(shape, kernel.ndim)
    wide = stacked([kernel, np.zeros(sides)])[0]
    corner = np.array(wide.shape) // 2 - sides // 2
    return wide[tuple(map(slice, corner, corner + sides))]


def prepared(kernel: Array, shape: Shape) -> Array:
    """One channel's PSF for an image of `shape`: summing to 1, and without its empty margins."""
    if not kernel.any():
        raise ValueError("psf is zero everywhere; it needs a positive sum")
    kernel = kernel / np.abs(kernel).max()
    if kernel.sum() <= 1e-3 * np.abs(kernel).sum():
        raise ValueError(f"psf needs a positive sum; if it is a raw measurement, {_raw_cure()}")
    # An image of one row sees only the blur along that row.
    kernel = kernel.sum(axis=tuple(axis for axis, size in enumerate(shape) if size == 1), keepdims=True)
    if kernel.ndim != 3 and any(taps > size for taps, size in zip(kernel.shape, shape, strict=True)):
        raise ValueError(f"psf of shape {kernel.shape} is larger than the image, {shape}; crop the psf")
    if (doubt := _doubt(kernel / kernel.sum())) is not None:
        warn(doubt)
    return fitted(kernel, shape)


def fitted(kernel: Array, shape: Shape) -> Array:
    """Without its empty margins and what lies beyond `shape`, and summing to 1."""
    # What lies beyond a stack's own size adds only a smooth haze.
    kernel = trimmed(framed(kernel, np.minimum(kernel.shape, shape)))
    if not kernel.sum() > 0:
        raise ValueError(f"psf has no light near its centre, within the stack's size, {shape}; {_raw_cure()}")
    return kernel / kernel.sum()


def line_spread(kernel: Array, axis: int) -> Array:
    """The kernel summed over all its other axes."""
    return np.moveaxis(kernel, axis, 0).reshape(kernel.shape[axis], -1).sum(axis=1)


def widths(heights: Array, peak: Array | None = None) -> list[float]:
    """Measure the full width at half maximum (FWHM) of a PSF or a star.

    Parameters
    ----------
    heights
        The values over the background, in any number of dimensions.
    peak
        The index through which to measure; by default, that of the highest value.

    Returns
    -------
    list of float
        The width along each axis, in pixels.
    """
    at = np.array(np.unravel_index(np.argmax(heights), heights.shape) if peak is None else peak).tolist()
    found = []
    for axis, middle in enumerate(at):
        line, width = heights[(*at[:axis], slice(None), *at[axis + 1 :])], 0.0
        for side in (line[middle:], line[middle::-1]):
            under = np.flatnonzero(side[1:] < side[0] / 2)
            if not under.size or side[0] <= 0:
                width += len(side) - 0.5
                continue
            last, first = side[under[0] : under[0] + 2]
            width += under[0] + (last - side[0] / 2) / (last - first)
        found.append(max(width, 1.0))
    return found


def trimmed(kernel: Array) -> Array:
    """Cut the empty margins evenly, so that the centre stays the centre."""
    for axis, size in enumerate(kernel.shape):
        mass = line_spread(np.abs(kernel), axis)
        half = int(np.abs(np.flatnonzero(mass > 1e-12 * mass.sum()) - size // 2).max())
        if 2 * half + 1 < size:
            kernel = kernel.take(range(size // 2 - half, size // 2 + half + 1), axis)
    return kernel


def _moments(kernel: Array) -> tuple[Array, float]:
    """The centroid's offset from the centre, and the mean squared distance from the centre."""
    mass = np.abs(kernel) / np.abs(kernel).sum()
    offsets = np.ix_(*(np.arange(size) - size // 2 for size in mass.shape))
    spread = sum(np.sum(mass * offset**2) for offset in offsets)
    return np.array([np.sum(mass * offset) for offset in offsets]), float(spread)


def rms_radius(kernel: Array) -> float:
    """The root mean square distance from the centroid."""
    centroid, spread = _moments(kernel)
    return float(np.sqrt(max(spread - centroid @ centroid, 0)))


def _doubt(kernel: Array) -> str | None:
    centroid, spread = _moments(kernel)
    rim = kernel.sum() - (inner := kernel[(slice(1, -1),) * kernel.ndim]).sum()
    if min(kernel.shape) >= 5 and inner.min() < 0.5 * kernel.max() < rim / (kernel.size - inner.size) / 1.8:
        return "psf looks drawn in black on white, so the paper is taken for the blur; invert it"
    if sum(size >= 5 for size in kernel.shape) >= 2 and _moments(np.fft.fftshift(kernel))[1] < 0.2 * spread:
        return "psf has its mass in the corners, but its centre is taken in the middle; fftshift it"
    if -kernel[kernel < 0].sum() > 0.02:
        return f"psf looks raw (it has negative values); {_raw_cure()}"
    floor, lowest = np.quantile(kernel, [0.5, 0.15])
    if kernel.size >= 81 and floor * kernel.size > 0.1 and lowest > 0.7 * floor and kernel.max() > 2 * floor:
        return f"psf looks raw (it stands on a pedestal); {_raw_cure()}"
    # A halo or a pedestal pulls the centroid to the middle, so a compact core is judged by itself.
    core, core_spread = _moments(np.where(kernel > 0.3 * kernel.max(), kernel, 0))
    off = np.sum(core**2)
    is_core_off = off > max(2.5**2, 4 * (core_spread - off)) and np.sum(centroid**2) > 1.5**2
    if is_core_off or np.any(np.abs(centroid) > np.maximum(4, 0.2 * np.array(kernel.shape))):
        return f"psf is far off centre, which shifts the result; if it is a raw measurement, {_raw_cure()}"
    return None
