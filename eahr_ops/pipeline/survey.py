"""What is settled once for a whole picture: its scale, noise, contrast and borders."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from eahr_ops._compute import filters
from eahr_ops._types import Array, Shape
from eahr_ops.pipeline import borders, faults, noise
from eahr_ops.pipeline.layout import Frame, Window
from eahr_ops.pipeline.recipe import Recipe
from eahr_ops.pipeline.source import Source

_WHOLE_UP_TO = 2**20  # pixels; a larger picture is sampled
_PSF_ALLOWANCE = 0.3  # of `detail`, since the error that an inexact PSF leaves grows with the contrast
_BLIND_ALLOWANCE = 0.6
_NOISE_FLOOR = 0.05  # of `detail`


@dataclass(frozen=True)
class Survey:
    """`offset`, `scale` and `ceiling` are in the image's units, and the rest in units of `scale`."""

    offset: float
    scale: float
    ceiling: float | None  # the value at which the sensor clipped
    span: float
    sigma: float
    allowed_sigma: float  # with the allowances for the PSF and for JPEG
    model_sigma: float  # the same, or more under a wide-field PSF
    local_doubt: float  # the further allowance for the PSF at each pixel, as a share of the slope there
    detail: float
    brightness: float
    boundary: str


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
class _Sample:
    values: Array  # with a smooth guess where it is not known
    known: Array
    psf: Array
    median: Array


def survey(source: Source, frame: Frame, recipe: Recipe) -> Survey:
    assert frame.psf is not None
    boundary = _boundary(source, frame) if recipe.boundary == "auto" else recipe.boundary
    samples, origin, unit = _samples(source, frame, recipe)
    low = min((float(sample.median.min()) for sample in samples), default=0.0)
    high = max((float(sample.median.max()) for sample in samples), default=0.0)
    span = high - low or max((float(np.ptp(sample.values)) for sample in samples), default=0.0) or 1.0
    for sample in samples:
        if (hot := faults.hot_pixels(sample.values, sample.psf, span, sample.median)).any():
            sample.known &= ~hot
            sample.values = np.where(hot, sample.median, sample.values)
    offset, scale = _range(origin + unit * low, unit * span, recipe)
    to_scale = unit / scale

    top = max((sample.values.max() for sample in samples), default=0.0)
    clipped = [sample.known & (sample.values == top) for sample in samples]
    at_top, pixels = sum(map(np.count_nonzero, clipped)), sum(sample.values.size for sample in samples)
    is_clipped = max(6, 1e-4 * pixels) <= at_top and not recipe.literal

    if recipe.sigma is not None:
        sigma, blocks = recipe.sigma / unit, 0.0
    else:
        sigma = _pooled([_noise(*pair) for pair in zip(samples, clipped, strict=True)])
        blocks = _pooled([noise.block_noise(sample.values) for sample in samples])
    detail, concentration = _detail(samples, sigma, span)
    psf_error = _BLIND_ALLOWANCE if recipe.is_psf_estimated else _PSF_ALLOWANCE * (recipe.sigma is None)
    # A bright subject on empty ground has a low mean slope, and needs its allowance where it stands.
    # A wide-field PSF's cones carry that error through the whole volume instead.
    cones = _cone_share(frame.psf)
    local_doubt = (
        (1 - cones) * psf_error * float(np.interp(concentration, (3, 5), (0, 2))) * (not recipe.literal)
    )
    haze = cones * min(psf_error * detail * (concentration / 2) ** 2, 0.02 * span)
    allowed = (
        sigma if recipe.literal else max(math.hypot(sigma, blocks, psf_error * detail), _NOISE_FLOOR * detail)
    )
    mean = float(np.mean([sample.values.mean() for sample in samples] or [0.0]))
    return Survey(
        offset,
        scale,
        origin + unit * float(top) if is_clipped else None,
        span * to_scale,
        sigma * to_scale,
        allowed * to_scale,
        (allowed if recipe.literal else math.hypot(allowed, haze)) * to_scale,
        local_doubt,
        detail * to_scale,
        max((origin + unit * mean - offset) / scale, 1e-6),
        boundary,
    )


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
        count = 1 if is_gray(planes, known, frame.psf) else len(planes)
        for plane, seen, psf in zip(planes[:count], known, frame.psf, strict=False):
            values = plane if seen.all() else plane[seen]
            if values.size and values.min() != values.max():
                yield plane, seen, psf, values.ravel()[:: max(values.size // 1001, 1)]


def _samples(source: Source, frame: Frame, recipe: Recipe) -> tuple[list[_Sample], float, float]:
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
    for plane, seen, psf, _ in found:
        values = filters.fill(scaled(plane, float(origin), unit, np.float32), seen)
        if recipe.noise == "impulse":
            seen = seen & ~faults.impulses(values)
            values = filters.fill(values, seen)
        samples.append(_Sample(values, seen.copy(), psf, filters.median_of_three(values)))
    return samples, float(origin), unit


def is_gray(*stacks: Array) -> bool:
    """Whether all channels are the same, in each of the channel-first arrays."""
    return all(
        np.array_equal(one[0], other, equal_nan=one.dtype.kind == "f") for one in stacks for other in one[1:]
    )


def scaled(values: Array, offset: float, scale: float, dtype: type[np.floating]) -> Array:
    """(values − offset) / scale, worked out in float64 so that a large offset costs no digits."""
    with np.errstate(over="ignore", invalid="ignore"):
        result = np.subtract(values, offset, dtype=np.float64)
        result /= scale
        return np.clip(result, -1e15, 1e15, out=result).astype(dtype, order="C", copy=False)


def _range(low: float, span: float, recipe: Recipe) -> tuple[float, float]:
    if isinstance(recipe.data_range, tuple):
        low, span = recipe.data_range[0], recipe.data_range[1] - recipe.data_range[0]
    else:
        nominal = [1.0, 255.0, 4095.0, 65535.0] if recipe.literal else []
        fitting = [top for top in nominal if 0.02 * top < low + span < 1.5 * top]
        if (wanted := recipe.data_range or next(iter(fitting), None)) is not None:
            starts_at_zero = low > -0.5 * wanted and low + span < 1.5 * wanted
            low, span = 0.0 if starts_at_zero else low, wanted
    # Photon counts have a true zero.
    return (0.0, max(low, 0) + span) if recipe.noise == "poisson" else (low, span)


def _noise(sample: _Sample, clipped: Array) -> float:
    noisy_share = np.count_nonzero(sample.known & ~clipped) / sample.known.size
    return noise.white_noise(sample.values, sample.psf) / math.sqrt(max(noisy_share, 0.05))


def _pooled(levels: list[float] | Array) -> float:
    return math.sqrt(np.mean(np.square(levels))) if len(levels) else 0.0


def _detail(samples: list[_Sample], sigma: float, span: float) -> tuple[float, float]:
    """The mean slope less what the noise explains, and the slope's mean square over its squared mean."""
    if not samples:
        return 0.01 * span, 1.0
    slopes = [filters.smooth_slope(one.values) for one in samples]
    slope, rms = float(np.mean([one.mean() for one in slopes])), _pooled([_pooled(one) for one in slopes])
    of_noise = sigma * {1: 0.1, 2: 0.0615, 3: 0.0295}[max(sum(size > 1 for size in slopes[0].shape), 1)]
    detail = max(math.sqrt(max(slope**2 - of_noise**2, 0)), 0.2 * of_noise, 1e-6 * span)
    return detail, (rms / max(slope, 1e-6 * span)) ** 2


def _cone_share(psf: Array) -> float:
    """1 for a volume's PSF whose light lies mostly outside its core, and 0 for a compact or flat one."""
    faint = psf[psf < 0.05 * psf.max()].sum() / psf.sum()
    return float(np.interp(faint, (0.3, 0.6), (0, 1))) if psf.ndim == 4 else 0.0


def _boundary(source: Source, frame: Frame) -> str:
    assert frame.psf is not None
    if min(frame.shape) < 2 * borders.DEPTH + 4:
        return "unknown"
    for axis, size in enumerate(frame.shape):
        if frame.psf.shape[axis + 1] == 1:
            continue  # no blur crosses this seam
        window = [slice(max(n // 2 - 1024, 0), min(n // 2 + 1024, n)) for n in frame.shape]
        ends = []
        for part in (slice(0, borders.DEPTH), slice(size - borders.DEPTH, size)):
            window[axis] = part
            planes, known = source.planes(frame, tuple(window))
            ends.append(np.moveaxis(np.where(known, planes, np.nan), axis + 1, 0))
        profile = np.moveaxis(frame.psf, axis + 1, 0).reshape(frame.psf.shape[axis + 1], -1).sum(axis=1)
        if not borders.wraps(ends[0], ends[1], profile):
            return "unknown"
    return "periodic" if frame.psf[0].size > 1 else "unknown"
