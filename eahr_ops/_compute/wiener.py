"""Blurring, and undoing a blur linearly, for pictures that may not wrap."""

import numpy as np
from scipy.fft import next_fast_len

from eahr_ops._compute import fft
from eahr_ops._types import Array, Shape


class LinearFilters:
    """On a grid with a margin, which is filled as `numpy.pad` does under `mode`. "wrap" needs none."""

    def __init__(self, psf: Array, shape: Shape, mode: str) -> None:
        reach = np.floor_divide(psf.shape, 2) * (mode != "wrap")
        self.grid = (
            shape if mode == "wrap" else tuple(next_fast_len(int(n), real=True) for n in 2 * reach + shape)
        )
        self._margins, self._mode = np.transpose([reach, self.grid - reach - shape]), mode
        self._frame, self._axes = tuple(map(slice, reach, reach + shape)), tuple(range(len(shape)))
        self.transfer = fft.transfer_function(psf.astype(np.float32), self.grid, self._axes)

    def apply(self, image: Array, response: Array) -> Array:
        wide = np.pad(image.astype(np.float32), self._margins, self._mode)  # type: ignore[call-overload]
        return fft.inverse(fft.forward(wide, self._axes) * response, self._axes, wide)[self._frame]

    def blur(self, image: Array) -> Array:
        return self.apply(image, self.transfer)

    def wiener(self, image: Array, damping: Array | float) -> Array:
        """Filter by conj(H) / (|H|² + `damping`)."""
        return self.apply(image, self.transfer.conj() / (np.abs(self.transfer) ** 2 + np.float32(damping)))
