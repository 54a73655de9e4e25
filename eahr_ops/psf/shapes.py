"""PSFs from formulas."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from numbers import Real

import numpy as np

from eahr_ops._types import Array
from eahr_ops.psf.kernels import trimmed

LARGEST = 4096  # far past any real blur; stops a typing slip from filling the memory


def check_positive(value: float, name: str, *, whole: bool = False) -> None:
    if not isinstance(value, Real):
        raise TypeError(f"{name} must be a number; got {value!r}")
    if not 0 < value <= LARGEST or (whole and value != int(value)):
        kind = "a whole number" if whole else "a number"
        raise ValueError(f"{name} must be {kind} above 0 and at most {LARGEST}; got {value!r}")


def gaussian(size: int | Sequence[int], std: float | Sequence[float]) -> Array:
    """A Gaussian.

    Parameters
    ----------
    size
        The width in pixels: a number, or one for each of up to three axes.
    std
        The standard deviation in pixels, likewise.

    Returns
    -------
    numpy.ndarray
        The PSF, summing to 1. It has two axes, unless `size` or `std` lists another number.

    Examples
    --------
    >>> gaussian(9, 5).shape, gaussian(15, (3, 1, 1)).shape
    ((9, 9), (15, 15, 15))
    """
    sizes, stds = (np.array(given, object).ravel().tolist() for given in (size, std))
    counts = {len(values) for values, given in ((sizes, size), (stds, std)) if np.ndim(given)} or {2}
    if len(counts) > 1 or (axes := counts.pop()) not in (1, 2, 3):
        raise ValueError(
            f"size and std must each be a number, or one for each of up to 3 axes; got {size}, {std}"
        )
    for value in sizes:
        check_positive(value, "size", whole=True)
    for value in stds:
        check_positive(value, "std")
    sizes, stds = np.broadcast_to(sizes, axes).astype(int).tolist(), np.broadcast_to(stds, axes).tolist()
    if math.prod(sizes) > LARGEST**2:
        raise ValueError(f"size must hold at most {LARGEST**2:,} samples; got {sizes}")
    profiles = [
        np.exp(-0.5 * ((np.arange(n) - n // 2) / width) ** 2) for n, width in zip(sizes, stds, strict=True)
    ]
    return reduce(np.multiply.outer, profiles) / math.prod(profile.sum() for profile in profiles)


def moffat(fwhm: float, beta: float = 3) -> Array:
    """A star in the atmosphere's seeing.

    Parameters
    ----------
    fwhm
        The width at half maximum, in pixels.
    beta
        Above 1. The lower it is, the heavier the wings.

    Returns
    -------
    numpy.ndarray
        The PSF, summing to 1. It reaches out to 99.5% of the light, or to eight widths.

    References
    ----------
    Moffat, Astronomy and Astrophysics 3, 455, 1969.
    """
    check_positive(fwhm, "fwhm")
    check_positive(beta, "beta")
    if beta <= 1:
        raise ValueError(f"beta must be above 1, or the wings hold infinite light; got {beta!r}")
    core = fwhm / 2 / math.sqrt(2 ** (1 / beta) - 1)
    reach = core * math.sqrt(200 ** min(1 / (beta - 1), 9) - 1)
    return _round(lambda r: (1 + (r / core) ** 2) ** -beta, min(max(reach, 2.5 * fwhm), 8 * fwhm), fwhm)


def airy(radius: float) -> Array:
    """Diffraction by a round aperture, out to the seventh bright ring.

    Parameters
    ----------
    radius
        That of the first dark ring, in pixels.

    Returns
    -------
    numpy.ndarray
        The PSF, of odd width and summing to 1.
    """
    from scipy import special

    check_positive(radius, "radius")
    first, last = special.jn_zeros(1, 8)[[0, -1]]

    def intensity(distance: Array) -> Array:
        phase = np.maximum(first * distance / radius, 1e-9)
        return (special.j1(phase) / phase) ** 2 * (phase < max(last, first / radius))

    return _round(intensity, radius * last / first, radius)


def _round(profile: Callable[[Array], Array], reach: float, width: float) -> Array:
    """A radial profile, averaged over each pixel as a sensor does."""
    half, parts = min(math.ceil(reach), LARGEST // 4), min(2 * int(12 / width) + 1, 25)
    offsets = np.arange(-half, half + 1)[:, None] + (np.arange(parts) + 0.5) / parts - 0.5
    values = profile(np.hypot(offsets[:, :, None, None], offsets)).mean(axis=(1, 3))
    return trimmed(values / values.sum())


def average(size: int) -> Array:
    """A square box.

    Parameters
    ----------
    size
        The width and height in pixels.

    Returns
    -------
    numpy.ndarray
        The PSF, summing to 1.
    """
    check_positive(size, "size", whole=True)
    return np.full((int(size), int(size)), 1 / int(size) ** 2)


def disk(radius: float) -> Array:
    """Defocus through a round aperture.

    Parameters
    ----------
    radius
        In pixels. Each pixel weighs the share of it that lies within the circle.

    Returns
    -------
    numpy.ndarray
        The PSF, of odd width and summing to 1.
    """
    check_positive(radius, "radius")
    if 2 * radius > LARGEST:
        raise ValueError(f"radius must be at most {LARGEST // 2}, as no larger psf is built; got {radius!r}")
    half = math.ceil(radius - 0.5)
    offsets = np.arange(-half, half + 1)
    distances = np.hypot(offsets[:, None], offsets)
    area, rim = 255.0 * (distances < radius), np.nonzero(np.abs(distances - radius) < 1)
    rows, columns, covered = offsets[rim[0]], offsets[rim[1]], np.zeros(rim[0].size)
    for inside_pixel in (np.arange(255) + 0.5) / 255 - 0.5:  # exact down a column, sampled across it
        chord = np.sqrt(np.maximum(radius**2 - (columns + inside_pixel) ** 2, 0))
        covered += np.clip(rows + 0.5, -chord, chord) - np.clip(rows - 0.5, -chord, chord)
    area[rim] = covered
    area = area + area.T
    return area / area.sum()


def motion(length: float, angle: float = 0.0) -> Array:
    """Straight motion, as MATLAB's `fspecial` makes it.

    Parameters
    ----------
    length
        In pixels.
    angle
        In degrees, counter-clockwise from the horizontal.

    Returns
    -------
    numpy.ndarray
        The PSF, of odd width and summing to 1.

    Examples
    --------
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
