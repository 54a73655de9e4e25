"""Penalties on the length of each pixel's vector of differences."""

import math

import numpy as np
from numpy.typing import ArrayLike

from eahr_ops._compute.jit import kernel
from eahr_ops._types import Array
from eahr_ops.operators.base import in_double, working_type
from eahr_ops.proximal.base import BufferedProx, checked_weight
from eahr_ops.proximal.layout import Layout, Vectors, layout_of


@kernel
def _shrink(vectors: Array, tv: Array, tikhonov: Array, tau: float, unit: float, out: Array) -> None:
    """Lengths are measured in `unit`, so that their squares neither underflow nor overflow."""
    components, pixels = vectors.shape
    zero, one, tiny, huge = out.dtype.type(0), out.dtype.type(1), out.dtype.type(1e-30), out.dtype.type(1e30)
    gain, reach = one / unit, tau / unit
    for start in range(0, pixels, 1024):  # a piece that stays in the first-level cache
        stop = min(start + 1024, pixels)
        factor = out[0, start:stop]  # scratch, until component 0 is written last
        for index in range(factor.size):
            factor[index] = tiny
        for component in range(components):
            source = vectors[component, start:stop]
            for index in range(factor.size):
                scaled = gain * source[index]
                factor[index] += scaled * scaled
        linear, quadratic = tv[start:stop], tikhonov[start:stop]
        for index in range(factor.size):
            length = np.sqrt(factor[index] if factor[index] < huge else huge)
            kept = length - reach * linear[index]
            factor[index] = (kept if kept > zero else zero) / (length * (one + tau * quadratic[index]))
        for component in range(components - 1, 0, -1):
            source, target = vectors[component, start:stop], out[component, start:stop]
            for index in range(factor.size):
                target[index] = factor[index] * source[index]
        source = vectors[0, start:stop]
        for index in range(factor.size):
            factor[index] *= source[index]


@kernel
def _total(vectors: Array, tv: Array, tikhonov: Array) -> float:
    """In double precision, in which no square leaves the range."""
    total, squares = 0.0, np.empty(1024)
    for start in range(0, vectors.shape[1], 1024):
        linear, quadratic = tv[start : start + 1024], tikhonov[start : start + 1024]
        squares[:] = 0
        for component in range(len(vectors)):
            source = vectors[component, start : start + 1024]
            for index in range(source.size):
                squares[index] += np.float64(source[index]) ** 2
        for index in range(linear.size):
            total += linear[index] * np.sqrt(squares[index]) + quadratic[index] * squares[index] / 2
    return total


class WeightedNorm(BufferedProx):
    """Σ tv(x)·|k(x)| + ½ Σ tikhonov(x)·|k(x)|², where k(x) is the vector at pixel x.

    Parameters
    ----------
    tv, tikhonov
        The weights α1 and α2: numbers, or arrays of the image's shape.
    components
        The length of a pixel's vector. By default it follows from the weight maps, or from the term's
        operator. Outside the engine it is the first axis of the input.
    """

    is_convex = True

    def __init__(self, tv: ArrayLike = 1.0, tikhonov: ArrayLike = 0.0, components: int | None = None) -> None:
        super().__init__()
        self.components = components
        self.set_weights(tv, tikhonov)

    def set_weights(self, tv: ArrayLike, tikhonov: ArrayLike = 0.0) -> None:
        """Replace the weights; meant for re-weighting between steps."""
        self.weights = (checked_weight(tv, "tv"), checked_weight(tikhonov, "tikhonov"))
        self._prepared_for: tuple[Layout, np.dtype, int | None] | None = None

    def _prepare(self, values: Array) -> None:
        key = (layout_of(values), values.real.dtype, self.components)
        if key != self._prepared_for:
            name, largest = type(self).__name__, max(self.weights, key=np.size)
            self._vectors = Vectors.of(key[0], name, self.components, largest.shape)
            self._maps = [self._vectors.spread(weight, name, key[1]) for weight in self.weights]
            self._top, self._prepared_for = float(self.weights[0].max()), key

    def __call__(self, x: Array) -> float:
        self._prepare(values := np.asarray(x, working_type(np.asarray(x))))
        return float(_total(self._vectors.rows(values), *self._maps))

    def prox_into(self, values: Array, tau: float, out: Array) -> None:
        self._prepare(values)
        rows, is_direct = self._vectors.rows(values), self._vectors.is_plain and out.dtype.kind != "c"
        shrunk = out.reshape(rows.shape) if is_direct else np.empty_like(rows)
        unit = max(tau * self._top, float(np.finfo(rows.dtype).tiny)) if self._top else 1
        _shrink(rows, *self._maps, rows.dtype.type(tau), rows.dtype.type(unit), shrunk)
        if not is_direct:
            self._vectors.put(shrunk, out)


class AnisotropicNorm(WeightedNorm):
    """`WeightedNorm` on every entry alone: a weighted L1 norm. Weight maps repeat over components."""

    def __init__(self, tv: ArrayLike = 1.0, tikhonov: ArrayLike = 0.0) -> None:
        super().__init__(tv, tikhonov, components=1)


class CoupledNorm(WeightedNorm):
    """`WeightedNorm` over a pixel's differences in all channels at once, so that edges line up.

    For a `Gradient` along `directions` axes of an image whose channels come first or last.
    """

    def __init__(
        self, tv: ArrayLike = 1.0, tikhonov: ArrayLike = 0.0, *, channels: int = 3, directions: int = 2
    ) -> None:
        super().__init__(tv, tikhonov, components=channels * directions)


class TruncatedQuadratic(BufferedProx):
    """½·weight·Σ min(|k(x)|², threshold²): smooths small differences and spares edges. Not convex.

    `components` is as in `WeightedNorm`, but 2 by default outside the engine.
    """

    is_convex = False

    def __init__(self, weight: float, threshold: float, components: int | None = None) -> None:
        super().__init__()
        self.weight = float(checked_weight(weight, "weight"))
        self.threshold = float(checked_weight(threshold, "threshold"))
        self.components = components

    def _vectors(self, values: Array) -> Vectors:
        layout = layout_of(values)
        if layout.grid is None:
            return Vectors.of(Layout((values.size,)), "TruncatedQuadratic", self.components or 2)
        return Vectors.of(layout, "TruncatedQuadratic", self.components)

    def __call__(self, x: Array) -> float:
        squared = np.sum(self._vectors(x).rows(in_double(x)) ** 2, axis=0)
        return float(self.weight / 2 * np.minimum(squared, self.threshold**2).sum())

    def prox_into(self, values: Array, tau: float, out: Array) -> None:
        vectors, damping = self._vectors(values), 1 + tau * self.weight
        rows, limit = vectors.rows(values), self.threshold * math.sqrt(damping)
        is_edge = np.sum((rows / limit) ** 2, axis=0) > 1 if limit else True
        vectors.put(np.where(is_edge, rows, rows / damping), out)
