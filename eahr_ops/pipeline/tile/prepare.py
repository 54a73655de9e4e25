"""Prepare: scale a tile, leave out what never went through the lens, fill its gaps and denoise it."""

import math
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from eahr_ops._compute import colour, filters
from eahr_ops._types import Array
from eahr_ops.calibration.calibrate import Calibration
from eahr_ops.calibration.defects import plateaus, rows
from eahr_ops.calibration.defects.find import Defects, find_defects
from eahr_ops.calibration.frames import Frame
from eahr_ops.calibration.noise.estimate import noise_levels
from eahr_ops.calibration.photons.floor import Plane
from eahr_ops.calibration.source import Block, to_maps, to_planes
from eahr_ops.denoise import anscombe
from eahr_ops.hooks.observation import Light
from eahr_ops.pipeline.options import Options

_LEAST_STATED = 1e-3  # of the mean variance


class Guidance(NamedTuple):
    """A guide for one channel: the picture, the share of its edges, and the detail that it hands on.

    `left` is the share of the channel's squared slopes that this detail does not account for.
    """

    picture: Array
    trust: Array
    detail: Array
    blurred_detail: Array
    left: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Prepared:
    """A tile that is ready to solve. All arrays are channel first."""

    options: Options
    calibration: Calibration
    boundary: str
    planes: Array  # as read
    known: Array  # where they are finite, not masked and not transparent
    channels: list[list[int]]  # the planes that vary, each with its copies
    guide: Any  # as read; None unless it matches the image
    # The rest has one plane for each entry of `channels`, near [0, 1].
    psf: Array
    raw: Array  # with a smooth guess in the gaps
    denoised: Array
    observed: Array
    saturated: Array
    defects: Defects
    levels: Array | None  # of the noise, relative to its mean; luminance first
    lights: list[Light | None]
    guidance: tuple[Guidance, ...] = ()

    @property
    def distinct(self) -> list[int]:
        """The plane that stands for each entry of `channels`."""
        return [copies[0] for copies in self.channels]

    @property
    def offers(self) -> dict[str, float]:
        """What a stage's factory may take as an option."""
        return {
            "noise_level": 255 * self.calibration.noise.equivalent,
            "mean_gradient": self.calibration.contrast.mean_gradient,
        }


def prepare(
    block: Block, frame: Frame, options: Options, calibration: Calibration, boundary: str
) -> Prepared:
    planes, has_data, transparent = to_planes(frame, block)
    channels = colour.distinct(planes, has_data, np.asarray(frame.psf))
    distinct = [copies[0] for copies in channels]
    known, psf = has_data[distinct], np.asarray(frame.psf)[distinct]
    variance, background = (None if values is None else values[distinct] for values in to_maps(frame, block))
    dtype = np.float64 if options.is_literal else np.float32
    raw = filters.fill_each(calibration.to_scale(planes[distinct], dtype), known)

    defects = Defects(np.zeros(raw.shape, bool), np.zeros(raw.shape[1:], bool))
    if calibration.may_have_defects and channels:
        defects = _defects(raw, known, psf, options, calibration, boundary)
    if transparent is not None:
        defects.overlays[transparent] = True
    observed = known & ~defects.outliers & ~defects.overlays
    if not np.array_equal(observed, known):
        raw = filters.fill_each(raw, observed)
    ceiling = None if calibration.ceiling is None else float(calibration.to_scale(calibration.ceiling))
    saturated = observed & plateaus.clipped(raw, ceiling, calibration.span)
    raw = rows.without_bands(raw, calibration.banded_axes)

    levels, variances = None, [None] * len(raw)
    if channels and (stated := calibration.stated_noise) and variance is not None:
        levels = np.mean(_relative(variance, known, stated.whole), axis=0)[None]
        variances = _relative(variance, known, stated.usual)
    elif channels:
        levels = noise_levels(raw, calibration.noise, calibration.contrast)
    backgrounds = [options.background] * len(raw) if background is None else background
    tile = Prepared(
        options=options,
        calibration=calibration,
        boundary=boundary,
        planes=planes,
        known=has_data,
        channels=channels,
        guide=block.guide if calibration.guide and calibration.guide.agrees else None,
        psf=psf,
        raw=raw,
        denoised=raw,
        observed=observed,
        saturated=saturated,
        defects=defects,
        levels=levels,
        lights=list(map(partial(_light, options, calibration), raw, observed, psf, variances, backgrounds)),
    )
    return replace(tile, denoised=denoised(tile))


def _defects(
    raw: Array, known: Array, psf: Array, options: Options, calibration: Calibration, boundary: str
) -> Defects:
    """Calibration saw only samples, and knew the noise only roughly."""
    counting, span = calibration.counting, calibration.span
    return find_defects(
        options.defect_finder.build(),
        (raw - float(calibration.to_scale(calibration.extent[0]))) / span,
        known,
        psf,
        calibration.noise.equivalent / span,
        is_periodic=boundary == "periodic",
        is_sigma_rough=False,
        inverse_gain=counting.inverse_gain / span
        if counting and (counting.is_counted or counting.has_points)
        else 0.0,
    )


def _relative(variance: Array, known: Array, sigma: float) -> Any:
    """The variance map over `sigma`². A variance of 0 is a count of no photons, and no certainty."""
    levels = (variance / sigma**2).clip(None, 1e12).astype(np.float32)
    return filters.fill_each(levels, known & (levels > 0)).clip(_LEAST_STATED)


def _light(
    options: Options,
    calibration: Calibration,
    plane: Array,
    observed: Array,
    psf: Array,
    relative_variance: Array | None,
    background: Any,
) -> Light | None:
    """For one channel, with the floor under this tile."""
    if not options.counts_photons:
        return None
    counting, zero, darkest = calibration.counting, float(calibration.to_scale(0.0)), calibration.darkest
    floor: Any = None
    if np.ndim(background):
        floor = filters.fill(calibration.to_scale(background, np.float32), np.isfinite(background))
    elif background is not None:
        floor = float(calibration.to_scale(background))
    if options.trait("photons") == "raw":
        return Light(min(zero, darkest), min(zero, darkest) if floor is None else floor, 0.0, 0.0)
    if counting is None:  # the samples showed nothing
        return Light(zero, float(plane.min()), calibration.noise.equivalent, 0.0)
    camera = counting.sigma, counting.inverse_gain
    variance = None if relative_variance is None else relative_variance * np.float32(counting.sigma**2)
    if floor is None:
        floor = Plane(plane, observed, psf, variance).floor(*camera, counting.lowest)
        floor = np.maximum(floor, np.float32(zero)) if darkest >= zero - 1e-6 else floor
    return Light(zero, floor, *camera, counting.background, variance)


def denoised(tile: Prepared) -> Array:
    if not (tile.channels and tile.options.has_preprocessor):
        return tile.raw.copy()
    noise, levels = tile.calibration.noise, tile.levels
    stage = tile.options.stages["preprocessor"].build(**tile.offers)
    if tile.options.noise == "poisson" and noise.sigma > 0:
        inverse_gain = noise.sigma**2 / tile.calibration.brightness
        roots, sigma = anscombe.stabilised(tile.raw, inverse_gain)
        even = colour.denoised(stage, roots, sigma)
        # The inverse is unbiased for denoised values only.
        return tile.raw if np.array_equal(even, roots) else anscombe.unstabilised(even, inverse_gain)
    # Where one level has to serve, the usual one does.
    usual = 1.0 if levels is None else float(np.median(levels[0].ravel()[::7]))
    offers: dict[str, Any] = {}
    if tile.raw.ndim == 3 and not (noise.variances is None and levels is None):
        spectrum = np.full((1, 8, 8), noise.equivalent**2) if noise.variances is None else noise.variances
        offers = {"noise_spectrum": spectrum.copy(), "noise_levels": copy(levels)}
    return colour.denoised(partial(stage, **offers), tile.raw, noise.equivalent * math.sqrt(usual))
