"""Deciding whether to restore in linear light."""

import numpy as np

from eahr_ops.model.preset import Decision
from eahr_ops.sensor import gamma
from eahr_ops.sensor.cleaning import Cleaned
from eahr_ops.sensor.given import Given
from eahr_ops.sensor.photons.counting import shows_points

_LEAST_SHARE = 0.15  # of the pattern that a blur in light leaves; tests/benchmarks/constants.py fits it
_CAMERA_SHARE = 0.02  # a camera's picture was blurred in light, unless it plainly was not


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
    # Under a PSF of the wrong size, ringing passes for a highlight and for the pattern.
    is_trusted = given.is_photograph or crop.noise.psf_error is None
    if is_trusted and peak > 2 and (given.is_photograph or (crop.is_colour and not crop.known.all())):
        return Decision(True, "a lens has blurred highlights far above white")
    if is_trusted and share > (_CAMERA_SHARE if given.is_photograph else _LEAST_SHARE):
        return Decision(True, "the blur fits better with the sRGB curve undone")
    return Decision(False, "the blur does not fit better in linear light")
