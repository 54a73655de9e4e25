"""FFTs, and the linear filters that work through them.

The FFTs write into given buffers. They are orthonormal, which keeps float32 in float32. A real array gets the
real FFT.
"""

from collections.abc import Callable

import numpy as np
import scipy.fft
from scipy.fft import next_fast_len

from eahr_ops._types import Array, Shape


def spectrum_shape(shape: Shape, axes: Shape, is_real: bool = True) -> Shape:
    return tuple(size // 2 + 1 if is_real and axis == axes[-1] else size for axis, size in enumerate(shape))


def complex_type(dtype: np.dtype, is_complex: object = True) -> np.dtype:
    """Of the same precision. Without `is_complex` it is `dtype` itself."""
    return np.result_type(dtype, np.complex64 if is_complex else bool)


def forward(image: Array, axes: Shape, out: Array | None = None) -> Array:
    transform = np.fft.fft if image.dtype.kind == "c" else np.fft.rfft
    spectrum = transform(image, axis=axes[-1], norm="ortho", out=out)
    for axis in axes[:-1]:
        np.fft.fft(spectrum, axis=axis, norm="ortho", out=spectrum)
    return spectrum


def inverse(spectrum: Array, axes: Shape, out: Array) -> Array:
    """Transform back into `out`. `spectrum` is overwritten."""
    for axis in axes[:-1]:
        np.fft.ifft(spectrum, axis=axis, norm="ortho", out=spectrum)
    transform: Callable[..., Array] = np.fft.ifft if out.dtype.kind == "c" else np.fft.irfft
    return transform(spectrum, out.shape[axes[-1]], axis=axes[-1], norm="ortho", out=out)


def power(spectrum: Array, image: Array, axes: Shape) -> Array:
    """|spectrum|², with what the real FFT leaves out counted in, so that it sums to ‖image‖²."""
    squares = spectrum.real**2 + spectrum.imag**2
    if image.dtype.kind != "c":
        np.moveaxis(squares, axes[-1], 0)[1 : (image.shape[axes[-1]] + 1) // 2] *= 2
    return squares


def frequencies(shape: Shape, axes: Shape) -> list[Array]:
    """Cycles per sample along each of `axes`, shaped to broadcast over a spectrum."""
    grids = []
    for axis in axes:
        values = np.fft.rfftfreq(shape[axis]) if axis == axes[-1] else np.fft.fftfreq(shape[axis])
        grids.append(values.reshape([-1 if other == axis else 1 for other in range(len(shape))]))
    return grids


def transfer_function(psf: Array, shape: Shape, axes: Shape, *, whole: bool = False) -> Array:
    """Eigenvalues of circular convolution with `psf`, whose centre is `psf.shape // 2`.

    They lie on the real FFT's grid, or with `whole` on the complex FFT's.
    """
    spectrum = psf
    for axis in axes if whole else reversed(axes):  # one axis at a time skips the transforms of empty rows
        widths = [(0, 0)] * psf.ndim
        widths[axis] = (0, shape[axis] - psf.shape[axis])
        spectrum = np.roll(np.pad(spectrum, widths), -(psf.shape[axis] // 2), axis)
        if not whole:
            transform = np.fft.rfft if axis == axes[-1] else np.fft.fft
            spectrum = transform(spectrum, axis=axis, norm="ortho") * float(np.sqrt(shape[axis]))
    return scipy.fft.fftn(spectrum, axes=axes) if whole else spectrum


class LinearFilters:
    """On a grid with a margin, which is filled as `numpy.pad` does under `mode`. "wrap" needs none."""

    def __init__(self, psf: Array, shape: Shape, mode: str) -> None:
        reach = np.floor_divide(psf.shape, 2) * (mode != "wrap")
        self.grid = (
            shape if mode == "wrap" else tuple(next_fast_len(int(n), real=True) for n in 2 * reach + shape)
        )
        self._margins, self._mode = np.transpose([reach, self.grid - reach - shape]), mode
        self._frame, self._axes = tuple(map(slice, reach, reach + shape)), tuple(range(len(shape)))
        self.transfer = transfer_function(psf.astype(np.float32), self.grid, self._axes)

    def apply(self, image: Array, response: Array) -> Array:
        wide = np.pad(image.astype(np.float32), self._margins, self._mode)  # type: ignore[call-overload]
        return inverse(forward(wide, self._axes) * response, self._axes, wide)[self._frame]

    def blur(self, image: Array) -> Array:
        return self.apply(image, self.transfer)

    def wiener(self, image: Array, damping: Array | float) -> Array:
        """Filter by conj(H) / (|H|² + `damping`)."""
        return self.apply(image, self.transfer.conj() / (np.abs(self.transfer) ** 2 + np.float32(damping)))


def reblurred(sharp: Array, kernel: Array) -> Array:
    return LinearFilters(kernel, sharp.shape, "symmetric").blur(sharp)
