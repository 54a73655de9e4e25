"""Deciding whether to restore in linear light: on a crop, fit the data under both curves."""

import math

import numpy as np
from scipy import ndimage

from eahr_ops._compute import filters, threads
from eahr_ops._types import Array
from eahr_ops._warnings import warn
from eahr_ops.builtin.presets.fidelity_laws import tv_fidelity
from eahr_ops.engine import Problem, Term
from eahr_ops.frames import srgb
from eahr_ops.model.observation import Observation
from eahr_ops.proximal import WeightedNorm
from eahr_ops.sensor import tone
from eahr_ops.sensor.given import Given
from eahr_ops.sensor.survey import Survey

_SURE = 5.0  # log odds; what it takes where neither the type nor the file speaks of sRGB
_FULL_CROP = 144**2  # pixels away from gaps; the evidence of fewer counts for less
_CAMERA = 2.0  # log odds; a camera's picture was blurred in light, unless it plainly was not


def is_blurred_in_light(survey: Survey, given: Given) -> bool:
    if (crop := survey.crop) is None:
        return False
    share, peak = tone.pattern_share(crop)
    # Under a stretched PSF, ringing can pass for a lamp.
    looks_burnt = crop.is_colour and not crop.known.all() and survey.noise.stretch is None
    has_lamps = peak > 2 and (given.is_photograph or looks_burnt)
    if has_lamps and crop.is_srgb:  # lights far above white void both tests, but a lens has blurred them
        return True
    if share < 0.1 and not crop.is_srgb:  # which spares most floats the two solves
        return False
    fall = _fall_in_misfit(crop, survey.contrast.detail * survey.scale / crop.white)
    # The factors are a logistic regression on simulated pictures.
    odds = -2.2 + 13 * share + 57 * fall
    odds -= _SURE * survey.noise.is_misfit_large  # a wrong PSF can mimic the curve
    weight = min(int(ndimage.minimum_filter(crop.known, 5).sum()) / _FULL_CROP, 1)
    odds = weight * odds - (1 - weight) * _SURE
    if crop.is_srgb:
        return odds + _CAMERA * given.is_photograph > 0
    is_sure = odds > _SURE and fall > 0  # both tests have to agree
    if is_sure:
        warn(
            "the image looks sRGB-encoded, and is restored in linear light; "
            "if its values are linear already, give linear=False (--no-linear)"
        )
    return is_sure


def _fall_in_misfit(crop: tone.Crop, detail: float) -> float:
    """How much better the data are fitted in light, as a logarithm."""
    light = srgb.to_light(crop.values)
    gain = _mean_slope(light) / _mean_slope(crop.values)
    trust = (gain / srgb.light_slope(crop.values)).clip(0.2, 5)
    stored, lit = threads.each(
        lambda trial: _reblurred(crop, *trial),
        [(crop.values, 1.0, detail, None), (light, gain, detail, trust)],
    )
    of_stored, of_light = (tone.fine_power(crop, crop.values - fit) for fit in (stored, srgb.from_light(lit)))
    return math.log(of_stored / of_light)


def _mean_slope(image: Array) -> float:
    return float(np.sqrt(filters.slope_squared(filters.smooth(image, 1, "edge"), "edge")).mean()) + 1e-12


def _reblurred(crop: tone.Crop, values: Array, gain: float, detail: float, trust: Array | None) -> Array:
    """The data as a scene of few edges explains them. Under the wrong curve it fits them worse."""
    seen = Observation(
        image=values,
        raw=values,
        psf=crop.psf,
        axes=(0, 1),
        sigma=gain * max(crop.sigma, 1 / 255),
        detail=gain * detail,
        brightness=float(values.mean()),
        boundary="unknown",
        observed=crop.known,
        trust=trust,
    )
    prior = Term(WeightedNorm(components=2), seen.gradient, seen.penalty)
    scene = seen.solve(Problem(seen.data_term(0.2 * tv_fidelity(seen)), prior), max_steps=40).estimate
    return seen.crop(seen.blur @ scene.clip(0, 1))
