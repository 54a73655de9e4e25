"""What our operators have in common, the identity, and how a composed operator is taken apart."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.typing import DTypeLike
from pylops import LinearOperator
from pylops.linearoperator import _AdjointLinearOperator, _ProductLinearOperator, _ScaledLinearOperator

from eahr_ops._compute import arrays
from eahr_ops._types import AnyArray, Array, Shape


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


class _TakesAnyArray(LinearOperator):
    """PyLops' `@` calls methods that the array API does not have."""

    def dot(self, x: Any) -> Any:
        if arrays.is_foreign(x) and x.shape in (self.dims, self.shape[1:]):
            return arrays.reshape(self._matvec(x), self.dimsd if x.shape == self.dims else (-1,))
        return super().dot(x)

    def _adjoint(self) -> LinearOperator:
        adjoint = _Adjoint(self)
        adjoint.dims, adjoint.dimsd = self.dimsd, self.dims
        return adjoint


class _Adjoint(_TakesAnyArray, _AdjointLinearOperator):
    pass


class BufferedOperator(_TakesAnyArray):
    """It answers in the library, on the device and in the precision of its input.

    A subclass writes `apply` and `apply_adjoint` for real, shaped arrays of any library. For NumPy it
    may put kernels into `apply_into` and `add_adjoint`, which spare the engine an allocation.
    """

    is_complex = False  # whether it holds complex values, and so takes them itself

    def __init__(self, dims: Shape, dimsd: Shape, dtype: DTypeLike = np.float64) -> None:
        super().__init__(dtype=np.dtype(dtype), dims=dims, dimsd=dimsd, name=type(self).__name__)

    def apply(self, image: AnyArray) -> AnyArray:
        """K image"""
        raise NotImplementedError

    def apply_adjoint(self, values: AnyArray) -> AnyArray:
        """Kᴴ values"""
        raise NotImplementedError

    def apply_into(self, image: Array, out: Array) -> None:
        """out = K image"""
        out[...] = self.apply(image)

    def add_adjoint(self, values: Array, out: Array) -> None:
        """out += Kᵀ values"""
        out += self.apply_adjoint(values)

    def _matvec(self, x: AnyArray) -> AnyArray:
        return self._flat(self.apply, self.apply_into, x, self.dims, self.dimsd)

    def _rmatvec(self, x: AnyArray) -> AnyArray:
        return self._flat(self.apply_adjoint, self.add_adjoint, x, self.dimsd, self.dims)

    def _flat(
        self, formula: Callable, kernel: Callable, x: AnyArray, source: Shape, target: Shape
    ) -> AnyArray:
        values = arrays.reshape(arrays.as_floats(x), source)
        if arrays.is_complex(x) and not self.is_complex:
            xp, way = arrays.namespace(x), partial(self._flat, formula, kernel, source=source, target=target)
            return way(xp.real(x)) + 1j * way(xp.imag(x))
        if arrays.is_foreign(x) or self.is_complex:
            return arrays.reshape(formula(values))
        kernel(np.ascontiguousarray(values), out := np.zeros(target, values.dtype))
        return out.ravel()


class PeriodicOperator(BufferedOperator):
    """An operator that commutes with circular shifts along `fft_axes`."""

    def __init__(self, dims: Shape, dimsd: Shape, axes: Shape, dtype: DTypeLike) -> None:
        super().__init__(dims, dimsd, dtype)
        self.fft_axes = axes

    def gram_spectrum(self) -> AnyArray:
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

    def _periodic(self, image: AnyArray) -> AnyArray:
        raise NotImplementedError

    def _periodic_adjoint(self, values: AnyArray) -> AnyArray:
        raise NotImplementedError

    def apply(self, image: AnyArray) -> AnyArray:
        return self.factors[0].apply(self._periodic(image)) if self.factors else self._periodic(image)

    def apply_adjoint(self, values: AnyArray) -> AnyArray:
        return self._periodic_adjoint(self.factors[0].apply_adjoint(values) if self.factors else values)


class Identity(PeriodicOperator):
    """Leaves an image of `shape` as it is, as in ``LeastSquares(Identity(shape), noisy)``."""

    has_exact_spectrum = True

    def __init__(self, shape: Sequence[int], *, dtype: DTypeLike = np.float64) -> None:
        super().__init__(checked_shape(shape), checked_shape(shape), (), dtype)

    def on(self, shape: Shape) -> "Identity":
        return Identity(shape, dtype=self.dtype)

    def apply(self, image: AnyArray) -> AnyArray:
        return image

    apply_adjoint = apply  # type: ignore[assignment]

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
