"""What our operators have in common, the identity, and how a composed operator is taken apart."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.typing import ArrayLike, DTypeLike
from pylops import LinearOperator
from pylops.linearoperator import _ProductLinearOperator, _ScaledLinearOperator

from eahr_ops._types import Array, Shape


def working_type(array: Array) -> np.dtype:
    """float32 and complex64 stay as they are; everything else is computed in double precision."""
    return array.dtype if array.dtype in (np.float32, np.complex64) else np.dtype(_double_type(array))


def _double_type(array: ArrayLike) -> type:
    return np.complex128 if np.iscomplexobj(array) else np.float64


def in_double(values: ArrayLike) -> Array:
    return np.asarray(values, _double_type(values))


def checked_shape(shape: Sequence[int]) -> Shape:
    if np.ndim(shape) > 1 or np.size(shape) > 32:
        raise ValueError(
            f"shape must hold sizes, such as image.shape; got an array of shape {np.shape(shape)}"
        )
    sizes = tuple(int(size) for size in np.atleast_1d(shape))
    if not sizes or min(sizes) < 1:
        raise ValueError(f"shape must hold positive sizes, such as image.shape; got {shape!r}")
    return sizes


def checked_axes(axes: Sequence[int] | None, ndim: int) -> Shape:
    return tuple(range(ndim)) if axes is None else tuple(sorted(normalize_axis_tuple(axes, ndim, "axes")))


def is_unknown(boundary: str) -> bool:
    if boundary not in ("periodic", "unknown"):
        raise ValueError(f'boundary must be "periodic" or "unknown"; got {boundary!r}')
    return boundary == "unknown"


class BufferedOperator(LinearOperator):
    """It computes in the precision of its input.

    `apply_into` and `add_adjoint` work on real, shaped, contiguous buffers, which lets the engine take a
    step without allocating.
    """

    def __init__(self, dims: Shape, dimsd: Shape, dtype: DTypeLike) -> None:
        super().__init__(dtype=np.dtype(dtype), dims=dims, dimsd=dimsd, name=type(self).__name__)

    def apply_into(self, image: Array, out: Array) -> None:
        """out = K image"""
        raise NotImplementedError

    def add_adjoint(self, values: Array, out: Array) -> None:
        """out += Kᵀ values"""
        raise NotImplementedError

    def _matvec(self, x: Array) -> Array:
        if x.dtype.kind == "c":
            return self._matvec(x.real) + 1j * self._matvec(x.imag)
        image = np.ascontiguousarray(x, working_type(x)).reshape(self.dims)
        out = np.empty(self.dimsd, image.dtype)
        self.apply_into(image, out)
        return out.ravel()

    def _rmatvec(self, x: Array) -> Array:
        if x.dtype.kind == "c":
            return self._rmatvec(x.real) + 1j * self._rmatvec(x.imag)
        values = np.ascontiguousarray(x, working_type(x)).reshape(self.dimsd)
        out = np.zeros(self.dims, values.dtype)
        self.add_adjoint(values, out)
        return out.ravel()


class PeriodicOperator(BufferedOperator):
    """An operator that commutes with circular shifts along `fft_axes`."""

    def __init__(self, dims: Shape, dimsd: Shape, axes: Shape, dtype: DTypeLike) -> None:
        super().__init__(dims, dimsd, dtype)
        self.fft_axes = axes

    def gram_spectrum(self) -> Array:
        """Eigenvalues of KᵀK, to broadcast over the real FFT along `fft_axes`."""
        raise NotImplementedError

    def on(self, shape: Shape) -> LinearOperator:
        """The same operator for a smaller image."""
        raise NotImplementedError


class BorderedOperator(PeriodicOperator):
    """A periodic operator; or, with unknown borders, one that drops the values which wrap round.

    It is then the product of its `factors`, a sampling and the periodic operator, whose spectrum bounds its
    own.
    """

    factors: tuple[BufferedOperator, PeriodicOperator] | None = None

    @property
    def boundary(self) -> str:
        return "periodic" if self.factors is None else "unknown"

    def _apply_periodic(self, image: Array, out: Array) -> None:
        raise NotImplementedError

    def _add_periodic_adjoint(self, values: Array, out: Array) -> None:
        raise NotImplementedError

    def apply_into(self, image: Array, out: Array) -> None:
        if self.factors is None:
            return self._apply_periodic(image, out)
        self._apply_periodic(image, whole := np.empty(self.factors[0].dims, image.dtype))
        self.factors[0].apply_into(whole, out)

    def add_adjoint(self, values: Array, out: Array) -> None:
        if self.factors is None:
            return self._add_periodic_adjoint(values, out)
        self.factors[0].add_adjoint(values, whole := np.zeros(self.factors[0].dims, values.dtype))
        self._add_periodic_adjoint(whole, out)


class Identity(PeriodicOperator):
    """Leaves an image of `shape` as it is, as in ``LeastSquares(Identity(shape), noisy)``."""

    has_exact_spectrum = True

    def __init__(self, shape: Sequence[int], *, dtype: DTypeLike = np.float64) -> None:
        super().__init__(checked_shape(shape), checked_shape(shape), (), dtype)

    def on(self, shape: Shape) -> "Identity":
        return Identity(shape, dtype=self.dtype)

    def apply_into(self, image: Array, out: Array) -> None:
        np.copyto(out, image)

    def add_adjoint(self, values: Array, out: Array) -> None:
        out += values

    def gram_spectrum(self) -> Array:
        return np.ones(())


def factors_of(operator: LinearOperator) -> list[LinearOperator]:
    """The operators whose product it is, the outermost first."""
    if isinstance(operator, _ScaledLinearOperator):
        inner, gain = operator.args
        return [gain * Identity(inner.dimsd), *([] if isinstance(inner, Identity) else factors_of(inner))]
    is_product = isinstance(operator, _ProductLinearOperator)
    parts = operator.args if is_product else getattr(operator, "factors", None)
    return [factor for part in parts for factor in factors_of(part)] if parts else [operator]


def parts_of(operator: LinearOperator) -> list[LinearOperator]:
    """What a PyLops sum, product or stack is made of."""
    parts = (*getattr(operator, "args", ()), *getattr(operator, "ops", ()))
    return [part for part in parts if isinstance(part, LinearOperator)]


def block_grid(operator: LinearOperator) -> Shape | None:
    """The pixels of the blocks that `operator` acts on; None if it is not made from `unknowns`."""
    if hasattr(operator, "block_grid"):
        return operator.block_grid
    return next(filter(None, map(block_grid, parts_of(operator))), None)
