"""Prepare: scale a tile, leave out what never went through the lens, and fill its gaps."""

import numpy as np

from eahr_ops._compute import filters
from eahr_ops.frames import channels
from eahr_ops.pipeline.task import Work
from eahr_ops.sensor import banding, clipping, faults
from eahr_ops.sensor.contrast import noise_levels
from eahr_ops.sensor.foreign import Foreign, find_foreign


def prepare(work: Work) -> None:
    survey, given = work.survey, work.recipe.given
    work.channels = channels.distinct(work.planes, work.known, work.psf)
    chosen = [copies[0] for copies in work.channels]
    known = work.known[chosen]
    raw = filters.fill_each(
        survey.to_scale(work.planes[chosen], np.float64 if given.literal else np.float32), known
    )
    ceiling = None if survey.ceiling is None else (survey.ceiling - survey.offset) / survey.scale

    work.foreign = Foreign(np.zeros(raw.shape, bool), np.zeros(raw.shape[1:], bool))
    if given.noise == "impulse":
        for plane, flags in zip(raw, work.foreign.defects, strict=True):
            flags[...] = faults.impulses(plane, survey.noise.equivalent)
    elif survey.least_defect is not None and chosen:
        top = survey.span if ceiling is None else ceiling - 1e-6
        work.foreign = find_foreign(
            raw,
            known,
            work.psf[chosen],
            survey.least_defect,
            top,
            wraps=work.boundary == "periodic",
            noise=survey.noise.equivalent,
            photon=0.0 if survey.counting is None else survey.counting.sure_photon,
        )
    if work.transparent is not None:
        work.foreign.overlays[work.transparent] = True
    work.observed = known & ~work.foreign.defects & ~work.foreign.overlays
    if not np.array_equal(work.observed, known):
        raw = filters.fill_each(raw, work.observed)
    work.saturated = work.observed & clipping.clipped(raw, ceiling, survey.span)
    work.raw = banding.without_bands(raw, survey.banded_axes)
    work.levels = noise_levels(work.raw, survey.noise, survey.contrast) if chosen else None
