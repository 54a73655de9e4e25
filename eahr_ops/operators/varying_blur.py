"""A blur that varies over the frame."""

import itertools
from collections.abc import Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy import fft

from eahr_ops._compute import arrays
from eahr_ops._compute.filters import hats
from eahr_ops._compute.windows import shape_of
from eahr_ops._types import AnyArray, Array, Shape
from eahr_ops.operators.base import BufferedOperator, checked_axes, checked_shape, is_unknown
from eahr_ops.operators.sampling import Window


class _Node(NamedTuple):
    """Where its `hat` lies, where that light falls, and its kernel's transform on an FFT's `grid`."""

    source: list[slice]
    target: list[slice]
    hat: Array
    grid: list[int]
    transfer: Array


class VaryingBlur(BufferedOperator):
    """Each point spreads by the kernel that is interpolated at its place. `Blur` makes one for a field.

    That is a sum of small convolutions, one for each node, of the scene times the node's hat function
    (Hirsch, Sra, Schölkopf and Harmeling, 2010).
    """

    def __init__(
        self,
        kernels: Array,
        shape: Sequence[int],
        boundary: str = "periodic",
        *,
        axes: Sequence[int] | None = None,
        dtype: DTypeLike = np.float64,
    ) -> None:
        frame = checked_shape(shape)
        self._axes = checked_axes(axes, len(frame))
        if len(self._axes) == 1 and kernels.shape[::2] == (1, 1):  # a signal's field is that of one row
            kernels = kernels[0, :, 0]
        if kernels.ndim != 2 * len(self._axes):
            raise ValueError(
                f"psf is {kernels.ndim // 2}-D but shape is {frame}; name the blurred axes with axes="
            )
        self.boundary, self._kernels = boundary, kernels
        self._taps, self._sizes = kernels.shape[len(self._axes) :], [frame[axis] for axis in self._axes]
        if not is_unknown(boundary) and np.any(np.greater(self._taps, self._sizes)):
            raise ValueError(f"psf of shape {self._taps} does not fit an image of shape {frame}")
        dims, self._hats = list(frame), []
        for axis, count, taps in zip(self._axes, kernels.shape, self._taps, strict=False):
            margin = taps - 1 if is_unknown(boundary) else 0
            dims[axis] += margin
            self._hats.append(hats(count, (np.arange(dims[axis]) - margin // 2) / max(frame[axis] - 1, 1)))
        super().__init__(tuple(dims), frame, dtype)
        self._last, self._mirror = tuple(range(-len(self._axes), 0)), arrays.Mirror()
        self._nodes = list(self._all_nodes())

    def crop(self, scene: ArrayLike) -> AnyArray:
        """The part of `scene`, an array of shape `dims`, that the frame shows."""
        return Window(self.dims, self.dimsd).crop(scene)

    def apply(self, image: AnyArray) -> AnyArray:
        xp = arrays.namespace(image)
        scene = xp.moveaxis(image, self._axes, self._last)
        wide = arrays.backend_of(image).zeros(self._wide_shape(scene), arrays.dtype_of(image))
        for node in self._nodes:
            light = scene[..., *node.source] * self._mirror(node.hat, image)
            spread = _convolved(light, self._mirror(node.transfer, image), node.grid, node.target)
            wide = arrays.add_at(wide, (..., *node.target), spread)
        for axis, taps, size in zip(self._last, self._taps, self._sizes, strict=True):
            rows, before = xp.moveaxis(wide, axis, 0), taps // 2 if self.boundary == "periodic" else taps - 1
            kept = rows[before : before + size, ...]
            if self.boundary == "periodic":  # the light beyond each end falls on the other
                kept = arrays.add_at(kept, (slice(size - before, size), ...), rows[:before, ...])
                kept = arrays.add_at(kept, (slice(taps - 1 - before), ...), rows[before + size :, ...])
            wide = xp.moveaxis(kept, 0, axis)
        return xp.moveaxis(wide, self._last, self._axes)

    def apply_adjoint(self, values: AnyArray) -> AnyArray:
        xp = arrays.namespace(values)
        wide = xp.moveaxis(values, self._axes, self._last)
        for axis, taps, size in zip(self._last, self._taps, self._sizes, strict=True):
            rows = xp.moveaxis(wide, axis, 0)
            if self.boundary == "periodic":
                rows = xp.concat([rows[size - taps // 2 :, ...], rows, rows[: (taps - 1) // 2, ...]])
            else:
                shape, inner = (size + 2 * taps - 2, *rows.shape[1:]), slice(taps - 1, size + taps - 1)
                rows = arrays.embedded(rows, shape, (inner, ...))
            wide = xp.moveaxis(rows, 0, axis)
        scene = arrays.backend_of(values).zeros(self.dims, arrays.dtype_of(values))
        scene = xp.moveaxis(scene, self._axes, self._last)
        for node in self._nodes:
            transfer = arrays.conj(self._mirror(node.transfer, values))
            gathered = _convolved(wide[..., *node.target], transfer, node.grid, node.source)
            scene = arrays.add_at(scene, (..., *node.source), self._mirror(node.hat, values) * gathered)
        return xp.moveaxis(scene, self._last, self._axes)

    def _wide_shape(self, scene: AnyArray) -> Shape:
        """That of the scene with all the light that spreads beyond it."""
        return (
            *scene.shape[: self._last[0]],
            *(np.add(scene.shape[self._last[0] :], self._taps) - 1).tolist(),
        )

    def _all_nodes(self) -> Iterator[_Node]:
        for node in itertools.product(*(range(len(weights)) for weights in self._hats)):
            lines = [weights[at] for weights, at in zip(self._hats, node, strict=True)]
            if not all(line.any() for line in lines):
                continue
            source = [slice(int(used[0]), int(used[-1]) + 1) for used in map(np.flatnonzero, lines)]
            target = [
                slice(span.start, span.stop + taps - 1) for span, taps in zip(source, self._taps, strict=True)
            ]
            grid = [fft.next_fast_len(size, real=True) for size in shape_of(target)]
            hat = reduce(np.multiply.outer, [line[span] for line, span in zip(lines, source, strict=True)])
            yield _Node(source, target, hat, grid, fft.rfftn(self._kernels[node], grid))


def _convolved(values: AnyArray, transfer: AnyArray, grid: list[int], kept: list[slice]) -> AnyArray:
    """Padded to `grid`, and cut to the size of `kept`."""
    transform, options = arrays.namespace(values).fft, {"s": grid, "axes": tuple(range(-len(grid), 0))}
    spectrum = transform.rfftn(values, norm="ortho", **options) * transfer
    return transform.irfftn(spectrum, norm="ortho", **options)[..., *map(slice, shape_of(kept))]
