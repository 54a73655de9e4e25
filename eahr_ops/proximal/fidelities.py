"""Data terms that skip unobserved pixels, one for each kind of noise."""

import math

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy.special import kl_div

from eahr_ops._compute.jit import kernel
from eahr_ops._types import Array
from eahr_ops.operators.base import working_type
from eahr_ops.proximal.base import BufferedProx, checked_weight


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
def _pull_poisson(values: Array, data: Array, weights: Array, clipped: Array, tau: float, out: Array) -> None:
    zero, half = out.dtype.type(0), out.dtype.type(0.5)
    for index in range(values.size):
        step = tau * weights[index]
        middle = half * (values[index] - step)
        root = middle + np.sqrt(middle * middle + step * max(data[index], zero))
        is_free = (step == zero) | (clipped[index] & (root < values[index]))
        out[index] = values[index] if is_free else root


class _Fidelity(BufferedProx):
    def __init__(
        self,
        data: ArrayLike,
        observed: ArrayLike | None = None,
        weight: ArrayLike = 1.0,
        *,
        saturated: ArrayLike | None = None,
    ) -> None:
        super().__init__()
        values = np.asarray(data)

        def spread(given: ArrayLike, name: str, dtype: DTypeLike) -> Array:
            if np.ndim(given) and np.shape(given) not in (values.shape, (values.size,)) and values.ndim > 1:
                raise ValueError(f"{name} has shape {np.shape(given)}, but data has shape {values.shape}")
            return np.full(values.size, np.ravel(given), dtype)

        self._weights = spread(checked_weight(weight, "weight"), "weight", working_type(values))
        self._weights *= spread(True if observed is None else observed, "observed", bool)
        self._clipped = spread(False if saturated is None else saturated, "saturated", bool)
        self._data = np.where(self._weights > 0, values.ravel(), 0).astype(self._weights.dtype, copy=False)
        if not np.isfinite(self._data).all():
            raise ValueError("data holds NaN or infinite values; mark them False in observed=")

    def _counted(self, x: Array) -> tuple[Array, Array, Array]:
        values = np.asarray(x, np.float64).ravel()
        counts = (self._weights > 0) & ~(self._clipped & (values >= self._data))
        return values[counts], self._data[counts], self._weights[counts]

    def _operands(self, values: Array, tau: float) -> tuple[Array, Array, Array, Array, float]:
        if values.size != self._data.size:
            raise ValueError(f"got {values.size} values for data of {self._data.size}")
        data, weights = (one.astype(values.dtype, copy=False) for one in (self._data, self._weights))
        return values.reshape(-1), data, weights, self._clipped, values.dtype.type(tau)


class MaskedHuber(_Fidelity):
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

    def __call__(self, x: Array) -> float:
        values, data, weights = self._counted(x)
        error = np.abs(values - data)
        inner = np.minimum(error, self.threshold)
        return float(np.sum(weights * inner * (error - inner / 2)))

    def prox_into(self, values: Array, tau: float, out: Array) -> None:
        _pull_quadratic(*self._operands(values, tau), values.dtype.type(self.threshold), out.reshape(-1))


class MaskedL2(MaskedHuber):
    """weight/2·Σ (v − data)² over the observed pixels.

    Parameters
    ----------
    data
        The observation f.
    observed
        True where `data` counts; everywhere by default.
    weight
        The fidelity μ: a number, or one for each pixel.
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


class PoissonLikelihood(_Fidelity):
    """weight·Σ (v − data + data·log(data / v)) over the observed pixels, for photon noise.

    The arguments are those of `MaskedL2`. Negative data count as 0.
    """

    def __call__(self, x: Array) -> float:
        values, data, weights = self._counted(x)
        return float(np.sum(weights * kl_div(np.maximum(data, 0), values)))

    def prox_into(self, values: Array, tau: float, out: Array) -> None:
        _pull_poisson(*self._operands(values, tau), out.reshape(-1))
