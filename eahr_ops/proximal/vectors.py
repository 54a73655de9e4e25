"""Values as one vector for each pixel, and weight maps as one number for each."""

import math
from dataclasses import dataclass

import numpy as np

from eahr_ops._types import Array, Shape
from eahr_ops._warnings import warn
from eahr_ops.proximal.layout import Layout


@dataclass(frozen=True)
class Vectors:
    """`axes` of `shape` run along one pixel's vector."""

    shape: Shape
    axes: Shape

    @classmethod
    def of(cls, layout: Layout, name: str, components: int | None, map_shape: Shape = ()) -> "Vectors":
        """A weight map that covers the last axes, or a flat one, tells how many pixels there are."""
        pixels = math.prod(map_shape)
        tells = layout.shape[-len(map_shape) :] == map_shape or 1 in (len(layout.shape), len(map_shape))
        if components is None and pixels > 1 and tells and layout.size % pixels == 0:
            components = layout.size // pixels
            grid = layout.grid or layout.shape
            if grid != layout.shape and layout.shape[-len(grid) :] == grid and pixels < math.prod(grid):
                warn(
                    f"{name} has weights of shape {map_shape}, and so takes {components} values for one "
                    "pixel's vector; to be sure, give components="
                )
        return cls(*layout.vector_axes(name, components))

    @property
    def pixels(self) -> Shape:
        return tuple(size for axis, size in enumerate(self.shape) if axis not in self.axes)

    @property
    def is_plain(self) -> bool:
        """Whether the components lie one after another."""
        return self.axes == tuple(range(len(self.axes)))

    def _first(self, values: Array) -> Array:
        return np.moveaxis(values.reshape(self.shape), self.axes, range(len(self.axes)))

    def rows(self, values: Array) -> Array:
        """Real, with a row for each component. A complex value is two components."""
        rows = np.ascontiguousarray(self._first(values)).reshape(-1, math.prod(self.pixels))
        return np.concatenate([rows.real, rows.imag]) if rows.dtype.kind == "c" else rows

    def put(self, rows: Array, out: Array) -> None:
        if out.dtype.kind == "c":
            rows = rows[: len(rows) // 2] + 1j * rows[len(rows) // 2 :]
        target = self._first(out)
        target[...] = rows.reshape(target.shape)

    def spread(self, weight: Array, name: str, dtype: np.dtype) -> Array:
        """A map repeats along the axes that it lacks."""
        pixels = self.pixels
        if weight.size == 1:
            return np.full(math.prod(pixels), weight.ravel(), dtype)
        tails = [math.prod(pixels[start:]) for start in range(len(pixels))]
        is_flat = (weight.ndim == 1 and weight.size in tails) or (
            len(pixels) == 1 and tails[0] % weight.size == 0
        )
        if is_flat or (weight.size == tails[0] and weight.ndim != len(pixels)):
            return np.tile(weight.astype(dtype, copy=False).ravel(), tails[0] // weight.size)
        for added in range(len(pixels) - weight.ndim + 1):
            shape = weight.shape + (1,) * added
            if all(taps in (1, size) for taps, size in zip(shape[::-1], pixels[::-1], strict=False)):
                return np.array(np.broadcast_to(weight.reshape(shape), pixels), dtype, order="C").ravel()
        raise ValueError(f"{name}: weights of shape {weight.shape} do not fit values of shape {self.shape}")
