"""Penalties on the length of each pixel's vector of differences."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eahr_ops._compute import arrays
from eahr_ops._compute.jit import kernel
from eahr_ops._types import AnyArray, Array
from eahr_ops.proximal.base import BufferedProx, checked_weight, root, total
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


def _lengths(rows: AnyArray) -> AnyArray:
    return root(arrays.namespace(rows).sum(rows * rows, axis=0))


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
        self._prepared: dict[object, tuple[Vectors, list[AnyArray]]] = {}

    def _prepare(self, values: AnyArray) -> tuple[Vectors, list[AnyArray]]:
        """How the values lie, and the two weights of each pixel."""
        key = (layout_of(values), self.components, arrays.backend_of(values), arrays.real_type(values))
        if key not in self._prepared:
            name, largest = type(self).__name__, max(self.weights, key=arrays.size)
            vectors = Vectors.of(key[0], name, self.components, tuple(largest.shape))
            self._prepared = {
                key: (vectors, [vectors.spread(weight, name, values) for weight in self.weights])
            }
            self._top = arrays.peak(self.weights[0])
        return self._prepared[key]

    def __call__(self, x: AnyArray) -> Any:
        vectors, (tv, tikhonov) = self._prepare(values := arrays.as_floats(x))
        if not arrays.is_foreign(values):
            return float(_total(np.ascontiguousarray(vectors.rows(values)), tv, tikhonov))
        lengths = _lengths(vectors.rows(values))
        return total((tv + tikhonov / 2 * lengths) * lengths)

    def apply_prox(self, values: AnyArray, tau: float) -> AnyArray:
        xp, (vectors, (tv, tikhonov)) = arrays.namespace(values), self._prepare(values)
        lengths = _lengths(rows := vectors.rows(values))
        kept = lengths - xp.minimum(tau * tv, lengths)
        return vectors.from_rows(rows * (kept / (lengths * (1 + tau * tikhonov))), values)

    def prox_into(self, values: Array, tau: float, out: Array) -> None:
        (vectors, maps), real = self._prepare(values), values.real.dtype.type
        unit = max(tau * self._top, float(np.finfo(real).tiny)) if self._top else 1
        vectors.shrink_into(
            lambda rows, shrunk: _shrink(rows, *maps, real(tau), real(unit), shrunk), values, out
        )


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

    def _vectors(self, values: AnyArray) -> Vectors:
        layout = layout_of(values)
        if layout.grid is None:
            return Vectors.of(Layout((layout.size,)), "TruncatedQuadratic", self.components or 2)
        return Vectors.of(layout, "TruncatedQuadratic", self.components)

    def __call__(self, x: AnyArray) -> Any:
        lengths = _lengths(self._vectors(x).rows(arrays.in_double(x)))
        return self.weight / 2 * total(arrays.namespace(x).clip(lengths, None, self.threshold) ** 2)

    def apply_prox(self, values: AnyArray, tau: float) -> AnyArray:
        vectors, damping = self._vectors(values), 1 + tau * self.weight
        rows, limit = vectors.rows(values), (self.threshold or 1) * damping**0.5
        is_edge = _lengths(rows / limit) > float(self.threshold > 0)
        return vectors.from_rows(arrays.namespace(values).where(is_edge, rows, rows / damping), values)
