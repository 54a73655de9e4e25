"""Deciding whether to restore in linear light: on a crop, fit the data under both curves."""

import math

import numpy as np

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
_CAMERA = 2.0  # log odds; a camera's picture was blurred in light, unless it plainly was not


def is_blurred_in_light(survey: Survey, given: Given) -> bool:
    if (crop := survey.crop) is None:
        return False
    odds = log_odds(crop, survey.detail * survey.scale / crop.white)
    if crop.is_srgb:
        return odds + _CAMERA * given.is_photograph > 0
    if odds > _SURE:
        warn(
            "the image looks sRGB-encoded, and is restored in linear light; "
            "if its values are linear already, give linear=False (--no-linear)"
        )
    return odds > _SURE


def log_odds(crop: tone.Crop, detail: float) -> float:
    """For linear light. The factors are a logistic regression on simulated pictures."""
    light = srgb.to_light(crop.values)
    gain = _mean_slope(light) / _mean_slope(crop.values)
    trust = (gain / srgb.light_slope(crop.values)).clip(0.2, 5)
    stored, lit = threads.each(
        lambda trial: _reblurred(crop, *trial),
        [(crop.values, 1.0, detail, None), (light, gain, detail, trust)],
    )
    misfits = [tone.fine_misfit(crop, fit) for fit in (stored, srgb.from_light(lit))]
    return -2.2 + 12.4 * tone.pattern_share(crop) - 55 * math.log(misfits[1] / misfits[0])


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
    return seen.crop(seen.blur @ scene.clip(0, 1 if crop.known.all() else None))
