"""The kernel that best takes a latent picture's gradients to the blurred picture's."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from eahr_ops._types import Array, Shape
from eahr_ops.psf.kernels import framed

_LAPLACIAN = np.array([[0, -1, 0], [-1, 4, -1], [0, -1, 0]], np.float32)


def _around_origin(correlation: Array, half: int) -> Array:
    offsets = np.arange(-half, half + 1)
    return correlation[np.ix_(offsets % correlation.shape[0], offsets % correlation.shape[1])]


class KernelFit(NamedTuple):
    """The normal equations of ‖k ∗ ∇latent − ∇blurred‖² on a periodic grid."""

    target: Array  # the correlation of the two, as large as the kernel
    gram: Array  # that of the latent gradients with themselves, twice as large

    @classmethod
    def of_spectra(cls, latent: Array, blurred: Array, grid: Shape, size: int) -> "KernelFit":
        """From the real FFTs of both pictures' gradients, for a `size` × `size` kernel."""
        products = np.stack([(latent.conj() * spectrum).sum(axis=0) for spectrum in (blurred, latent)])
        mixed, own = fft.irfft2(products, grid)
        return cls(_around_origin(mixed, size // 2), _around_origin(own, size - 1))

    def solve(self, start: Array, ridge: float, *, smoothing: float = 0.0, steps: int = 25) -> Array:
        """The non-negative minimiser, by accelerated projected gradients. It sums to 1.

        The penalties, on the taps' squares and on their steps' squares, are shares of the gradients' energy.
        """
        middle = len(start) - 1
        if not (energy := float(self.gram[middle, middle])) > 0:
            return start
        gram, target = self.gram / energy, self.target / energy
        gram[middle - 1 : middle + 2, middle - 1 : middle + 2] += smoothing * _LAPLACIAN
        gram[middle, middle] += ridge
        grid = (fft.next_fast_len(len(gram), real=True),) * 2
        spectrum = fft.rfft2(gram, grid)
        rate, kernel = 1 / float(np.abs(spectrum).max()), start.astype(gram.dtype, order="C")
        ahead, window = kernel, slice(middle, middle + len(start))
        for step in range(steps):
            slope = target - fft.irfft2(spectrum * fft.rfft2(ahead, grid), grid)[window, window]
            moved = np.maximum(ahead + rate * slope, 0)
            ahead, kernel = moved + step / (step + 3) * (moved - kernel), moved
        return kernel / kernel.sum(dtype=np.float64) if kernel.any() else start


def pruned(kernel: Array, cut: float) -> Array:
    """Without faint islands, and the taps below `cut` times the one in which the light usually lies."""
    kept = np.where(kernel >= cut * np.sum(kernel**2) / kernel.sum(), kernel, 0)
    labels, count = ndimage.label(kept > 0, np.ones((3, 3)))
    masses = np.bincount(labels.ravel(), kept.ravel(), count + 1)
    kept = kept * (masses >= min(0.03 * kept.sum(), masses.max()))[labels]
    return kept / kept.sum()


def centred(kernel: Array) -> Array:
    """Moved by whole pixels, so that its centroid is at its centre."""
    offset = np.array(kernel.shape) // 2 - np.rint(ndimage.center_of_mass(kernel))
    moved = ndimage.shift(kernel, offset, order=0)
    return moved / moved.sum()


def resized(kernel: Array, size: int, zoom: float) -> Array:
    grid = (np.indices((size, size)) - size // 2) / zoom + len(kernel) // 2
    larger = ndimage.map_coordinates(kernel, grid, order=1, mode="grid-constant")
    return larger / larger.sum()


def cropped_to_support(kernel: Array, margin: int = 0, limit: int = 2**31) -> Array:
    """In the smallest centred square that holds it with a margin, up to `limit` pixels."""
    half = int(np.abs(np.argwhere(kernel > 0) - len(kernel) // 2).max()) + margin
    kernel = framed(kernel, min(2 * half + 1, limit | 1))
    return kernel / kernel.sum()


def delta(size: int) -> Array:
    return framed(np.ones((1, 1)), size)
