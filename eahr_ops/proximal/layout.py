"""How the values that a prox gets are arranged. The engine tells it, even through PyProximal's wrappers."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np
from pylops import LinearOperator, VStack

from eahr_ops._compute import arrays
from eahr_ops._types import AnyArray, Array, Shape
from eahr_ops._warnings import warn
from eahr_ops.operators.base import block_grid, parts_of

_TELL = "give components=, the length of one pixel's vector"


class Layout(NamedTuple):
    """`shape` is that of the values as far as it is known, and `grid` that of the unknown's pixels."""

    shape: Shape
    grid: Shape | None = None
    is_declared: bool = True  # or else the shape follows from the operator's parts
    stacked: tuple["Layout", ...] = ()  # the parts of a VStack

    @classmethod
    def of(cls, operator: LinearOperator, unknown: Shape) -> "Layout":
        dims, shape = (tuple(map(int, sizes)) for sizes in (operator.dims, operator.dimsd))
        grid = block_grid(operator) or max(dims, unknown, key=len)
        if len(shape) > 1 or shape == grid:
            return cls(shape, grid)
        if shape[0] == math.prod(grid):
            return cls(grid, grid, False)
        parts = tuple(cls.of(part, grid) for part in parts_of(operator))
        if not isinstance(operator, VStack):
            return next(
                (part for part in parts if len(part.shape) > 1 and part.size == shape[0]), cls(shape, grid)
            )
        if all(part.shape[-len(grid) :] == grid for part in parts):
            shape = (shape[0] // math.prod(grid), *grid)
        return cls(shape, grid, False, parts)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def vector_axes(self, name: str, components: int | None) -> tuple[Shape, Shape]:
        """A shape for the values, and those of its axes that run along one pixel's vector."""
        shape, grid = self.shape, self.grid
        if components is not None:
            return self._with(name, components)
        if grid is None and len(shape) > 1:
            return shape, (0,)
        if shape == grid:
            if len(shape) < 3 or shape[0] > 4:
                return shape, ()
            warn(f"{name} takes the first axis of shape {shape} for one pixel's vector; to be sure, {_TELL}")
            return shape, (0,)
        if grid is not None and shape[-len(grid) :] == grid:
            return shape, tuple(range(len(shape) - len(grid)))
        if grid is not None and shape[: len(grid)] == grid:
            return shape, tuple(range(len(grid), len(shape)))
        if len(shape) > 1 and shape[0] == len(shape) - 1:  # the gradient of something resampled
            return shape, (0,)
        count = 2 if grid is None else self.size / math.prod(grid)
        if len(shape) > 1 or count % 1 or self.size % count:
            raise ValueError(f"{name} cannot tell the layout of values of shape {shape}; {_TELL}")
        warn(
            f"{name} takes its flat input for {count:.0f} components, one after another; to be sure, {_TELL}"
        )
        return self._with(name, int(count))

    def _with(self, name: str, components: int) -> tuple[Shape, Shape]:
        shape, last = self.shape, len(self.shape) - 1
        leading = [tuple(range(count)) for count in range(last + 1)]
        for axes in (*leading, *[(0, last), (last,)] * (last > 0)):
            if math.prod(shape[axis] for axis in axes) == components:
                return shape, axes
        if components >= 1 and self.size == components:
            return (components,), (0,)
        if components < 1 or shape[0] % components:
            raise ValueError(
                f"{name}: values of shape {shape} do not split into vectors of {components}; set components="
            )
        return (components, shape[0] // components, *shape[1:]), (0,)

    def require(self, name: str, shape: Shape) -> None:
        """Refuse an array that is meant to match the values, and does not."""
        is_comparable = self.is_declared and len(shape) == len(self.shape)
        if math.prod(shape) != self.size or (is_comparable and shape != self.shape):
            raise ValueError(f"{name} has shape {shape}, but the values that it acts on have {self.shape}")


_told: ContextVar[Layout | None] = ContextVar("layout", default=None)


@contextmanager
def laid_out(layout: Layout) -> Iterator[None]:
    token = _told.set(layout)
    try:
        yield
    finally:
        _told.reset(token)


def layout_of(values: AnyArray) -> Layout:
    """A stack of proxes hands on a part of what the engine gave it."""
    own, is_flat = Layout(tuple(values.shape)), values.ndim == 1
    if (told := _told.get()) is None:
        return own
    if told.size == own.size and (is_flat or own.shape == told.shape or not told.is_declared):
        return told
    fitting = {part for part in told.stacked if part.size == own.size}
    if is_flat and len(fitting) == 1:
        return fitting.pop()
    return Layout(own.shape, told.grid if is_flat else None, not is_flat)


class Vectors(NamedTuple):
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

    def rows(self, values: AnyArray) -> AnyArray:
        """Real, with a row for each component. A complex value is two components."""
        xp, first = arrays.namespace(values), tuple(range(len(self.axes)))
        flat = arrays.reshape(xp.moveaxis(xp.reshape(values, self.shape), self.axes, first))
        flat = xp.concat([xp.real(flat), xp.imag(flat)]) if arrays.is_complex(values) else flat
        return xp.reshape(flat, (-1, math.prod(self.pixels)))

    def from_rows(self, rows: AnyArray, like: AnyArray) -> AnyArray:
        """Undo `rows`, for values of the shape and type of `like`."""
        xp, half = arrays.namespace(rows), rows.shape[0] // 2
        rows = rows[:half, ...] + 1j * rows[half:, ...] if arrays.is_complex(like) else rows
        shaped = xp.reshape(rows, (*(self.shape[axis] for axis in self.axes), *self.pixels))
        return xp.reshape(xp.moveaxis(shaped, tuple(range(len(self.axes))), self.axes), like.shape)

    def shrink_into(self, kernel: Callable[[Array, Array], None], values: Array, out: Array) -> None:
        """Let ``kernel(rows, shrunk rows)`` fill `out`: directly, if the components lie one after another."""
        if self.axes == tuple(range(len(self.axes))) and out.dtype.kind != "c":
            return kernel(values.reshape(shape := (-1, math.prod(self.pixels))), out.reshape(shape))
        kernel(rows := np.ascontiguousarray(self.rows(values)), shrunk := np.empty_like(rows))
        out[...] = self.from_rows(shrunk, out)

    def spread(self, weight: AnyArray, name: str, like: AnyArray) -> AnyArray:
        """One for each pixel, flat, of the kind of `like`. A map repeats along the axes that it lacks."""
        pixels, size = self.pixels, arrays.size(weight)
        weight = arrays.backend_of(like).asarray(weight, arrays.real_type(like))
        tails = [math.prod(pixels[start:]) for start in range(len(pixels) + 1)]
        is_flat = (weight.ndim == 1 and size in tails) or (len(pixels) == 1 and tails[0] % size == 0)
        if size == 1 or is_flat or (size == tails[0] and weight.ndim != len(pixels)):
            return arrays.repeated(arrays.reshape(weight), (tails[0] // size, size))
        for added in range(len(pixels) - weight.ndim + 1):
            shape = (*weight.shape, *[1] * added)
            if all(taps in (1, size) for taps, size in zip(shape[::-1], pixels[::-1], strict=False)):
                return arrays.repeated(arrays.reshape(weight, shape), pixels)
        raise ValueError(f"{name}: weights of shape {weight.shape} do not fit values of shape {self.shape}")
