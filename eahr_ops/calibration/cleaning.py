"""A frame's samples, without what would mislead a measurement: defects, banding and saturation."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from eahr_ops._compute import colour, filters, stats, threads
from eahr_ops._types import Array
from eahr_ops.calibration.defects import plateaus, rows
from eahr_ops.calibration.defects.find import find_defects
from eahr_ops.calibration.defects.outliers import filled_as_blurred
from eahr_ops.calibration.frames import Frame
from eahr_ops.calibration.given import Given
from eahr_ops.calibration.noise.white import white_noise
from eahr_ops.calibration.samples import WHOLE_UP_TO, Sample, find_boundary, take_samples
from eahr_ops.calibration.source import Source
from eahr_ops.hooks.stages import Stage, StageError
from eahr_ops.psf.hot_pixels import hot_pixels


@dataclass(frozen=True, eq=False, kw_only=True)
class Cleaned:
    """A sample's value v is `origin` + `unit` · v in the image's units, which the other numbers have."""

    samples: list[Sample]  # none if the frame is constant
    origin: float
    unit: float
    boundary: str
    white_noise: float = 0.0
    extent: tuple[float, float] = (0.0, 1.0)  # the darkest and the brightest value, lone pixels aside
    ceiling: float | None = None
    may_have_defects: bool = False
    banded_axes: tuple[int, ...] = ()

    def scaled(self, offset: float, scale: float, white_level: float | None = None) -> list[Sample]:
        """The samples as (value − offset) / scale; with a `white_level`, of the values in linear light."""

        def convert(values: Array) -> Array:
            if white_level is None:
                return values * (self.unit / scale) + (self.origin - offset) / scale
            return (colour.to_linear(values * self.unit + self.origin, white_level) - offset) / scale

        return [replace(sample, values=convert(sample.values)) for sample in self.samples]


def cleaned(source: Source, frame: Frame, given: Given) -> Cleaned:
    boundary = find_boundary(source, frame) if given.boundary == "auto" else given.boundary
    samples, origin, unit = take_samples(source, frame)
    if not samples:
        return Cleaned(samples=[], origin=origin, unit=unit, boundary=boundary)
    search = partial(_without_defects, given.defect_finder.build(), boundary == "periodic", len(samples) == 1)
    (low, span), searched, has_defects = _range(samples), math.inf, False
    while span < searched / 2:  # a fill such as -9999 hides all lesser defects
        found, searched = list(threads.each(partial(search, low, span), samples)), span
        if any(after is not before for after, before in zip(found, samples, strict=True)):
            samples, has_defects, (low, span) = found, True, _range(found)

    ceiling, axes = None, []
    if given.is_literal:
        samples = [_without_wild_pixels(sample, span) for sample in samples]
    else:
        if given.defects and given.noise != "impulse":
            votes = [
                rows.banded_axes(sample.values.mean(axis=0), sample.psf.mean(axis=0)) for sample in samples
            ]
            axes = [axis for axis in (0, 1) if 2 * sum(axis in vote for vote in votes) > len(votes)]
        ceiling = plateaus.find_ceiling([sample.values[sample.known] for sample in samples])
        samples = [_levelled(sample, ceiling, span, axes) for sample in samples]
    sigma = white_noise(samples)  # first, as refilling takes noise out of the stop band
    return Cleaned(
        samples=samples if given.is_literal else [_refilled(sample, sigma) for sample in samples],
        origin=origin,
        unit=unit,
        boundary=boundary,
        white_noise=unit * sigma,
        extent=(origin + unit * low, origin + unit * (low + span)),
        ceiling=None if ceiling is None else origin + unit * ceiling,
        may_have_defects=has_defects or math.prod(frame.shape) > WHOLE_UP_TO,
        banded_axes=tuple(axes),
    )


def _without_defects(
    finder: Stage, is_periodic: bool, is_alone: bool, low: float, span: float, sample: Sample
) -> Sample:
    """Returns the same object if it finds no defects."""
    planes = (sample.values - low) / span
    offers = {"is_periodic": is_periodic, "is_sigma_rough": True}
    found = find_defects(finder, planes, sample.known, sample.psf, stats.quick_noise(planes[0]), **offers)
    if is_alone and found.outliers[sample.known].all():
        raise StageError(f"{finder.label} marked every pixel; it must mark the bad ones only")
    if np.array_equal(known := sample.known & ~found.outliers & ~found.overlays, sample.known):
        return sample
    return Sample(filters.fill_each(sample.values, known), known, known, sample.psf)


def _range(samples: list[Sample]) -> tuple[float, float]:
    """The darkest value and the span, after a median has removed lone pixels."""
    medians = [filters.median_of_three(plane) for sample in samples for plane in sample.values]
    low, high = min(float(median.min()) for median in medians), max(float(median.max()) for median in medians)
    return low, high - low or max(float(np.ptp(sample.values)) for sample in samples) or 1.0


def _levelled(sample: Sample, ceiling: float | None, span: float, banded_axes: list[int]) -> Sample:
    usable = sample.known & ~plateaus.clipped(sample.values, ceiling, span)
    return Sample(rows.without_bands(sample.values, banded_axes), sample.known, usable, sample.psf)


def _refilled(sample: Sample, sigma: float) -> Sample:
    """A crude fill has kinks, which would pass for a PSF that does not fit."""
    planes = zip(sample.values, sample.known, sample.psf, strict=True)
    return replace(sample, values=np.array([filled_as_blurred(*plane, sigma) for plane in planes]))


def _without_wild_pixels(sample: Sample, span: float) -> Sample:
    """The only cleaning under the paper's preset: lone hot pixels must not raise σ."""
    hot: Array = np.array(list(map(partial(hot_pixels, span=span), sample.values, sample.psf)))
    values = np.where(hot, list(map(filters.median_of_three, sample.values)), sample.values)
    return Sample(values, sample.known & ~hot, sample.known & ~hot & (values != values.max()), sample.psf)
