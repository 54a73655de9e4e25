"""FFTs, and the linear filters that work through them.

The FFTs take arrays of any library. They are orthonormal, which keeps float32 in float32. A real array gets
the real FFT.
"""

import math

import numpy as np
from scipy.fft import next_fast_len

from eahr_ops._compute import arrays
from eahr_ops._types import AnyArray, Array, Shape


def spectrum_shape(shape: Shape, axes: Shape) -> Shape:
    return tuple(size // 2 + 1 if axis == axes[-1] else size for axis, size in enumerate(shape))


def forward(image: AnyArray, axes: Shape, out: AnyArray = None) -> AnyArray:
    """NumPy reuses the memory of `out`."""
    fft, is_real = arrays.namespace(image).fft, not arrays.is_complex(image)
    if arrays.is_foreign(image):
        return (fft.rfftn if is_real else fft.fftn)(image, axes=axes, norm="ortho")
    spectrum = (fft.rfft if is_real else fft.fft)(image, axis=axes[-1], norm="ortho", out=out)
    for axis in axes[:-1]:
        fft.fft(spectrum, axis=axis, norm="ortho", out=spectrum)
    return spectrum


def inverse(spectrum: AnyArray, axes: Shape, out: AnyArray) -> AnyArray:
    """An array like `out`. NumPy reuses its memory, and overwrites `spectrum`."""
    fft, is_real = arrays.namespace(spectrum).fft, not arrays.is_complex(out)
    sizes = [out.shape[axis] for axis in axes]
    if arrays.is_foreign(spectrum):
        return (fft.irfftn if is_real else fft.ifftn)(spectrum, s=sizes, axes=axes, norm="ortho")
    for axis in axes[:-1]:
        fft.ifft(spectrum, axis=axis, norm="ortho", out=spectrum)
    return (fft.irfft if is_real else fft.ifft)(spectrum, sizes[-1], axis=axes[-1], norm="ortho", out=out)


def filtered(image: AnyArray, response: AnyArray, axes: Shape, out: AnyArray = None) -> AnyArray:
    """With its spectrum multiplied by `response`. NumPy writes into `out`, if there is one."""
    spectrum = forward(image, axes)
    spectrum *= response
    return inverse(spectrum, axes, arrays.namespace(image).empty_like(image) if out is None else out)


def frequencies(shape: Shape, axes: Shape) -> list[Array]:
    """Cycles per sample along each of `axes`, shaped to broadcast over a spectrum."""
    grids = []
    for axis in axes:
        values = np.fft.rfftfreq(shape[axis]) if axis == axes[-1] else np.fft.fftfreq(shape[axis])
        grids.append(values.reshape([-1 if other == axis else 1 for other in range(len(shape))]))
    return grids


def transfer_function(psf: AnyArray, shape: Shape, axes: Shape, *, whole: bool = False) -> AnyArray:
    """Eigenvalues of circular convolution with `psf`, whose centre is `psf.shape // 2`.

    They lie on the real FFT's grid, or with `whole` on the complex FFT's.
    """
    xp = arrays.namespace(psf)
    spectrum = arrays.as_array(psf, arrays.complex_type(arrays.real_type(psf), whole))
    for axis in reversed(axes):  # one axis at a time skips the transforms of empty rows
        sizes = spectrum.shape
        wide = arrays.embedded(
            spectrum, (*sizes[:axis], shape[axis], *sizes[axis + 1 :]), tuple(map(slice, sizes))
        )
        transform = xp.fft.rfft if axis == axes[-1] and not whole else xp.fft.fft
        centred = xp.roll(wide, -(sizes[axis] // 2), axis=axis)
        spectrum = transform(centred, axis=axis, norm="ortho") * math.sqrt(shape[axis])
    return spectrum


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
        return filtered(wide, response, self._axes, wide)[self._frame]

    def blur(self, image: Array) -> Array:
        return self.apply(image, self.transfer)

    def wiener(self, image: Array, damping: Array | float) -> Array:
        """Filter by conj(H) / (|H|² + `damping`)."""
        return self.apply(image, self.transfer.conj() / (np.abs(self.transfer) ** 2 + np.float32(damping)))


def reblurred(sharp: Array, kernel: Array) -> Array:
    return LinearFilters(kernel, sharp.shape, "symmetric").blur(sharp)
