"""Point spread functions. Each sums to 1 and has its centre at ``shape // 2``."""

import math
from numbers import Real
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from eahr_ops._types import Array

__all__ = ["average", "disk", "from_measurement", "gaussian", "load", "motion"]

_LARGEST = 4096  # far past any real blur; stops a typing slip from filling the memory


def _positive(value: float, name: str, *, whole: bool = False) -> None:
    if not isinstance(value, Real):
        raise TypeError(f"{name} must be a number; got {value!r}")
    if not 0 < value <= _LARGEST or (whole and value != int(value)):
        kind = "a whole number" if whole else "a number"
        raise ValueError(f"{name} must be {kind} above 0 and at most {_LARGEST}; got {value!r}")


def gaussian(size: int, std: float) -> Array:
    """A `size` × `size` Gaussian of standard deviation `std` pixels.

    >>> gaussian(9, 5).shape
    (9, 9)
    """
    _positive(size, "size", whole=True)
    _positive(std, "std")
    profile = np.exp(-0.5 * ((np.arange(int(size)) - int(size) // 2) / std) ** 2)
    return np.outer(profile, profile) / profile.sum() ** 2


def average(size: int) -> Array:
    """A `size` × `size` box."""
    _positive(size, "size", whole=True)
    return np.full((int(size), int(size)), 1 / int(size) ** 2)


def disk(radius: float) -> Array:
    """Defocus: each pixel weighs the share of it that lies within `radius` pixels of the centre."""
    _positive(radius, "radius")
    half = math.ceil(radius - 0.5)
    offsets = np.arange(-half, half + 1)
    area = np.zeros((offsets.size, offsets.size))
    for inside_pixel in (np.arange(255) + 0.5) / 255 - 0.5:  # exact down a column, sampled across it
        chord = np.sqrt(np.maximum(radius**2 - (offsets + inside_pixel) ** 2, 0))
        area += np.clip(offsets[:, None] + 0.5, -chord, chord) - np.clip(
            offsets[:, None] - 0.5, -chord, chord
        )
    area = area + area.T
    return area / area.sum()


def motion(length: float, angle: float = 0.0) -> Array:
    """Straight motion over `length` pixels, `angle` degrees counter-clockwise, as MATLAB's `fspecial`.

    >>> motion(20, 60).shape
    (19, 11)
    """
    _positive(length, "length")
    if not isinstance(angle, Real) or not math.isfinite(angle):
        raise ValueError(f"angle must be a finite number of degrees; got {angle!r}")
    half = max(length - 1, 0) / 2
    right, up = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    reach = math.ceil(half) + 1
    rows, columns = np.ogrid[-reach : reach + 1, -reach : reach + 1]
    along = np.clip(columns * right - rows * up, -half, half)
    weights = 1 - np.hypot(columns - along * right, rows + along * up)
    weights[weights < 1e-9] = 0
    weights = _trimmed(weights)
    return weights / weights.sum()


def load(path: str | PathLike[str]) -> Array:
    """Read a PSF from an image, NPY, FITS, MAT, CSV or TXT file, with its values as stored."""
    from eahr_ops.io.psf_files import read_psf  # the one upward import: the file readers are heavy

    return read_psf(path)


def from_measurement(image: ArrayLike, size: int | None = None) -> Array:
    """Make a PSF from a raw picture of one bead or star, in two or three dimensions.

    The pedestal is taken off, the noise around the spot is cut away, and the spot is cropped and
    centred to a fraction of a pixel.

    Parameters
    ----------
    image
        The measurement. The brightest spot is used.
    size
        The largest width to keep; by default, as far as the spot stands out of the noise.
    """
    from scipy import ndimage

    raw = np.array(image, np.float64)
    finite = np.isfinite(raw)
    if raw.ndim not in (2, 3) or not finite.any():
        raise ValueError(f"image must be a 2-D or 3-D picture of one spot; got shape {raw.shape}")
    if size is not None:
        _positive(size, "size", whole=True)
    rim = np.ones(raw.shape, bool)
    rim[tuple(slice(max(1, n // 10), -max(1, n // 10)) if n > 2 else slice(None) for n in raw.shape)] = False
    rim &= finite
    spot = np.where(finite, raw - np.median(raw[rim if rim.any() else finite]), 0)

    # The median keeps a hot pixel from passing for the spot.
    peak = np.unravel_index(np.argmax(ndimage.gaussian_filter(ndimage.median_filter(spot, 3), 1)), raw.shape)
    smooth = ndimage.gaussian_filter(spot, 1)
    noise = 1.4826 * float(np.median(np.abs(smooth[rim]))) if rim.any() else 0.0
    if not smooth[peak] > 6 * noise:
        peak = np.unravel_index(np.argmax(smooth), raw.shape)
    if not smooth[peak] > 6 * noise:
        raise ValueError("image shows no spot above its noise; give a picture of one bright bead or star")
    labels, _ = ndimage.label(smooth > max(3 * noise, 1e-5 * smooth[peak]))
    # Where single pixels drown in noise, clipping them at zero would add a false halo.
    clean = np.where(smooth > 15 * noise, spot, smooth).clip(0) * (labels == labels[peak])

    core_labels, _ = ndimage.label(smooth > 0.1 * smooth[peak])
    centre = np.array(ndimage.center_of_mass(clean * (core_labels == core_labels[peak])))
    nearest = np.rint(centre).astype(int)
    moved = ndimage.shift(clean, nearest - centre, order=3, mode="grid-constant")
    clean = moved.clip(0) * ndimage.binary_dilation(clean > 0)  # the spline rings beyond the spot
    halves = [min((n - 1) // 2, _LARGEST if size is None else (int(size) - 1) // 2) for n in raw.shape]
    padded = np.pad(clean, [(half, half) for half in halves])
    kernel = _trimmed(padded[tuple(slice(at, at + 2 * h + 1) for at, h in zip(nearest, halves, strict=True))])
    return kernel / kernel.sum()


def _trimmed(kernel: Array) -> Array:
    """Cut the empty margins evenly, so that the centre stays the centre."""
    window = []
    for size, used in zip(kernel.shape, np.nonzero(kernel), strict=True):
        half = int(np.abs(used - size // 2).max())
        window.append(slice(size // 2 - half, size // 2 + half + 1))
    return kernel[tuple(window)]
