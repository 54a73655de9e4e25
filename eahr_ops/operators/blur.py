"""Circular convolution with a point spread function."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from eahr_ops._compute import fft
from eahr_ops._types import Array
from eahr_ops.operators.base import PeriodicOperator, checked_axes, checked_shape, in_double, working_type


class Blur(PeriodicOperator):
    """The blur A, equal to ``scipy.ndimage.convolve(image, psf, mode="wrap")``.

    Parameters
    ----------
    psf
        Used as given, with its centre at ``psf.shape // 2``. It has one dimension for each
        blurred axis, or one for each axis of the image if every channel has its own. It may be complex.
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
        kernel = in_double(psf).copy()
        if kernel.ndim == len(blurred):
            kernel = np.expand_dims(kernel, [axis for axis in range(len(dims)) if axis not in blurred])
        if kernel.ndim != len(dims):
            raise ValueError(f"psf is {kernel.ndim}-D but shape is {dims}; name the blurred axes with axes=")
        for axis, (taps, size) in enumerate(zip(kernel.shape, dims, strict=True)):
            if taps > size or (axis not in blurred and taps not in (1, size)):
                raise ValueError(f"psf of shape {kernel.shape} does not fit an image of shape {dims}")
        if not np.isfinite(kernel).all():
            raise ValueError("psf holds NaN or infinite values")
        is_complex = kernel.dtype.kind == "c"
        super().__init__(dims, dims, blurred, fft.complex_type(np.dtype(dtype)) if is_complex else dtype)
        self.psf = kernel
        self._transfers: dict[np.dtype, Array] = {}

    def transfer(self, dtype: DTypeLike = np.float64) -> Array:
        """Eigenvalues of A on the grid of the FFT of an array of `dtype`, and in its precision."""
        key = np.dtype(dtype)
        if key not in self._transfers:
            self._transfers[key] = fft.transfer_function(
                self.psf.astype(key), self.dims, self.fft_axes, whole=key.kind == "c"
            )
        return self._transfers[key]

    def gram_spectrum(self) -> Array:
        return np.abs(self.transfer(self.psf.dtype)) ** 2

    def apply_into(self, image: Array, out: Array) -> None:
        self._filter(image, self.transfer(image.dtype), out)

    def add_adjoint(self, values: Array, out: Array) -> None:
        out += self._filter(values, self.transfer(values.dtype).conj(), np.empty_like(out))

    def _matvec(self, x: Array) -> Array:
        return self._complex(x, is_adjoint=False) if self.psf.dtype.kind == "c" else super()._matvec(x)

    def _rmatvec(self, x: Array) -> Array:
        return self._complex(x, is_adjoint=True) if self.psf.dtype.kind == "c" else super()._rmatvec(x)

    def _complex(self, x: Array, is_adjoint: bool) -> Array:
        image = np.array(x, fft.complex_type(working_type(x))).reshape(self.dims)
        response = self.transfer(image.dtype)
        return self._filter(image, response.conj() if is_adjoint else response, image).ravel()

    def _filter(self, image: Array, response: Array, out: Array) -> Array:
        spectrum = fft.forward(image, self.fft_axes)
        spectrum *= response
        return fft.inverse(spectrum, self.fft_axes, out)
