"""The kernel that best takes a latent picture's gradients to the blurred picture's."""

import math

import numpy as np
from scipy import fft, ndimage

from eahr_ops._types import Array


def _around_origin(correlation: Array, half: int) -> Array:
    offsets = np.arange(-half, half + 1)
    return correlation[np.ix_(offsets % correlation.shape[0], offsets % correlation.shape[1])].astype(
        np.float64
    )


class KernelFit:
    """The normal equations of ‖k ∗ ∇latent − ∇blurred‖² on a periodic grid, for a `size` × `size` kernel."""

    def __init__(self, latent_slopes: Array, blurred_slopes: Array, size: int) -> None:
        shape = latent_slopes.shape[1:]
        latent, blurred = fft.rfft2(latent_slopes), fft.rfft2(blurred_slopes)
        self.size, self._side = size, fft.next_fast_len(2 * size - 1, real=True)
        self._target = _around_origin(fft.irfft2((latent.conj() * blurred).sum(axis=0), shape), size // 2)
        own = _around_origin(fft.irfft2((np.abs(latent) ** 2).sum(axis=0), shape), size - 1)
        self.energy, self._dtype = float(own[size - 1, size - 1]), latent_slopes.dtype
        self._gram = fft.rfft2(np.roll(np.pad(own, (0, self._side - len(own))), 1 - size, (0, 1))).real

    def solve(
        self, start: Array, ridge: float, *, smoothing: float = 0.0, sparsity: float = 0.0, steps: int = 40
    ) -> Array:
        """The non-negative minimiser, by accelerated projected gradients. It sums to 1.

        The three penalties are shares of `energy`: on the taps' squares, on their slopes' squares, and on the
        taps that lie away from those of `start` (reweighted L1).
        """
        if not self.energy > 0:
            return start
        grid = (self._side, self._side)
        bends = 4 * np.add.outer(*(np.sin(np.pi * f(self._side)) ** 2 for f in (fft.fftfreq, fft.rfftfreq)))
        gram = (self._gram / self.energy + ridge + smoothing * bends).astype(self._dtype)
        near = ndimage.gaussian_filter(start, 1)
        target = self._target / self.energy - sparsity * near.max() / (1 + 10 * near / near.max())
        kernel = ahead = start.astype(self._dtype)
        rate, target = 1 / gram.max(), target.astype(self._dtype)
        for step in range(steps):
            normal = fft.irfft2(gram * fft.rfft2(ahead, grid), grid)[: self.size, : self.size]
            moved = np.maximum(ahead - rate * (normal - target), 0)
            kernel, ahead = moved, moved + step / (step + 3) * (moved - kernel)
        return kernel / kernel.sum(dtype=np.float64) if kernel.any() else start


def pruned(kernel: Array, cut: float) -> Array:
    """Without the taps below `cut` times the peak, and without faint islands."""
    kept = np.where(kernel >= cut * kernel.max(), kernel, 0)
    labels, count = ndimage.label(kept > 0, np.ones((3, 3)))
    masses = ndimage.sum_labels(kept, labels, range(count + 1))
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


def enlarged(kernel: Array, zoom: float) -> Array:
    return resized(kernel, math.ceil(len(kernel) * zoom) | 1, zoom)


def snug(kernel: Array, margin: int = 0, limit: int = 2**31) -> Array:
    """In the smallest centred square that holds it with a margin, up to `limit` pixels."""
    half = int(np.abs(np.argwhere(kernel > 0) - len(kernel) // 2).max()) + margin
    return resized(kernel, min(2 * half + 1, limit | 1), 1)


def delta(size: int) -> Array:
    kernel = np.zeros((size, size))
    kernel[size // 2, size // 2] = 1
    return kernel


def radius(kernel: Array) -> float:
    """The root mean square distance from the centroid."""
    offsets = np.indices(kernel.shape) - np.reshape(ndimage.center_of_mass(kernel), (2, 1, 1))
    return float(np.sqrt(np.sum(kernel * offsets**2) / kernel.sum()))
