"""PSFs from formulas."""

import math
from numbers import Real

import numpy as np

from eahr_ops._types import Array

LARGEST = 4096  # far past any real blur; stops a typing slip from filling the memory


def check_positive(value: float, name: str, *, whole: bool = False) -> None:
    if not isinstance(value, Real):
        raise TypeError(f"{name} must be a number; got {value!r}")
    if not 0 < value <= LARGEST or (whole and value != int(value)):
        kind = "a whole number" if whole else "a number"
        raise ValueError(f"{name} must be {kind} above 0 and at most {LARGEST}; got {value!r}")


def gaussian(size: int, std: float) -> Array:
    """A `size` × `size` Gaussian of standard deviation `std` pixels.

    >>> gaussian(9, 5).shape
    (9, 9)
    """
    check_positive(size, "size", whole=True)
    check_positive(std, "std")
    profile = np.exp(-0.5 * ((np.arange(int(size)) - int(size) // 2) / std) ** 2)
    return np.outer(profile, profile) / profile.sum() ** 2


def average(size: int) -> Array:
    """A `size` × `size` box."""
    check_positive(size, "size", whole=True)
    return np.full((int(size), int(size)), 1 / int(size) ** 2)


def disk(radius: float) -> Array:
    """Defocus: each pixel weighs the share of it that lies within `radius` pixels of the centre."""
    check_positive(radius, "radius")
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
    check_positive(length, "length")
    if not isinstance(angle, Real) or not math.isfinite(angle):
        raise ValueError(f"angle must be a finite number of degrees; got {angle!r}")
    half = max(length - 1, 0) / 2
    right, up = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    reach = math.ceil(half) + 1
    rows, columns = np.ogrid[-reach : reach + 1, -reach : reach + 1]
    along = np.clip(columns * right - rows * up, -half, half)
    weights = 1 - np.hypot(columns - along * right, rows + along * up)
    weights[weights < 1e-9] = 0
    weights = trimmed(weights)
    return weights / weights.sum()


def trimmed(kernel: Array) -> Array:
    """Cut the empty margins evenly, so that the centre stays the centre."""
    window = []
    for size, used in zip(kernel.shape, np.nonzero(kernel), strict=True):
        half = int(np.abs(used - size // 2).max())
        window.append(slice(size // 2 - half, size // 2 + half + 1))
    return kernel[tuple(window)]
