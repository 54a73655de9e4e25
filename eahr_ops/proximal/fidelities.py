"""Data terms that skip unobserved pixels, one for each kind of noise."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import kl_div

from eahr_ops._compute.jit import kernel
from eahr_ops._types import Array
from eahr_ops.operators.base import working_type
from eahr_ops.proximal.base import BufferedProx, checked_weight

_OBSERVED, _AT_LEAST = 1, 2


@kernel
def _pull_quadratic(values: Array, data: Array, kinds: Array, share: float, reach: float, out: Array) -> None:
    zero = out.dtype.type(0)
    for index in range(values.size):
        move = share * (data[index] - values[index])
        move = reach if move > reach else move
        move = -reach if move < -reach else move
        counts = (kinds[index] == _OBSERVED) | ((kinds[index] == _AT_LEAST) & (move > zero))
        out[index] = values[index] + (move if counts else zero)


@kernel
def _pull_poisson(values: Array, data: Array, kinds: Array, step: float, out: Array) -> None:
    half = out.dtype.type(0.5)
    for index in range(values.size):
        middle = half * (values[index] - step)
        root = middle + np.sqrt(middle * middle + step * data[index])
        counts = (kinds[index] == _OBSERVED) | ((kinds[index] == _AT_LEAST) & (root > values[index]))
        out[index] = root if counts else values[index]


class _Fidelity(BufferedProx):
    def __init__(
        self,
        data: ArrayLike,
        observed: ArrayLike | None = None,
        weight: float = 1.0,
        *,
        saturated: ArrayLike | None = None,
    ) -> None:
        super().__init__()
        values = np.asarray(data)
        self._kinds = np.full(values.size, _OBSERVED, np.uint8)
        for name, flags in (("observed", observed), ("saturated", saturated)):
            if flags is not None and np.size(flags) != values.size:
                raise ValueError(f"{name} has shape {np.shape(flags)}, but data has shape {values.shape}")
        if saturated is not None:
            self._kinds[np.asarray(saturated, bool).ravel()] = _AT_LEAST
        if observed is not None:
            self._kinds *= np.asarray(observed, bool).ravel()
        self.data = np.where(self._kinds, values.ravel(), 0).astype(working_type(values), copy=False)
        if not np.isfinite(self.data).all():
            raise ValueError("data holds NaN or infinite values; mark them False in observed=")
        self.weight = float(checked_weight(weight, "weight"))

    def _counted(self, x: Array) -> tuple[Array, Array]:
        values = np.asarray(x, np.float64).ravel()
        counts = (self._kinds == _OBSERVED) | ((self._kinds == _AT_LEAST) & (values < self.data))
        return values[counts], self.data[counts]

    def _operands(self, values: Array) -> tuple[Array, Array, Array]:
        if values.size != self.data.size:
            raise ValueError(f"got {values.size} values for data of {self.data.size}")
        return values.reshape(-1), self.data.astype(values.dtype, copy=False), self._kinds


class MaskedHuber(_Fidelity):
    """weight·Σ huber(v − data) over the observed pixels: quadratic up to `threshold`, then linear.

    For impulse noise. The other arguments are those of `MaskedL2`.
    """

    def __init__(
        self,
        data: ArrayLike,
        observed: ArrayLike | None = None,
        weight: float = 1.0,
        *,
        threshold: float,
        saturated: ArrayLike | None = None,
    ) -> None:
        super().__init__(data, observed, weight, saturated=saturated)
        if not threshold > 0:
            raise ValueError(f"threshold must be positive; got {threshold!r}")
        self.threshold = threshold

    def __call__(self, x: Array) -> float:
        error = np.abs(np.subtract(*self._counted(x)))
        inner = np.minimum(error, self.threshold)
        return float(self.weight * np.sum(inner * (error - inner / 2)))

    def prox_into(self, values: Array, tau: float, out: Array) -> None:
        step, number = tau * self.weight, values.dtype.type
        reach = step * self.threshold if step else 0
        _pull_quadratic(*self._operands(values), number(step / (1 + step)), number(reach), out.reshape(-1))


class MaskedL2(MaskedHuber):
    """weight/2·Σ (v − data)² over the observed pixels.

    Parameters
    ----------
    data
        The observation f.
    observed
        True where `data` counts; everywhere by default.
    weight
        The fidelity μ.
    saturated
        True where the sensor clipped, so that only v < data is an error.
    """

    def __init__(
        self,
        data: ArrayLike,
        observed: ArrayLike | None = None,
        weight: float = 1.0,
        *,
        saturated: ArrayLike | None = None,
    ) -> None:
        super().__init__(data, observed, weight, threshold=math.inf, saturated=saturated)


class PoissonLikelihood(_Fidelity):
    """weight·Σ (v − data + data·log(data / v)) over the observed pixels, for photon noise.

    The arguments are those of `MaskedL2`. Negative data count as 0.
    """

    def __call__(self, x: Array) -> float:
        values, data = self._counted(x)
        return float(self.weight * kl_div(np.maximum(data, 0), values).sum())

    def prox_into(self, values: Array, tau: float, out: Array) -> None:
        if self.data.min() < 0:
            self.data = np.maximum(self.data, 0)
        _pull_poisson(*self._operands(values), values.dtype.type(tau * self.weight), out.reshape(-1))
