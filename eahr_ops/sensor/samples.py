"""The parts of a picture on which it is measured."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from eahr_ops._compute import filters
from eahr_ops._types import Array, Shape
from eahr_ops.frames import channels
from eahr_ops.frames.layout import Frame, Window
from eahr_ops.frames.source import Source
from eahr_ops.sensor import faults
from eahr_ops.sensor.given import Given
from eahr_ops.sensor.scale import scaled

_WHOLE_UP_TO = 2**20  # pixels; a larger picture is sampled


def sample_windows(shape: Shape, reach: Shape) -> list[Window]:
    if math.prod(shape) <= _WHOLE_UP_TO:
        return [tuple(slice(0, size) for size in shape)]
    side, count = (256, 4) if len(shape) == 2 else (64, 2)
    by_axis = []
    for size, taps in zip(shape, reach, strict=True):
        length = min(size, max(side, 2 * taps))
        pieces = min(count, size // length)
        starts = [int((size - length) * (piece + 0.5) / pieces) // 8 * 8 for piece in range(pieces)]
        by_axis.append([slice(start, start + length) for start in starts])
    return list(itertools.product(*by_axis))


@dataclass
class Sample:
    values: Array  # with a smooth guess where it is not known
    known: Array
    psf: Array
    median: Array


def _every_window(shape: Shape, like: Window) -> Iterator[Window]:
    by_axis = []
    for size, part in zip(shape, like, strict=True):
        length = part.stop - part.start
        by_axis.append([slice(at, at + length) for at in (*range(0, size - length, length), size - length)])
    return itertools.product(*by_axis)


def _varying_planes(source: Source, frame: Frame, windows: Iterable[Window]) -> Iterator[tuple[Array, ...]]:
    """Each plane that is not constant, with where it is known, its PSF, and a few of its values."""
    assert frame.psf is not None
    for window in windows:
        planes, known = source.planes(frame, window)
        count = 1 if channels.are_equal(planes, known, frame.psf) else len(planes)
        for plane, is_known, psf in zip(planes[:count], known, frame.psf, strict=False):
            values = plane if is_known.all() else plane[is_known]
            if values.size and values.min() != values.max():
                yield plane, is_known, psf, values.ravel()[:: max(values.size // 1001, 1)]


def take_samples(source: Source, frame: Frame, given: Given) -> tuple[list[Sample], float, float]:
    """The planes that are not constant, as float32 `(value - origin) / unit`."""
    assert frame.psf is not None
    windows = sample_windows(frame.shape, frame.psf.shape[1:])
    found = list(_varying_planes(source, frame, windows))
    if not found and math.prod(frame.shape) > _WHOLE_UP_TO:  # the subject lies between the samples
        found = list(
            itertools.islice(_varying_planes(source, frame, _every_window(frame.shape, windows[0])), 16)
        )
    if not found:
        return [], 0.0, 1.0
    # Quantiles, because one wild pixel must not use up float32's digits.
    low, origin, high = np.quantile(
        np.concatenate([one[3] for one in found]).astype(float), [0.02, 0.5, 0.98]
    )
    unit = float(high - low) or max(float(np.ptp(one[0][one[1]].astype(float))) for one in found)
    samples = []
    for plane, is_known, psf, _ in found:
        find = faults.impulses if given.noise == "impulse" else None
        values, usable = faults.filled(scaled(plane, float(origin), unit, np.float32), is_known, find)
        samples.append(Sample(values, usable.copy(), psf, filters.median_of_three(values)))
    return samples, float(origin), unit
