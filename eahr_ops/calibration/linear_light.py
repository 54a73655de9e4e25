"""Deciding whether to restore in linear light: on one crop, fit the data under both gamma curves."""

import dataclasses
import math

import numpy as np
from scipy import ndimage

from eahr_ops._compute import filters, srgb, threads
from eahr_ops._types import Array
from eahr_ops.calibration import gamma
from eahr_ops.calibration.cleaning import Cleaned
from eahr_ops.calibration.given import Given
from eahr_ops.calibration.photons.counting import shows_points
from eahr_ops.engine import Problem
from eahr_ops.hooks.fidelity_laws import tv_fidelity
from eahr_ops.hooks.observation import Observation
from eahr_ops.hooks.preset import Decision
from eahr_ops.proximal import WeightedNorm

_ODDS = (-1.9, 14.5, 33.0)  # a logistic regression on the two tests; tests/benchmarks/constants.py fits it
_NO_EVIDENCE = -5.0  # log odds
_CAMERA = 2.0  # log odds; a camera's picture was blurred in light, unless it plainly was not
_FULL_CROP = 144**2  # pixels away from gaps; the evidence of fewer counts for less


def decide_gamma(clean: Cleaned, given: Given, dtype: np.dtype, varies: bool = False) -> Decision:
    """Its value is `linear`, as `deblur` takes it."""
    if not given.may_be_linear or (crop := gamma.busiest_crop(clean, given, dtype)) is None:
        return Decision(False, "the values cannot be told to be sRGB-encoded")
    if given.is_psf_linear is not None:
        return Decision(given.is_psf_linear, "the psf was estimated that way")
    if varies:  # the test needs one PSF
        decision = Decision(given.is_photograph or given.is_srgb, "the psf varies, so the file's word counts")
    else:
        decision = _tested(crop, given)
    if decision.value and shows_points(clean, given):
        return Decision(False, "points on a dark background are taken for counted light")
    return decision


def _tested(crop: gamma.Crop, given: Given) -> Decision:
    share, peak = gamma.pattern_share(crop)
    # Under a PSF of the wrong size, ringing can pass for a highlight.
    looks_saturated = crop.is_colour and not crop.known.all() and crop.noise.psf_error is None
    if peak > 2 and (given.is_photograph or looks_saturated):  # which voids both tests
        return Decision(True, "a lens has blurred highlights far above white")
    weight = min(int(ndimage.minimum_filter(crop.known, 5).sum()) / _FULL_CROP, 1)
    odds = weight * np.dot(_ODDS, (1, share, fall_in_misfit(crop)))
    if odds + (1 - weight) * _NO_EVIDENCE + _CAMERA * given.is_photograph > 0:
        return Decision(True, "the blur fits better with the sRGB curve undone")
    return Decision(False, "the blur does not fit better in linear light")


def fall_in_misfit(crop: gamma.Crop) -> float:
    """How much better the data are fitted in linear light, as a logarithm."""
    linear = dataclasses.replace(crop, values=srgb.to_linear(crop.values))
    gain = _mean_gradient(linear.values) / _mean_gradient(crop.values)
    weights = (gain / srgb.derivative(crop.values)).clip(0.2, 5)
    fits = list(threads.each(lambda trial: _reblurred(*trial), [(crop, 1.0, None), (linear, gain, weights)]))
    return math.log(_fine_power(crop, fits[0]) / _fine_power(crop, srgb.from_linear(fits[1])))


def _mean_gradient(image: Array) -> float:
    return float(np.sqrt(filters.gradient_squared(filters.smooth(image, 1, "edge"), "edge")).mean()) + 1e-12


def _fine_power(crop: gamma.Crop, fit: Array) -> float:
    """The mean square of the residual, at the scale of an edge's profile."""
    gap = (crop.values - fit) * crop.known
    return float(np.mean((filters.smooth(gap, 0.7, "edge") - filters.smooth(gap, 1.5, "edge")) ** 2)) + 1e-9


def _reblurred(crop: gamma.Crop, gain: float, weights: Array | None) -> Array:
    """The data as a scene of few edges explains them. Under the wrong curve it fits them worse."""
    observation = Observation(
        image=crop.values,
        raw=crop.values,
        psf=crop.psf,
        axes=(0, 1),
        sigma=gain * max(crop.noise.plain, 1 / 255),
        detail=gain * crop.mean_gradient,
        brightness=float(crop.values.mean()),
        boundary="unknown",
        observed=crop.known,
        trust=weights,
    )
    prior = observation.gradient_term(WeightedNorm(components=2))
    problem = Problem(observation.data_term(0.2 * tv_fidelity(observation)), prior)
    return observation.crop(observation.blur @ observation.solve(problem, max_steps=40).estimate.clip(0, 1))
