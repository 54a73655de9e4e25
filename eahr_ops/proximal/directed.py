"""A norm with one weight across an edge and another along it (Ehrhardt and Betcke, 2016)."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eahr_ops._compute import arrays
from eahr_ops._compute.jit import kernel
from eahr_ops._types import AnyArray, Array
from eahr_ops.proximal.base import BufferedProx, checked_weight, root, total
from eahr_ops.proximal.layout import Vectors, layout_of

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
    gain, scratch = one / (tau * top), np.empty((9, 512), out.dtype)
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
        across, along = scratch[7, :size], scratch[8, :size]
        slope[:], squares[:] = zero, zero
        for component in range(components):
            source, unit = vectors[component, start:stop], normal[component, start:stop]
            for index in range(size):
                slope[index] += source[index] * unit[index]
        for component in range(components):
            source, unit = vectors[component, start:stop], normal[component, start:stop]
            for index in range(size):
                squares[index] += (gain * (source[index] - slope[index] * unit[index])) ** 2
        tv_across, tv_along = maps[0, start:stop], maps[1, start:stop]
        quadratic_across, quadratic_along = maps[2, start:stop], maps[3, start:stop]
        for index in range(size):
            a, b = tv_across[index] / top, tv_along[index] / top
            across[index], along[index] = a, b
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
        self._normal = arrays.as_array(normal)
        is_real = arrays.dtype_of(normal).kind in "biuf"
        if not (is_real and self._normal.ndim and math.isfinite(longest := arrays.peak(1.0 * self._normal))):
            raise ValueError("normal must be finite and real, with its components along the first axis")
        self._normal = self._normal / (longest or 1.0)
        self._top = max(map(arrays.peak, self._weights[:2]))
        self._prepared: dict[object, tuple[Vectors, AnyArray, AnyArray]] = {}

    def _prepare(self, values: AnyArray) -> tuple[Vectors, AnyArray, AnyArray]:
        """How the values lie, each pixel's unit normal, and its four weights."""
        if arrays.is_complex(values):
            raise TypeError("DirectedNorm takes real values; for a real unknown give Problem(dtype=float)")
        if (key := (layout_of(values), arrays.backend_of(values), values.dtype)) not in self._prepared:
            count, layout, xp = self._normal.shape[0], key[0], arrays.namespace(values)
            if layout.grid and layout.shape[1:] == layout.grid and count != layout.shape[0]:
                raise ValueError(
                    f"DirectedNorm: normal has shape {self._normal.shape}, but the values have {layout.shape}"
                )
            vectors = Vectors.of(layout, "DirectedNorm", count)
            maps, normal = (
                xp.stack([vectors.spread(part, "DirectedNorm", values) for part in parts])
                for parts in (self._weights, (self._normal[at, ...] for at in range(count)))
            )
            self._prepared = {key: (vectors, normal / root(xp.sum(normal**2, axis=0)), maps)}
        return self._prepared[key]

    def _squares(self, values: AnyArray) -> AnyArray:
        """Those of each pixel's slope across the edge, and along it."""
        xp, (vectors, normal, _) = arrays.namespace(values), self._prepare(values)
        slope = xp.sum((rows := vectors.rows(values)) * normal, axis=0)
        return xp.stack([slope**2, xp.sum((rows - slope * normal) ** 2, axis=0)])

    def __call__(self, x: AnyArray) -> Any:
        squares, maps = self._squares(values := arrays.in_double(x)), self._prepare(values)[2]
        lengths = root(arrays.namespace(x).sum(maps[:2, :] ** 2 * squares, axis=0))
        return total(lengths) + total(maps[2:, :] * squares) / 2

    def apply_prox(self, values: AnyArray, tau: float) -> AnyArray:
        """The steps of `_shrink`, with the two directions along a first axis."""
        xp, (vectors, normal, maps) = arrays.namespace(values), self._prepare(values)
        gains = 1 / (damping := 1 + tau * maps[2:, :])
        if self._top:
            weights = (maps[:2, :] / self._top) ** 2
            pulls = weights * self._squares(values) / (tau * self._top) ** 2
            radius = xp.clip(xp.max((root(pulls) - weights) * gains, axis=0), 1e-6, None)
            for _ in range(3 * _NEWTON_STEPS[arrays.real_type(values)] // 2):
                shares = pulls / (spans := damping * radius + weights) ** 2
                whole, slope = xp.sum(shares, axis=0), xp.sum(shares * damping / spans, axis=0)
                radius = radius + xp.clip(whole * (root(whole) - 1) / (slope + 1e-12), 0.0, None)
            gains = radius / (damping * radius + weights)
        rows, across, along = vectors.rows(values), gains[0, :], gains[1, :]
        return vectors.from_rows(
            along * rows + (across - along) * xp.sum(rows * normal, axis=0) * normal, values
        )

    def prox_into(self, values: Array, tau: float, out: Array) -> None:
        (vectors, normal, maps), real = self._prepare(values), values.dtype.type
        options = real(tau), real(self._top or 1), _NEWTON_STEPS[values.dtype] if self._top else 0
        vectors.shrink_into(lambda rows, shrunk: _shrink(rows, normal, maps, *options, shrunk), values, out)
