"""Penalties on the length of each pixel's vector of differences."""

import math

import numpy as np
from numpy.typing import ArrayLike

from eahr_ops._compute.jit import kernel
from eahr_ops._types import Array
from eahr_ops.proximal.base import BufferedProx, checked_weight


@kernel
def _shrink(vectors: Array, tv: Array, tikhonov: Array, tau: float, out: Array) -> None:
    components, pixels = vectors.shape
    zero, one, tiny = out.dtype.type(0), out.dtype.type(1), out.dtype.type(1e-30)
    for start in range(0, pixels, 1024):  # a piece that stays in the first-level cache
        stop = min(start + 1024, pixels)
        factor = out[0, start:stop]  # scratch, until component 0 is written last
        for index in range(factor.size):
            factor[index] = tiny
        for component in range(components):
            source = vectors[component, start:stop]
            for index in range(factor.size):
                factor[index] += source[index] * source[index]
        linear, quadratic = tv[start:stop], tikhonov[start:stop]
        for index in range(factor.size):
            length = np.sqrt(factor[index])
            kept = length - tau * linear[index]
            factor[index] = (kept if kept > zero else zero) / (length * (one + tau * quadratic[index]))
        for component in range(components - 1, 0, -1):
            source, target = vectors[component, start:stop], out[component, start:stop]
            for index in range(factor.size):
                target[index] = factor[index] * source[index]
        source = vectors[0, start:stop]
        for index in range(factor.size):
            factor[index] *= source[index]


def _as_vectors(values: Array, components: int) -> Array:
    if components < 1 or values.size % components:
        raise ValueError(f"{values.size} values do not split into vectors of {components}; set components=")
    return values.reshape(components, -1)


class WeightedNorm(BufferedProx):
    """Σ tv(x)·|k(x)| + ½ Σ tikhonov(x)·|k(x)|², where k(x) is the vector at pixel x.

    Parameters
    ----------
    tv, tikhonov
        The weights α1 and α2: numbers, or arrays of the image's shape.
    components
        The length of a pixel's vector. By default it follows from the weight maps, then from the
        first axis of a shaped input; a flat input with plain numbers for weights has 2.
    """

    def __init__(self, tv: ArrayLike = 1.0, tikhonov: ArrayLike = 0.0, components: int | None = None) -> None:
        super().__init__()
        self.components = components
        self.set_weights(tv, tikhonov)

    def set_weights(self, tv: ArrayLike, tikhonov: ArrayLike = 0.0) -> None:
        """Replace the weights; meant for re-weighting between steps."""
        self._weights = (checked_weight(tv, "tv"), checked_weight(tikhonov, "tikhonov"))
        self._maps: tuple[Array, ...] = ()

    def _component_count(self, values: Array) -> int:
        pixels = max(weight.size for weight in self._weights)
        if self.components is not None:
            return self.components
        if pixels > 1:
            return values.size // pixels
        return values.shape[0] if values.ndim > 1 else 2

    def _map(self, weight: Array, values: Array, pixels: int) -> Array:
        if weight.size not in (1, pixels):
            raise ValueError(f"weights of shape {weight.shape} do not fit values of shape {values.shape}")
        return np.full(pixels, weight.ravel(), values.dtype)

    def _prepare(self, values: Array) -> tuple[Array, ...]:
        vectors = _as_vectors(values, self._component_count(values))
        pixels = vectors.shape[1]
        if not self._maps or (self._maps[0].size, self._maps[0].dtype) != (pixels, values.dtype):
            self._maps = tuple(self._map(weight, values, pixels) for weight in self._weights)
        return vectors, *self._maps

    def __call__(self, x: Array) -> float:
        vectors, tv, tikhonov = self._prepare(np.asarray(x, np.float64))
        squared = np.sum(vectors**2, axis=0)
        return float(np.sum(tv * np.sqrt(squared) + tikhonov * squared / 2))

    def prox_into(self, values: Array, tau: float, out: Array) -> None:
        vectors, tv, tikhonov = self._prepare(values)
        _shrink(vectors, tv, tikhonov, values.dtype.type(tau), out.reshape(vectors.shape))


class AnisotropicNorm(WeightedNorm):
    """`WeightedNorm` on every entry alone: a weighted L1 norm. Weight maps repeat over components."""

    def __init__(self, tv: ArrayLike = 1.0, tikhonov: ArrayLike = 0.0) -> None:
        super().__init__(tv, tikhonov, components=1)

    def _map(self, weight: Array, values: Array, pixels: int) -> Array:
        if weight.size > 1 and pixels % weight.size == 0:
            weight = np.tile(weight.ravel(), pixels // weight.size)
        return super()._map(weight, values, pixels)


class CoupledNorm(WeightedNorm):
    """`WeightedNorm` over a pixel's differences in all channels at once, so that edges line up.

    For ``Gradient((channels, *shape), axes=(1, 2))``; `directions` is the number of those axes.
    """

    def __init__(
        self, tv: ArrayLike = 1.0, tikhonov: ArrayLike = 0.0, *, channels: int = 3, directions: int = 2
    ) -> None:
        super().__init__(tv, tikhonov, components=channels * directions)


class TruncatedQuadratic(BufferedProx):
    """½·weight·Σ min(|k(x)|², threshold²): smooths small differences and spares edges. Not convex."""

    def __init__(self, weight: float, threshold: float, components: int = 2) -> None:
        super().__init__()
        self.weight = float(checked_weight(weight, "weight"))
        self.threshold = float(checked_weight(threshold, "threshold"))
        self.components = components

    def __call__(self, x: Array) -> float:
        squared = np.sum(_as_vectors(x, self.components) ** 2, axis=0)
        return float(self.weight / 2 * np.minimum(squared, self.threshold**2).sum())

    def prox_into(self, values: Array, tau: float, out: Array) -> None:
        vectors = _as_vectors(values, self.components)
        damping = 1 + tau * self.weight
        is_edge = np.sqrt(np.sum(vectors**2, axis=0)) > self.threshold * math.sqrt(damping)
        out.reshape(vectors.shape)[...] = np.where(is_edge, vectors, vectors / damping)
