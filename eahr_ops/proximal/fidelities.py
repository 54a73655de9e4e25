"""Data terms that skip unobserved pixels, one for each kind of noise."""

import copy
import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from eahr_ops._compute import arrays
from eahr_ops._compute.jit import kernel
from eahr_ops._types import AnyArray, Array, Shape
from eahr_ops.proximal.base import BufferedProx, checked_weight, is_auto, root, total
from eahr_ops.proximal.layout import layout_of


@kernel
def _pull_quadratic(
    values: Array, data: Array, weights: Array, clipped: Array, tau: float, threshold: float, out: Array
) -> None:
    zero, one = out.dtype.type(0), out.dtype.type(1)
    for index in range(values.size):
        step = tau * weights[index]
        move, reach = step / (one + step) * (data[index] - values[index]), step * threshold
        move = reach if move > reach else move
        move = -reach if move < -reach else move
        out[index] = values[index] + (zero if clipped[index] & (move < zero) else move)


@kernel
def _pull_poisson(
    values: Array, data: Array, weights: Array, clipped: Array, tau: float, shifts: Array, out: Array
) -> None:
    """It works in double precision, in which no square leaves the range."""
    for index in range(values.size):
        step, value = np.float64(tau * weights[index]), np.float64(values[index])
        shift = shifts[index if shifts.size > 1 else 0]
        middle, count = 0.5 * (value + shift - step), np.float64(data[index]) + shift
        product = step * count if count > 0 else 0.0
        larger = abs(middle) + np.sqrt(middle * middle + product)
        root = (larger if middle >= 0 else product / larger) - shift  # so that nothing cancels
        is_free = (step == 0) | (clipped[index] & (root < value))
        out[index] = value if is_free else root


class Fidelity(BufferedProx):
    """What the data terms share. `is_auto` says that the engine is to choose the weight."""

    is_convex = True

    def __init__(
        self,
        data: ArrayLike,
        observed: ArrayLike | None = None,
        weight: ArrayLike = 1.0,
        *,
        saturated: ArrayLike | None = None,
    ) -> None:
        super().__init__()
        backend = arrays.backend_of(data, observed, weight, saturated)
        xp, values = backend.xp, arrays.as_floats(backend.asarray(data))
        self.is_complex, self._shape, self.is_auto = (
            arrays.is_complex(values),
            tuple(values.shape),
            is_auto(weight),
        )
        self._data = arrays.reshape(values)
        if self.is_complex and (saturated is not None or isinstance(self, PoissonLikelihood)):
            raise TypeError("counts and saturated data cannot be complex")
        weight = checked_weight(1 if self.is_auto else weight, "weight")
        weights = self._spread(weight, "weight", arrays.real_type(values))
        is_read = self._spread(True if observed is None else observed, "observed", bool)
        if np.ma.is_masked(data):
            is_read &= self._spread(~np.ma.getmaskarray(data), "data", bool)  # type: ignore[arg-type]
        self._weights = xp.where(is_read, weights, 0)
        self._clipped = self._spread(False if saturated is None else saturated, "saturated", bool)
        self._data = xp.where(self._weights > 0, self._data, 0)
        if not xp.all(xp.isfinite(self._data)):
            raise ValueError("data holds NaN or infinite values; mark them False in observed=")

    def _spread(self, given: ArrayLike, name: str, dtype: DTypeLike) -> AnyArray:
        shape, size = tuple(np.shape(given)), math.prod(self._shape)
        if math.prod(shape) not in (1, size) or (
            min(len(shape), len(self._shape)) > 1 and shape != self._shape
        ):
            raise ValueError(f"{name} has shape {shape}, but data has shape {self._shape}")
        self._shape = max(self._shape, shape, key=len) if math.prod(shape) == size else self._shape
        return arrays.repeated(
            arrays.reshape(arrays.backend_of(self._data, given).asarray(given, dtype)), (size,)
        )

    @property
    def readings(self) -> tuple[Array, Array]:
        """The data, flat, and where they are a true reading: observed, and not clipped. On the host."""
        return arrays.to_host(self._data), arrays.to_host((self._weights > 0) & ~self._clipped)

    @property
    def weight(self) -> AnyArray:
        """That of each observed pixel."""
        return "auto" if self.is_auto else self._weights[self._weights > 0]

    def noise_shape(self) -> Array | float:
        """The noise's standard deviation at each pixel, but for a common factor."""
        return 1.0

    def refitted(self, data: Array, factor: float) -> Self:
        """The same function of other flat data, with `factor` times the weight."""
        other = copy.copy(self)
        other._data, other._weights = arrays.like(data, self._data), float(factor) * self._weights
        other.is_auto, other._mirror = False, arrays.Mirror()
        return other

    def cropped(self, shape: Shape, window: tuple[slice, ...]) -> Self:
        """The same function on a window of the data, which have `shape`."""
        other = copy.copy(self)
        for name, values in vars(self).items():
            if isinstance(values, np.ndarray) and values.size == self._data.size:
                setattr(other, name, values.reshape(shape)[window].flatten())
        other._shape = other._data.shape
        return other

    def losses(self, x: AnyArray) -> AnyArray:
        """What each pixel adds to the value, flat."""
        values, data, weights, clipped = self._operands(arrays.in_double(x))
        xp, is_counted = arrays.namespace(x), weights > 0
        if not self.is_complex:
            is_counted &= ~(clipped & (arrays.real(values) >= data))
        return weights * xp.where(is_counted, self._loss(values, data), 0)

    def _loss(self, values: AnyArray, data: AnyArray) -> AnyArray:
        raise NotImplementedError

    def __call__(self, x: AnyArray) -> Any:
        return total(self.losses(x))

    def _operands(self, values: AnyArray) -> tuple[AnyArray, ...]:
        """The values, the data, the weights and the clipped pixels: flat, and of one kind."""
        layout_of(values).require(f"{type(self).__name__}'s data", self._shape)
        held = self._data, self._weights, self._clipped
        return arrays.reshape(values), *(self._mirror(array, values) for array in held)


class MaskedHuber(Fidelity):
    """weight·Σ huber(v − data) over the observed pixels: quadratic up to `threshold`, then linear.

    For impulse noise. The other arguments are those of `MaskedL2`.
    """

    def __init__(
        self,
        data: ArrayLike,
        observed: ArrayLike | None = None,
        weight: ArrayLike = 1.0,
        *,
        threshold: float,
        saturated: ArrayLike | None = None,
    ) -> None:
        super().__init__(data, observed, weight, saturated=saturated)
        if not threshold > 0:
            raise ValueError(f"threshold must be positive; got {threshold!r}")
        self.threshold = threshold

    def _loss(self, values: AnyArray, data: AnyArray) -> AnyArray:
        inner = arrays.namespace(data).clip(error := abs(values - data), None, self.threshold)
        return inner * (error - inner / 2)

    def apply_prox(self, values: AnyArray, tau: float) -> AnyArray:
        xp, (flat, data, weights, clipped) = arrays.namespace(values), self._operands(values)
        gap, steps = data - flat, tau * weights
        damping = (
            1 + steps if math.isinf(self.threshold) else xp.maximum(1 + steps, abs(gap) / self.threshold)
        )
        move = xp.where(clipped & (arrays.real(gap) < 0), 0, steps / damping * gap)
        return xp.reshape(flat + move, values.shape)

    def prox_into(self, values: Array, tau: float, out: Array) -> None:
        if values.dtype.kind == "c":
            return super().prox_into(values, tau, out)
        real = values.dtype.type
        _pull_quadratic(*self._operands(values), real(tau), real(self.threshold), out.reshape(-1))


class MaskedL2(MaskedHuber):
    """weight/2·Σ (v − data)² over the observed pixels.

    Parameters
    ----------
    data
        The observation f, real or complex. What a masked array masks does not count.
    observed
        True where `data` counts; everywhere by default.
    weight
        The fidelity μ: a number, one for each pixel, or "auto" as in `LeastSquares`.
    saturated
        True where the sensor clipped, so that only v < data is an error.
    """

    def __init__(
        self,
        data: ArrayLike,
        observed: ArrayLike | None = None,
        weight: ArrayLike = 1.0,
        *,
        saturated: ArrayLike | None = None,
    ) -> None:
        super().__init__(data, observed, weight, threshold=math.inf, saturated=saturated)


class PoissonLikelihood(Fidelity):
    """weight·Σ (v − data + data·log(data / v)) over the observed pixels, for photon noise.

    `shift` is added to both v and the data: a background, or a read noise's variance, as a number or a map.
    Data that are still negative count as 0. The other arguments are those of `MaskedL2`.
    """

    def __init__(
        self,
        data: ArrayLike,
        observed: ArrayLike | None = None,
        weight: ArrayLike = 1.0,
        *,
        saturated: ArrayLike | None = None,
        shift: ArrayLike = 0.0,
    ) -> None:
        super().__init__(data, observed, weight, saturated=saturated)
        shifts = checked_weight(shift, "shift")
        is_number = shifts.size == 1 and not arrays.is_foreign(shifts)
        self.shift = (
            float(shifts.item()) if is_number else self._spread(shifts, "shift", arrays.dtype_of(self._data))
        )

    def noise_shape(self) -> Array:
        return np.sqrt(np.maximum(self.readings[0] + arrays.to_host(self.shift), 0))

    def _shifted(self, values: AnyArray, data: AnyArray) -> tuple[AnyArray, AnyArray, AnyArray]:
        """The values and the counts, both with the shift; and the shift."""
        shift = self._mirror(self.shift, values)
        return values + shift, arrays.namespace(data).clip(data + shift, 0.0, None), shift

    def _loss(self, values: AnyArray, data: AnyArray) -> AnyArray:
        xp, (values, counts, _) = arrays.namespace(data), self._shifted(values, data)
        has_log = (values > 0) & (counts > 0)
        ratios = xp.where(has_log, counts, 1) / xp.where(has_log, values, 1)
        is_inside = has_log | ((values >= 0) & (counts == 0))
        return xp.where(is_inside, values - counts + counts * xp.log(ratios), math.inf)

    def apply_prox(self, values: AnyArray, tau: float) -> AnyArray:
        """The steps of `_pull_poisson`."""
        xp, (flat, data, weights, clipped) = arrays.namespace(values), self._operands(values)
        steps, (shifted, counts, shift) = tau * weights, self._shifted(flat, data)
        middle, product = (shifted - steps) / 2, steps * counts
        larger = abs(middle) + root(middle**2 + product)
        moved = xp.where(middle >= 0, larger, product / larger) - shift
        return xp.reshape(xp.where((steps == 0) | (clipped & (moved < flat)), flat, moved), values.shape)

    def prox_into(self, values: Array, tau: float, out: Array) -> None:
        if values.dtype.kind == "c":
            raise TypeError(
                "PoissonLikelihood got complex values; for a real unknown give Problem(dtype=float)"
            )
        shifts = self._mirror(self.shift, values).reshape(-1)
        _pull_poisson(*self._operands(values), values.dtype.type(tau), shifts, out.reshape(-1))
