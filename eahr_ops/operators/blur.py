"""Circular convolution with a point spread function."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from eahr_ops._compute import fft
from eahr_ops._types import Array
from eahr_ops.operators.base import PeriodicOperator, checked_axes, checked_shape


class Blur(PeriodicOperator):
    """The blur A, equal to ``scipy.ndimage.convolve(image, psf, mode="wrap")``.

    Parameters
    ----------
    psf
        Used as given, with its centre at ``psf.shape // 2``. It has one dimension for each
        blurred axis, or one for each axis of the image if every channel has its own.
    shape
        The image's shape.
    axes
        The blurred axes; all by default.
    dtype
        The type declared to PyLops. The result has the precision of the input.
    """

    def __init__(
        self,
        psf: ArrayLike,
        shape: Sequence[int],
        *,
        axes: Sequence[int] | None = None,
        dtype: DTypeLike = np.float64,
    ) -> None:
        dims = checked_shape(shape)
        blurred = checked_axes(axes, len(dims))
        kernel = np.array(psf, dtype=np.float64)
        if kernel.ndim == len(blurred):
            kernel = np.expand_dims(kernel, [axis for axis in range(len(dims)) if axis not in blurred])
        if kernel.ndim != len(dims):
            raise ValueError(f"psf is {kernel.ndim}-D but shape is {dims}; name the blurred axes with axes=")
        for axis, (taps, size) in enumerate(zip(kernel.shape, dims, strict=True)):
            if taps > size or (axis not in blurred and taps not in (1, size)):
                raise ValueError(f"psf of shape {kernel.shape} does not fit an image of shape {dims}")
        if not np.isfinite(kernel).all():
            raise ValueError("psf holds NaN or infinite values")
        super().__init__(dims, dims, blurred, dtype)
        self.psf = kernel
        self._transfers: dict[np.dtype, Array] = {}

    def transfer(self, dtype: DTypeLike = np.float64) -> Array:
        """Eigenvalues of A on the real FFT's grid, in the precision of `dtype`."""
        key = np.dtype(dtype)
        if key not in self._transfers:
            self._transfers[key] = fft.transfer_function(self.psf.astype(key), self.dims, self.fft_axes)
        return self._transfers[key]

    def gram_spectrum(self) -> Array:
        return np.abs(self.transfer()) ** 2

    def apply_into(self, image: Array, out: Array) -> None:
        self._filter(image, self.transfer(image.dtype), out)

    def add_adjoint(self, values: Array, out: Array) -> None:
        out += self._filter(values, self.transfer(values.dtype).conj(), np.empty_like(out))

    def _filter(self, image: Array, response: Array, out: Array) -> Array:
        spectrum = fft.forward(image, self.fft_axes)
        spectrum *= response
        return fft.inverse(spectrum, self.fft_axes, out)
