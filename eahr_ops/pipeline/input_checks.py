"""Holding the noise level, the PSF and the guide against the data."""

from eahr_ops.calibration.calibrate import Calibration
from eahr_ops.calibration.guide.registration import LEAST_AGREEMENT
from eahr_ops.pipeline.checks import Check, Checks

_NOISE = 1.8  # JPEG's noise is up to 1.6 times as strong at some frequencies as on average
# In white noise; and in coloured noise or under a field, which can pass for a sharper scene.
_MILDER = 0.01, 0.06
_MISFIT = 0.7, 0.1  # of no particular shape; and of a PSF of the wrong size or angle
_MOST_ALLOWANCE = 2.5  # over the noise; under it, holding back for the misfit costs little
NO_BLUR_FOUND = Check.of(1, 0.5)  # of a frame that "auto" returns as it was


def check_inputs(calibration: Calibration, is_psf_estimated: bool, varies: bool = False) -> Checks:
    noise, agreement = calibration.noise, calibration.agreement
    least = 0.0 if calibration.stated_noise else agreement.noise_floor  # a map is scaled up to the picture
    checks = {
        "noise": Check.of(least / max(noise.equivalent, 1e-9), _NOISE),
        "psf": Check.of(agreement.milder_blur, _MILDER[noise.is_coloured or varies]),
    }
    if calibration.guide is not None:
        checks["guide"] = Check.of(1 / max(calibration.guide.agreement, 1), 1 / LEAST_AGREEMENT)
    if is_psf_estimated:  # it is never exact, and is allowed for
        return checks
    misfit = noise.misfit if noise.equivalent > _MOST_ALLOWANCE * noise.plain else 0.0
    return checks | {"misfit": Check.of(misfit, _MISFIT[noise.psf_error is not None])}
