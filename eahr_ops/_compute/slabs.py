"""Convolution slab by slab, so that what is done to each result happens while it is in the cache."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import scipy.fft

from eahr_ops._compute import arrays, fft, threads
from eahr_ops._types import Array, Shape

Answer = TypeVar("Answer")
_SLAB = 2**19  # values


def _parts(length: int, across: int) -> list[slice]:
    step = max(_SLAB // across, 1)
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


class Slabs:
    """Holds an image, transformed along all axes but the first. The cut never depends on the threads."""

    def __init__(self, shape: Shape, dtype: np.dtype) -> None:
        self._shape, self._axes = shape, tuple(range(1, len(shape)))
        self._held = np.empty(fft.spectrum_shape(shape, self._axes), arrays.complex_type(dtype))
        self._slabs = _parts(shape[0], math.prod(shape[1:]))

    def each(self, function: Callable[[slice], Answer]) -> list[Answer]:
        return list(threads.each(function, self._slabs))

    def put(self, slab: slice, values: Array | None) -> None:
        """None stands for zeros."""
        self._held[slab] = 0 if values is None else scipy.fft.rfftn(values, axes=self._axes)

    def take(self, slab: slice) -> Array:
        """It leaves that slab undefined."""
        spectrum = self._held[slab]
        if len(self._axes) > 1:
            spectrum = scipy.fft.ifftn(spectrum, axes=self._axes[:-1], overwrite_x=True)
        return scipy.fft.irfft(spectrum, self._shape[-1])

    def filter(self, transfer: Array, *, adjoint: bool = False) -> None:
        """Convolve what is held. `transfer` lies on the real FFT's grid."""
        held, response = (spectrum.reshape(len(spectrum), -1) for spectrum in (self._held, transfer))

        def along_first_axis(columns: slice) -> None:
            spectrum = scipy.fft.fft(held[:, columns], axis=0)
            spectrum *= response[:, columns].conj() if adjoint else response[:, columns]
            held[:, columns] = scipy.fft.ifft(spectrum, axis=0, overwrite_x=True)

        list(threads.each(along_first_axis, _parts(held.shape[1], 2 * len(held))))
