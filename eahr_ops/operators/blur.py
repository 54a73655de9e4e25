"""Convolution with a point spread function."""

from collections.abc import Sequence
from functools import wraps
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy.fft import next_fast_len

from eahr_ops._compute import arrays, fft, seams
from eahr_ops._types import AnyArray, Array, Shape
from eahr_ops.operators.base import (
    BorderedOperator,
    checked_axes,
    checked_shape,
    is_unknown,
)
from eahr_ops.operators.sampling import Window
from eahr_ops.operators.varying_blur import VaryingBlur

_PLAIN_JUMP = 2.0  # times the most that a picture which wraps shows


class Blur(BorderedOperator):
    """The blur A. With periodic borders it equals ``scipy.ndimage.convolve(image, psf, mode="wrap")``.

    Parameters
    ----------
    psf
        Used as given, with its centre at ``psf.shape // 2``. It has one dimension for each
        blurred axis, or one for each axis of the image if every channel has its own. It may be complex.
        With a `psf.field`, each point spreads by the kernel at its place.
    shape
        The image's shape.
    boundary
        "unknown" suits a real frame, into which light from outside was blurred. A then goes from a wider
        scene, of shape `dims`, to the frame in its middle, and `crop` cuts that frame out of an estimate.
    axes
        The blurred axes; all by default.
    dtype
        The type declared to PyLops. The result has the precision of the input.
    """

    has_exact_spectrum = True

    checks_seams = True  # False where the caller has seen to the borders

    def __init__(
        self,
        psf: Any,
        shape: Sequence[int],
        boundary: str = "periodic",
        *,
        axes: Sequence[int] | None = None,
        dtype: DTypeLike = np.float64,
    ) -> None:
        frame = dims = checked_shape(shape)
        blurred = checked_axes(axes, len(dims))
        kernel = arrays.in_double(psf) * 1  # a copy
        if kernel.ndim == len(blurred):
            sizes = dict(zip(blurred, kernel.shape, strict=True))
            kernel = arrays.reshape(kernel, tuple(sizes.get(axis, 1) for axis in range(len(dims))))
        if kernel.ndim != len(dims):
            raise ValueError(f"psf is {kernel.ndim}-D but shape is {dims}; name the blurred axes with axes=")
        if is_unknown(boundary):
            dims = tuple(
                next_fast_len(size + taps - 1, real=True) if axis in blurred and taps > 1 else size
                for axis, (size, taps) in enumerate(zip(frame, kernel.shape, strict=True))
            )
        for axis, (taps, size) in enumerate(zip(kernel.shape, dims, strict=True)):
            if taps > size or (axis not in blurred and taps not in (1, size)):
                raise ValueError(f"psf of shape {kernel.shape} does not fit an image of shape {dims}")
        self.psf, self._kernel, self.is_complex = kernel, arrays.to_host(kernel), arrays.is_complex(kernel)
        if not np.isfinite(self._kernel).all():
            raise ValueError("psf holds NaN or infinite values")
        super().__init__(dims, frame, blurred, arrays.complex_type(dtype, self.is_complex))
        self._transfers: dict[np.dtype, AnyArray] = {}
        self._mirror = arrays.Mirror()
        if is_unknown(boundary):
            self.factors = Window(dims, frame), convolution(kernel, dims, axes=blurred, dtype=dtype)
        (self.factors or [self])[-1].is_estimate = hasattr(psf, "note") and psf.note.is_estimate

    @wraps(__init__, assigned=())  # type: ignore[misc]  # so that `help` shows those arguments
    def __new__(cls, psf: Any = None, *arguments: Any, **options: Any) -> Any:
        field = getattr(psf, "field", None) or psf
        if isinstance(field, list) and hasattr(field[0] if field else None, "kernels"):
            raise ValueError("psf holds a field for each channel; make one Blur for each")
        return (
            VaryingBlur(field.kernels, *arguments, **options)
            if hasattr(field, "kernels")
            else super().__new__(cls)
        )

    def crop(self, scene: ArrayLike) -> AnyArray:
        """The part of `scene`, an array of shape `dims`, that the frame shows."""
        return Window(self.dims, self.dimsd).crop(scene)

    def on(self, shape: Shape) -> "Blur":
        """A part of a picture does not wrap, even if the whole does."""
        return Blur(self.psf, shape, "unknown", axes=self.fft_axes, dtype=self.dtype)

    def wraps_wrongly(self, data: Array) -> bool:
        """Whether it joins borders between which `data` plainly jump. They are NaN where unknown."""
        if self.factors is not None or not self.checks_seams or self.is_complex:
            return False
        for axis in self.fft_axes:
            if self.psf.shape[axis] > 1 and self.dims[axis] >= 2 * seams.DEPTH + 4:
                planes = np.moveaxis(data.real.reshape(self.dims), axis, 0)
                planes = planes[:, None] if planes.ndim == 1 else planes
                profile = (
                    np.abs(np.moveaxis(self._kernel, axis, 0)).reshape(self.psf.shape[axis], -1).sum(axis=1)
                )
                ends = planes[: seams.DEPTH], planes[-seams.DEPTH :]
                if seams.jump(*ends, profile / (profile.sum() or 1)) > _PLAIN_JUMP:
                    return True
        return False

    def transfer(self, dtype: DTypeLike = np.float64) -> AnyArray:
        """Eigenvalues of A on the grid of the FFT of an array of `dtype`, and in its precision."""
        key = np.dtype(dtype)
        if key not in self._transfers:
            kernel = arrays.as_array(self.psf, key)
            self._transfers[key] = fft.transfer_function(
                kernel, self.dims, self.fft_axes, whole=key.kind == "c"
            )
        return self._transfers[key]

    def gram_spectrum(self) -> AnyArray:
        return abs(self.transfer(arrays.dtype_of(self.psf))) ** 2

    def spectral_norm(self) -> float:
        """‖A‖. Light that is only spread is greatest at zero frequency, which spares an FFT."""
        if not self.is_complex and self._kernel.min() >= 0:
            return float(self._kernel.sum(axis=self.fft_axes).max())
        return arrays.peak(self.gram_spectrum()) ** 0.5

    def apply_into(self, image: Array, out: Array) -> None:
        if self.factors:
            return super().apply_into(image, out)
        self._periodic(image, out)

    def _periodic(self, image: AnyArray, out: Array | None = None, is_adjoint: bool = False) -> AnyArray:
        dtype = arrays.complex_type(arrays.dtype_of(image), self.is_complex)
        response = self._mirror(self.transfer(dtype), image)
        response = arrays.conj(response) if is_adjoint else response
        return fft.filtered(arrays.as_array(image, dtype), response, self.fft_axes, out)

    def _periodic_adjoint(self, values: AnyArray) -> AnyArray:
        return self._periodic(values, is_adjoint=True)


def convolution(
    psf: ArrayLike, shape: Sequence[int], *, axes: Shape | None = None, dtype: DTypeLike = np.float64
) -> Blur:
    """A periodic `Blur` for a caller that has seen to the borders, and so wants no warning about them."""
    blur = Blur(psf, shape, axes=axes, dtype=dtype)
    blur.checks_seams = False
    return blur
