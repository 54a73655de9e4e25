"""Prepare: scale a tile, leave out what never went through the lens, fill its gaps and denoise it."""

import math
from copy import copy
from functools import partial
from typing import Any

import numpy as np

from eahr_ops._compute import channels, filters
from eahr_ops._types import Array
from eahr_ops.calibration.defects import banding, saturation
from eahr_ops.calibration.defects.find import Defects, find_defects
from eahr_ops.calibration.noise.record import noise_levels
from eahr_ops.calibration.photons.floor import Plane
from eahr_ops.denoise import anscombe
from eahr_ops.hooks.observation import Light
from eahr_ops.pipeline.tile.task import Work

_LEAST_STATED = 1e-3  # of the mean variance


def prepare(work: Work) -> None:
    calibration, given = work.calibration, work.recipe.given
    work.channels = channels.distinct(work.planes, work.known, work.psf)
    chosen = [copies[0] for copies in work.channels]
    known, dtype = work.known[chosen], np.float64 if given.is_nominal else np.float32
    raw = filters.fill_each(calibration.to_scale(work.planes[chosen], dtype), known)
    work.defects = Defects(np.zeros(raw.shape, bool), np.zeros(raw.shape[1:], bool))
    if calibration.may_have_defects and chosen:
        work.defects = _defects(work, raw, known, work.psf[chosen])
    if work.transparent is not None:
        work.defects.overlays[work.transparent] = True
    work.observed = known & ~work.defects.outliers & ~work.defects.overlays
    if not np.array_equal(work.observed, known):
        raw = filters.fill_each(raw, work.observed)
    ceiling = None if calibration.ceiling is None else float(calibration.to_scale(calibration.ceiling))
    work.saturated = work.observed & saturation.clipped(raw, ceiling, calibration.span)
    work.raw = banding.without_bands(raw, calibration.banded_axes)
    work.levels = _levels(work, chosen) if chosen else None
    work.lights = list(map(partial(_light, work), chosen, work.raw, work.observed))
    work.denoised = denoised(work)


def _defects(work: Work, raw: Array, known: Array, psf: Array) -> Defects:
    """The tile's own, now that the noise is known."""
    calibration, counting, span = work.calibration, work.calibration.counting, work.calibration.span
    return find_defects(
        work.recipe.given.defect_finder.build(),
        (raw - float(calibration.to_scale(calibration.extent[0]))) / span,
        known,
        psf,
        calibration.noise.equivalent / span,
        is_periodic=work.boundary == "periodic",
        is_sigma_rough=False,
        inverse_gain=counting.inverse_gain / span
        if counting and (counting.is_counted or counting.has_points)
        else 0.0,
    )


def _levels(work: Work, chosen: list[int]) -> Array | None:
    calibration = work.calibration
    if (stated := calibration.stated_noise) is None:
        return noise_levels(work.raw, calibration.noise, calibration.contrast)
    return np.mean([_stated(work, channel, stated.whole) for channel in chosen], axis=0)[None]


def _stated(work: Work, channel: int, usual: float) -> Array:
    """The variance map over `usual`². A variance of 0 is a count of no photons, and no certainty."""
    assert work.variance is not None
    levels = (work.variance[channel] / usual**2).clip(None, 1e12).astype(np.float32)
    return filters.fill(levels, work.known[channel] & (levels > 0)).clip(_LEAST_STATED)


def _light(work: Work, channel: int, plane: Array, observed: Array) -> Light | None:
    """For one channel, with the floor under this tile."""
    calibration, photons = work.calibration, work.recipe.trait("photons")
    counting, zero, darkest = calibration.counting, float(calibration.to_scale(0.0)), calibration.darkest
    if photons not in ("raw", "modelled"):
        return None
    floor: Array | float | None = None
    if work.background is not None:
        given = calibration.to_scale(work.background[channel], np.float32)
        floor = filters.fill(given, np.isfinite(given))
    elif work.recipe.given.background is not None:
        floor = float(calibration.to_scale(work.recipe.given.background))
    if photons == "raw":
        return Light(min(zero, darkest), min(zero, darkest) if floor is None else floor, 0.0, 0.0)
    if counting is None:  # the samples showed nothing
        return Light(zero, float(plane.min()), calibration.noise.equivalent, 0.0)
    camera, stated = (counting.sigma, counting.inverse_gain), calibration.stated_noise
    variance = (
        None if stated is None else _stated(work, channel, stated.usual) * np.float32(counting.sigma**2)
    )
    if floor is None:
        floor = Plane(plane, observed, work.psf[channel], variance).floor(*camera, counting.lowest)
        floor = np.maximum(floor, np.float32(zero)) if darkest >= zero - 1e-6 else floor
    return Light(zero, floor, *camera, counting.background, variance)


def denoised(work: Work) -> Array:
    if not (work.channels and work.recipe.has_preprocessor):
        return work.raw.copy()
    noise, levels = work.calibration.noise, work.levels
    stage = work.recipe.stages["preprocessor"].build(**work.offers)
    if work.recipe.given.noise == "poisson" and noise.sigma > 0:
        inverse_gain = noise.sigma**2 / work.calibration.brightness
        roots, sigma = anscombe.stabilised(work.raw, inverse_gain)
        even = channels.denoised(stage, roots, sigma)
        # The inverse is unbiased for denoised values only.
        return work.raw if np.array_equal(even, roots) else anscombe.unstabilised(even, inverse_gain)
    # Where one level has to serve, the usual one does.
    usual = 1.0 if levels is None else float(np.median(levels[0].ravel()[::7]))
    offers: dict[str, Any] = {}
    if work.raw.ndim == 3 and not (noise.variances is None and levels is None):
        spectrum = np.full((1, 8, 8), noise.equivalent**2) if noise.variances is None else noise.variances
        offers = {"noise_spectrum": spectrum.copy(), "noise_levels": copy(levels)}
    return channels.denoised(partial(stage, **offers), work.raw, noise.equivalent * math.sqrt(usual))
