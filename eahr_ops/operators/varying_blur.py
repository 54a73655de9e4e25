"""A blur that varies over the frame."""

import itertools
from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy import fft

from eahr_ops._compute.filters import hats
from eahr_ops._types import Array
from eahr_ops.operators.base import BufferedOperator, checked_axes, checked_shape, is_unknown
from eahr_ops.operators.sampling import Window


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
        self._transfers: dict[tuple[int, ...], Array] = {}

    def crop(self, scene: ArrayLike) -> Array:
        """The part of `scene`, an array of shape `dims`, that the frame shows."""
        return Window(self.dims, self.dimsd).crop(scene)

    def apply_into(self, image: Array, out: Array) -> None:
        scene = self._last(image)
        wide = np.zeros(self._wide(scene), scene.dtype)
        for source, target, weights, grid, transfer in self._parts(scene.dtype):
            spread = fft.irfftn(fft.rfftn(scene[source] * weights, grid) * transfer, grid)
            wide[target] += spread[..., *(slice(part.stop - part.start) for part in target[1:])]
        self._last(out)[...] = self._folded(wide)

    def add_adjoint(self, values: Array, out: Array) -> None:
        wide, scene = self._unfolded(self._last(values)), self._last(out)
        for source, target, weights, grid, transfer in self._parts(scene.dtype):
            gathered = fft.irfftn(fft.rfftn(wide[target], grid) * transfer.conj(), grid)
            scene[source] += weights * gathered[..., *map(slice, weights.shape)]

    def _last(self, values: Array) -> Array:
        return np.moveaxis(values, self._axes, range(-len(self._axes), 0))

    def _wide(self, scene: Array) -> tuple[int, ...]:
        """The shape of the scene with all the light that spreads beyond it."""
        return (*scene.shape[: -len(self._taps)], *(np.add(scene.shape[-len(self._taps) :], self._taps) - 1))

    def _folded(self, wide: Array) -> Array:
        for axis, taps, size in zip(range(-len(self._taps), 0), self._taps, self._sizes, strict=True):
            rows, before = np.moveaxis(wide, axis, 0), taps // 2 if self.boundary == "periodic" else taps - 1
            kept = rows[before : before + size]
            if self.boundary == "periodic":
                kept[size - before :] += rows[:before]
                kept[: taps - 1 - before] += rows[before + size :]
            wide = np.moveaxis(kept, 0, axis)
        return wide

    def _unfolded(self, values: Array) -> Array:
        wraps = self.boundary == "periodic"
        widths = [(taps // 2, taps - 1 - taps // 2) if wraps else (taps - 1,) * 2 for taps in self._taps]
        return np.pad(
            values, [(0, 0)] * (values.ndim - len(widths)) + widths, "wrap" if wraps else "constant"
        )

    def _parts(self, dtype: np.dtype) -> Iterator[tuple[tuple, tuple, Array, list[int], Array]]:
        """For each node: where its hat lies, where that light falls, the hat, the FFT's grid, its kernel."""
        for node in itertools.product(*(range(len(weights)) for weights in self._hats)):
            lines = [weights[at] for weights, at in zip(self._hats, node, strict=True)]
            if not all(line.any() for line in lines):
                continue
            source = [slice(used[0], used[-1] + 1) for used in map(np.flatnonzero, lines)]
            target = [
                slice(span.start, span.stop + taps - 1) for span, taps in zip(source, self._taps, strict=True)
            ]
            grid = [fft.next_fast_len(int(span.stop - span.start), real=True) for span in target]
            if (key := (*node, dtype.itemsize)) not in self._transfers:
                self._transfers[key] = fft.rfftn(self._kernels[node].astype(dtype), grid)
            cut = [line[part].astype(dtype) for line, part in zip(lines, source, strict=True)]
            yield (..., *source), (..., *target), reduce(np.multiply.outer, cut), grid, self._transfers[key]
