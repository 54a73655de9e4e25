"""What is settled once for a whole picture: its scale, noise, contrast and borders."""

import math
from dataclasses import dataclass

import numpy as np

from eahr_ops._compute import filters
from eahr_ops._types import Array
from eahr_ops.frames.layout import Frame
from eahr_ops.frames.source import Source
from eahr_ops.sensor import borders, faults, noise
from eahr_ops.sensor.given import Given
from eahr_ops.sensor.samples import Sample, take_samples
from eahr_ops.sensor.scale import full_range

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

    def to_scale(self, value: float) -> float:
        return (value - self.offset) / self.scale

    def to_units(self, values: Array) -> Array:
        return values.astype(np.float64) * self.scale + self.offset


def survey(source: Source, frame: Frame, given: Given) -> Survey:
    assert frame.psf is not None
    boundary = borders.find_boundary(source, frame) if given.boundary == "auto" else given.boundary
    samples, origin, unit = take_samples(source, frame, given)
    low = min((float(sample.median.min()) for sample in samples), default=0.0)
    high = max((float(sample.median.max()) for sample in samples), default=0.0)
    span = high - low or max((float(np.ptp(sample.values)) for sample in samples), default=0.0) or 1.0
    for sample in samples:
        if (hot := faults.hot_pixels(sample.values, sample.psf, span, sample.median)).any():
            sample.known &= ~hot
            sample.values = np.where(hot, sample.median, sample.values)
    offset, scale = full_range(origin + unit * low, unit * span, given)
    to_scale = unit / scale

    top = max((sample.values.max() for sample in samples), default=0.0)
    clipped = [sample.known & (sample.values == top) for sample in samples]
    at_top, pixels = sum(map(np.count_nonzero, clipped)), sum(sample.values.size for sample in samples)
    is_clipped = max(6, 1e-4 * pixels) <= at_top and not given.literal

    if given.sigma is not None:
        sigma, blocks = given.sigma / unit, 0.0
    else:
        sigma = _pooled([_noise(*pair) for pair in zip(samples, clipped, strict=True)])
        blocks = _pooled([noise.block_noise(sample.values) for sample in samples])
    detail, concentration = _detail(samples, sigma, span)
    psf_error = _BLIND_ALLOWANCE if given.is_psf_estimated else _PSF_ALLOWANCE * (given.sigma is None)
    # A bright subject on empty ground has a low mean slope, and needs its allowance where it stands.
    # A wide-field PSF's cones carry that error through the whole volume instead.
    cones = _cone_share(frame.psf)
    local_doubt = (
        (1 - cones) * psf_error * float(np.interp(concentration, (3, 5), (0, 2))) * (not given.literal)
    )
    haze = cones * min(psf_error * detail * (concentration / 2) ** 2, 0.02 * span)
    allowed = (
        sigma if given.literal else max(math.hypot(sigma, blocks, psf_error * detail), _NOISE_FLOOR * detail)
    )
    mean = float(np.mean([sample.values.mean() for sample in samples] or [0.0]))
    return Survey(
        offset,
        scale,
        origin + unit * float(top) if is_clipped else None,
        span * to_scale,
        sigma * to_scale,
        allowed * to_scale,
        (allowed if given.literal else math.hypot(allowed, haze)) * to_scale,
        local_doubt,
        detail * to_scale,
        max((origin + unit * mean - offset) / scale, 1e-6),
        boundary,
    )


def _noise(sample: Sample, clipped: Array) -> float:
    noisy_share = np.count_nonzero(sample.known & ~clipped) / sample.known.size
    return noise.white_noise(sample.values, sample.psf) / math.sqrt(max(noisy_share, 0.05))


def _pooled(levels: list[float] | Array) -> float:
    return math.sqrt(np.mean(np.square(levels))) if len(levels) else 0.0


def _detail(samples: list[Sample], sigma: float, span: float) -> tuple[float, float]:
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


def trust(plane: Array, survey: Survey) -> Array:
    """The fidelity's share at each pixel, once an inexact PSF's error is added to the noise there."""
    slope = np.sqrt(filters.smooth(filters.smooth_slope(plane) ** 2, 3, "reflect"))
    error = survey.local_doubt * np.maximum(slope - survey.detail, 0)
    return (1 + (error / survey.allowed_sigma) ** 2) ** -0.7
