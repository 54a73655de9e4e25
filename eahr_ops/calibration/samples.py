"""The parts of a picture on which it is measured, how steep they are, and whether its borders wrap."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from eahr_ops._compute import colour, filters
from eahr_ops._compute.colour import to_linear
from eahr_ops._compute.seams import DEPTH, jump
from eahr_ops._compute.windows import shape_of, spread_evenly, within
from eahr_ops._types import Array, Shape, Window
from eahr_ops.calibration.frames import Frame
from eahr_ops.calibration.given import Given
from eahr_ops.calibration.source import Source
from eahr_ops.psf.kernels import line_spread

WHOLE_UP_TO = 2**20  # pixels; a larger picture is sampled
_GRADIENT_OF_NOISE = {1: 0.1, 2: 0.0615, 3: 0.0295}  # for σ = 1, by the number of dimensions
_PLAIN = 1.25  # unrelated rows must show this `jump`; in foliage or gravel they do not, and prove nothing


@dataclass(frozen=True, eq=False)
class Sample:
    """The distinct channels of one window of a frame. All four arrays are channel first.

    Attributes
    ----------
    values
        With a smooth guess where they are not known.
    known, usable
        Where they are readings that went through the lens; and where those are not saturated either.
    psf
        One for each channel.
    """

    values: Array
    known: Array
    usable: Array
    psf: Array


def sample_windows(shape: Shape, reach: Shape = (1, 1, 1)) -> list[Window]:
    if math.prod(shape) <= WHOLE_UP_TO:
        return [tuple(slice(0, size) for size in shape)]
    side, count = (256, 4) if len(shape) == 2 else (64, 2)
    by_axis = []
    for size, taps in zip(shape, reach, strict=False):
        length = min(size, max(side, 2 * taps))
        pieces = min(count, size // length)
        starts = [int((size - length) * (piece + 0.5) / pieces) // 8 * 8 for piece in range(pieces)]
        by_axis.append([slice(start, start + length) for start in starts])
    return list(itertools.product(*by_axis))


def busiest_window(source: Source, frame: Frame) -> Window:
    """The part of the samples with the most gradient, large enough to try a restoration on."""
    taps = np.shape(frame.psf)[1:]  # type: ignore[arg-type]
    side, found = max({2: 320, 3: 64}[len(taps)], 3 * max(taps)), []
    for window in sample_windows(frame.shape, taps):
        planes, known = source.planes(frame, window)
        gray = filters.fill(np.where(known[0], planes[0], 0).astype(float), known[0])
        gradient, part = filters.busiest((gray - gray.min()) / (np.ptp(gray) or 1), known[0], side)
        found.append((gradient * float(np.ptp(gray)), within(window, part)))
    return max(found, key=lambda candidate: candidate[0])[1]


def _varying(source: Source, frame: Frame, windows: Iterable[Window]) -> Iterator[tuple[Array, Array, Array]]:
    assert frame.psf is not None
    for window in windows:
        planes, known = source.planes(frame, window)
        if chosen := [copies[0] for copies in colour.distinct(planes, known, frame.psf)]:
            yield planes[chosen], known[chosen], frame.psf[chosen]


def take_samples(source: Source, frame: Frame) -> tuple[list[Sample], float, float]:
    """The windows that are not constant, as float32 `(value - origin) / unit`; the origin; and the unit."""
    assert frame.psf is not None
    windows = sample_windows(frame.shape, frame.psf.shape[1:])
    found = list(_varying(source, frame, windows))
    if not found and math.prod(frame.shape) > WHOLE_UP_TO:  # the subject lies between the samples
        found = list(
            itertools.islice(_varying(source, frame, spread_evenly(frame.shape, shape_of(windows[0]))), 16)
        )
    if not found:
        return [], 0.0, 1.0
    readings = [
        plane[flags] for planes, known, _ in found for plane, flags in zip(planes, known, strict=True)
    ]
    # Quantiles, because one wild pixel must not use up float32's digits.
    few = np.concatenate([reading[:: max(reading.size // 1001, 1)] for reading in readings]).astype(float)
    low, origin, high = map(float, np.quantile(few, [0.02, 0.5, 0.98]))
    unit = high - low or max(float(np.ptp(reading.astype(float))) for reading in readings)
    samples = [
        Sample(filters.fill_each(scaled(planes, origin, unit, np.float32), known), known, known, psf)
        for planes, known, psf in found
    ]
    return samples, origin, unit


def scaled(values: Array, offset: float, scale: float, dtype: type[np.floating]) -> Array:
    """(values − offset) / scale, worked out in float64 so that a large offset costs no digits."""
    with np.errstate(over="ignore", invalid="ignore"):
        result = np.asarray(np.subtract(values, offset, dtype=np.float64))
        result /= scale
        return np.clip(result, -1e15, 1e15, out=result).astype(dtype, order="C", copy=False)


def full_range(low: float, span: float, given: Given, white_level: float | None) -> tuple[float, float]:
    """The value that becomes 0, and the span that becomes 1."""
    if isinstance(given.data_range, tuple):
        low, high = to_linear(np.array(given.data_range), white_level).tolist()
        span = high - low
    else:
        nominal = [1.0, 255.0, 4095.0, 65535.0] if given.is_literal else []
        fitting = [top for top in nominal if 0.02 * top < low + span < 1.5 * top]
        if (wanted := given.data_range or next(iter(fitting), None)) is not None:
            starts_at_zero = low > -0.5 * wanted and low + span < 1.5 * wanted
            low, span = 0.0 if starts_at_zero else low, wanted
    # Photon counts have a true zero.
    return (0.0, max(low, 0) + span) if given.noise == "poisson" else (low, span)


@dataclass(frozen=True)
class Contrast:
    """Statistics of the gradient's length, after smoothing over two pixels."""

    mean_gradient: float = 0.01  # the mean gradient, less what the noise explains
    mean_square: float = 1e-4  # of the gradient
    concentration: float = 0.0  # 0 if the gradient is even, and near 1 for a subject on empty background


def measure_contrast(samples: Sequence[Sample], sigma: float, span: float) -> Contrast:
    planes = [pair for sample in samples for pair in zip(sample.values, sample.known, strict=True)]
    gradients = [filters.smooth_gradient(plane)[... if known.all() else known] for plane, known in planes]
    gradients = [gradient for gradient in gradients if gradient.size] or [np.zeros(1)]
    mean = float(np.mean([gradient.mean() for gradient in gradients]))
    mean_square = float(np.mean([np.mean(gradient**2) for gradient in gradients])) + 1e-20
    of_noise = sigma * _GRADIENT_OF_NOISE[max(sum(size > 1 for size in planes[0][0].shape), 1)]
    mean_gradient = max(math.sqrt(max(mean**2 - of_noise**2, 0)), 0.2 * of_noise, 1e-6 * span)
    return Contrast(mean_gradient, mean_square, 1 - mean**2 / mean_square)


def find_boundary(source: Source, frame: Frame) -> str:
    """Periodic only if no seam shows a jump, where one between unrelated rows would show plainly."""
    assert frame.psf is not None
    if min(frame.shape) < 2 * DEPTH + 4 or frame.psf[0].size == 1:
        return "unknown"

    def rows_from(start: int, axis: int) -> Array:
        window = list(frame.middle([2048] * len(frame.shape)))
        window[axis] = slice(start, start + DEPTH)
        planes, known = source.planes(frame, tuple(window))
        return np.moveaxis(np.where(known, planes, np.nan), axis + 1, 0)

    for axis, size in enumerate(frame.shape):
        if frame.psf.shape[axis + 1] > 1:  # or no blur crosses this seam
            first, middle, last = (rows_from(start, axis) for start in (0, size // 2, size - DEPTH))
            profile = line_spread(frame.psf, axis + 1)
            if jump(first, last, profile) > 1 or not jump(middle, last, profile) > _PLAIN:
                return "unknown"
    return "periodic"
