"""Under a PSF that varies: the overlapping parts of a tile, in each of which one kernel serves.

Their lattice belongs to the frame, so neighbouring tiles blend the same patches, and no seam shows.
Tiles (`tiles.py`) bound the memory and are cut without blending; patches follow the PSF and fade together.
"""

import itertools
import math
from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from eahr_ops._types import Array, Window
from eahr_ops.calibration.frames import Frame
from eahr_ops.pipeline.tiles import Tile
from eahr_ops.psf import kernels

_CHANGE = 0.2  # of a kernel, from one patch to the next
_LEAST, _FADE, _HALO = 16, 40, 6  # pixels


class _Span(NamedTuple):
    place: float  # of its kernel, from 0 to 1 over the frame
    read: slice
    weights: Array


class Patch(NamedTuple):
    """`window` counts from the tile's corner. The `weights` of all patches sum to 1 on the tile's core."""

    window: Window
    spans: tuple[_Span, ...]
    frame: Frame

    @property
    def weights(self) -> Array:
        return reduce(np.multiply.outer, [span.weights for span in self.spans])

    @property
    def psf(self) -> Array:
        """Channel first."""
        place, shape = [span.place for span in self.spans], tuple(len(span.weights) for span in self.spans)
        return kernels.stacked([kernels.fitted(field.at(place), shape) for field in self.frame.fields])


def patches_of(frame: Frame, tile: Tile) -> list[Patch]:
    changes = np.max([field.changes for field in frame.fields], axis=0)
    by_axis = map(_spans, frame.shape, np.shape(frame.psf)[1:], changes, tile.core, tile.window)  # type: ignore[arg-type]
    return [Patch(tuple(span.read for span in spans), spans, frame) for spans in itertools.product(*by_axis)]


def _spans(size: int, taps: int, change: float, core: slice, window: slice) -> Iterator[_Span]:
    count = max(min(math.ceil(change / _CHANGE), size // max(_LEAST, taps // 2)), 1)
    step, halo = size / count, taps // 2 + _HALO
    fade, pixels = min(step, max(_FADE, taps)), np.arange(window.start, window.stop) + 0.5
    if count == 1:
        yield _Span(0.5, slice(0, len(pixels)), np.ones(len(pixels), np.float32))
        return

    def past(border: int) -> Array:
        is_inner = 0 < border < count
        return ((pixels - border * step) / fade + 0.5).clip(0, 1) if is_inner else 0 * pixels + (border == 0)

    # Later steps smooth the result a little, and so draw on some pixels round the core.
    is_wanted = (pixels > core.start - 2 * _HALO) & (pixels < core.stop + 2 * _HALO)
    for number in range(count):
        weights = ((past(number) - past(number + 1)) * is_wanted).astype(np.float32)
        if (used := np.flatnonzero(weights)).size:
            read = slice(max(used[0] - halo, 0), min(used[-1] + 1 + halo, len(pixels)))
            yield _Span(((number + 0.5) * step - 0.5) / (size - 1), read, weights[read])
