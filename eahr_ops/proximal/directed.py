"""A norm with one weight across an edge and another along it (Ehrhardt and Betcke, 2016)."""

import numpy as np
from numpy.typing import ArrayLike

from eahr_ops._compute.jit import kernel
from eahr_ops._types import Array
from eahr_ops.operators.base import in_double
from eahr_ops.proximal.base import BufferedProx, checked_weight
from eahr_ops.proximal.layout import Layout, Vectors, layout_of

_NEWTON_STEPS = {np.dtype(np.float32): 4, np.dtype(np.float64): 16}


@kernel
def _shrink(
    vectors: Array, normal: Array, maps: Array, tau: float, top: float, steps: int, out: Array
) -> None:
    """With x across and y along, the new length r solves (a x / (P r + a²))² + (b y / (Q r + b²))² = 1.

    Weights are measured in `top`, the largest, and lengths in `tau` times that. Newton's method on the
    inverse root of the left side rises straight to r from below (Moré and Sorensen, 1983).
    """
    real = out.dtype.type
    zero, one, tiny, huge = (
        real(0),
        real(1),
        real(1e-9 if out.itemsize == 4 else 1e-18),
        real(1e9 if out.itemsize == 4 else 1e18),
    )
    components, pixels = vectors.shape
    gain, scratch = one / (tau * top), np.empty((7, 512), out.dtype)
    for start in range(0, pixels, 512):  # a piece that stays in the first-level cache
        stop = min(start + 512, pixels)
        size = stop - start
        slope, first, second, radius = (
            scratch[0, :size],
            scratch[1, :size],
            scratch[2, :size],
            scratch[3, :size],
        )
        squares, of_across, of_along = scratch[4, :size], scratch[5, :size], scratch[6, :size]
        across, along = maps[0, start:stop], maps[1, start:stop]
        slope[:], squares[:] = zero, zero
        for component in range(components):
            source, unit = vectors[component, start:stop], normal[component, start:stop]
            for index in range(size):
                slope[index] += source[index] * unit[index]
        for component in range(components):
            source, unit = vectors[component, start:stop], normal[component, start:stop]
            for index in range(size):
                squares[index] += (gain * (source[index] - slope[index] * unit[index])) ** 2
        quadratic_across, quadratic_along = maps[2, start:stop], maps[3, start:stop]
        for index in range(size):
            a, b = across[index], along[index]
            p, q = one + tau * quadratic_across[index], one + tau * quadratic_along[index]
            x, y = min(abs(a * gain * slope[index]), huge), b * np.sqrt(min(squares[index], huge * huge))
            joint = (np.sqrt(x * x + y * y) - max(a * a, b * b)) / max(p, q)
            radius[index] = max(max((x - a * a) / p, (y - b * b) / q), max(joint, tiny))
            first[index], second[index], of_across[index], of_along[index] = x, y, p, q
        for _ in range(steps):
            for index in range(size):
                r, p, q = radius[index], of_across[index], of_along[index]
                s, t = one / (p * r + across[index] ** 2), one / (q * r + along[index] ** 2)
                x, y = (first[index] * s) ** 2, (second[index] * t) ** 2
                move = (x + y) * (np.sqrt(x + y) - one) / (x * s * p + y * t * q + tiny * tiny)
                radius[index] = r + max(move, zero)
        for index in range(size):
            r = radius[index]
            second[index] = r / (of_along[index] * r + along[index] ** 2)
            slope[index] *= r / (of_across[index] * r + across[index] ** 2) - second[index]
        for component in range(components):
            source, unit = vectors[component, start:stop], normal[component, start:stop]
            target = out[component, start:stop]
            for index in range(size):
                target[index] = second[index] * source[index] + slope[index] * unit[index]


class DirectedNorm(BufferedProx):
    """Σ √(across²·n² + along²·t²) + ½ Σ tikhonov·(n² + t²), for the slopes n across and t along an edge.

    With equal weights it is `WeightedNorm`. It acts on a plain `Gradient`, and so keeps the Fourier step.

    Parameters
    ----------
    across, along
        The weights: numbers, or arrays of the image's shape. A low `across` lets an edge stay sharp.
    normal
        The direction across the edge, of shape ``(2, H, W)`` or ``(3, Z, H, W)`` as a `Gradient` gives
        it; or one vector for all pixels. Its length and sign do not matter. Where it is zero, `along` holds.
    tikhonov
        The quadratic weight α2, as a number or a map.
    tikhonov_across
        Another quadratic weight for the slope across.
    """

    is_convex = True

    def __init__(
        self,
        across: ArrayLike,
        along: ArrayLike,
        normal: ArrayLike,
        tikhonov: ArrayLike = 0.0,
        *,
        tikhonov_across: ArrayLike | None = None,
    ) -> None:
        super().__init__()
        steep = tikhonov if tikhonov_across is None else tikhonov_across
        named = {"across": across, "along": along, "tikhonov_across": steep, "tikhonov": tikhonov}
        self._weights = [checked_weight(weight, name) for name, weight in named.items()]
        self._normal = np.asarray(normal)
        if (
            self._normal.dtype.kind not in "biuf"
            or not self._normal.ndim
            or not np.isfinite(self._normal).all()
        ):
            raise ValueError("normal must be finite and real, with its components along the first axis")
        self._prepared_for: tuple[Layout, np.dtype] | None = None

    def _rows(self, values: Array) -> Array:
        if values.dtype.kind == "c":
            raise TypeError("DirectedNorm takes real values; for a real unknown give Problem(dtype=float)")
        if (key := (layout_of(values), values.dtype)) != self._prepared_for:
            count, layout = len(self._normal), key[0]
            if layout.grid and layout.shape[1:] == layout.grid and count != layout.shape[0]:
                raise ValueError(
                    f"DirectedNorm: normal has shape {self._normal.shape}, but the values have {layout.shape}"
                )
            self._vectors = Vectors.of(layout, "DirectedNorm", count)
            self._maps, unit = (
                np.array(
                    [
                        self._vectors.spread(np.asarray(weight), "DirectedNorm", values.dtype)
                        for weight in maps
                    ]
                )
                for maps in (self._weights, self._normal / (np.abs(self._normal).max() or 1))
            )
            self._unit = unit / np.maximum(np.sqrt(np.sum(unit**2, axis=0)), np.finfo(unit.dtype).tiny ** 0.5)
            self._top = float(self._maps[:2].max()) or 1.0
            self._maps[:2] /= self._top
            self._prepared_for = key
        return self._vectors.rows(values)

    def __call__(self, x: Array) -> float:
        rows = self._rows(in_double(x))
        slope = np.sum(rows * self._unit, axis=0)
        squares = np.array([slope**2, np.sum((rows - slope * self._unit) ** 2, axis=0)])
        lengths = np.sqrt(np.sum(self._maps[:2] ** 2 * squares, axis=0))
        return float(self._top * lengths.sum() + np.sum(self._maps[2:] * squares) / 2)

    def prox_into(self, values: Array, tau: float, out: Array) -> None:
        rows, real = self._rows(values), values.dtype.type
        shrunk = out.reshape(rows.shape) if self._vectors.is_plain else np.empty_like(rows)
        _shrink(rows, self._unit, self._maps, real(tau), real(self._top), _NEWTON_STEPS[rows.dtype], shrunk)
        if not self._vectors.is_plain:
            self._vectors.put(shrunk, out)
