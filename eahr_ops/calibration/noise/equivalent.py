"""From fitted spectra to the levels of white noise that the solver should allow for.

Each is the variance for which a Wiener filter has the least risk on the data as they were measured.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import optimize

from eahr_ops._types import Array
from eahr_ops.calibration.noise.periodogram import Periodogram
from eahr_ops.calibration.noise.psf_error import PsfError
from eahr_ops.calibration.noise.record import Noise
from eahr_ops.calibration.noise.spectra import Spectra

# Factors from that filter's optimum to our models'. tests/benchmarks/constants.py fits them.
_OF_PSF_ERROR, _OF_MISFIT, _IN_DENOISER = 1.4, 1.5, (0.75, 0.5)
_CHROMA = 4.0  # blotches of colour are wider than the blocks that measure them
_BLOCK = np.indices((8, 8)).reshape(2, -1) / 16  # the frequencies of BM3D's coefficients


def equivalent_noise(
    power: Periodogram, fits: Sequence[Spectra], psf: Array, error: PsfError | None, floor: float
) -> Noise:
    """No level that is allowed for lies below `floor`. Up to the end, the levels here are variances."""
    chosen, counts = power.some
    radius, angle = power.radius[chosen], power.angle[chosen]
    mtf_squared, envelope = power.mtf_squared[chosen], power.envelope[chosen]
    ratio = None
    if error is not None:
        given, true = (variant.transfer(psf.mean(axis=0), radius, angle) for variant in (PsfError(), error))
        mtf_squared, ratio = np.abs(given) ** 2, 1 + _OF_PSF_ERROR * (true / (given + 1e-12) - 1)
    scenes = [fit.scene(radius, angle) for fit in fits]
    plain, with_misfit, whole = np.zeros((3, len(fits)))
    for channel, (fit, scene) in enumerate(zip(fits, scenes, strict=True)):
        errors = fit.errors(radius, angle)
        plain[channel] = with_misfit[channel] = _least_risk(counts, scene, mtf_squared, errors)
        if "misfit" in fit.parts:
            errors = errors + _OF_MISFIT * fit.misfit(radius) * scene * (envelope - mtf_squared).clip(0)
            with_misfit[channel] = _least_risk(counts, scene, mtf_squared, errors)
        whole[channel] = 0 if ratio is None else _least_risk(counts, scene, mtf_squared, errors, ratio)
    # The allowance for a wrong PSF is capped, so that it never blurs what the PSF's main lobe passes.
    signal = mtf_squared * scenes[0]
    most = np.maximum(np.quantile(signal[mtf_squared >= min(0.15, mtf_squared.max())], 0.2), plain)
    with_misfit = with_misfit.clip(plain, most)
    whole = np.maximum(whole, with_misfit)

    edge = counts * signal * scenes[0] / (signal + whole[0]) ** 3  # where the level's choice matters
    edge /= edge.sum()
    resolution = math.exp(edge @ np.log(radius))
    misfit = fits[0].misfit(radius) + (0 if ratio is None else np.minimum(np.abs(ratio - 1) ** 2, 1))
    is_coloured = bool({"noise", "compression"} & fits[0].parts)
    # The denoiser gets only part of the PSF's error: a weaker fidelity is the better cure for it.
    more = plain * ((with_misfit / plain) ** _IN_DENOISER[0] * (whole / with_misfit) ** _IN_DENOISER[1] - 1)
    variances = None
    if is_coloured or whole[0] > plain[0] or np.ptp(plain) > 0.3 * plain.max():
        spectra = np.array([fit.errors(np.hypot(*_BLOCK), np.arctan2(*_BLOCK)) for fit in fits])
        spectra[1:] *= _CHROMA if "noise" in fits[0].parts else 1
        variances = np.maximum(spectra.T + more, np.maximum(0.1 * plain, floor**2)).T.reshape(-1, 8, 8)
    of_pixels = np.array([np.average(fit.noise(radius, angle), weights=counts) for fit in fits])
    return Noise(
        math.sqrt(of_pixels.mean()),
        variances=variances,
        plain=max(math.sqrt(plain[0]), floor),
        equivalent=max(math.sqrt(whole[0]), floor),
        of_channels=tuple(np.sqrt(of_pixels).tolist()) if len(fits) == 3 else (),
        is_coloured=is_coloured,
        misfit=min(float(edge @ misfit), 1.0),
        of_misfit=more / (plain + more) if (more > floor**2).any() else None,
        psf_error=error,
        resolution=resolution,
        scene_gradient=math.exp(edge @ np.log(scenes[0] * (2 * np.pi * radius) ** 2) / 2) / len(fits) ** 0.5,
    )


def _least_risk(
    counts: Array, scene: Array, mtf_squared: Array, errors: Array, ratio: Array | None = None
) -> float:
    """`ratio` is the true transfer function over the one that the filter undoes."""
    if ratio is None and errors.min() > 0.999 * errors.max():
        return float(errors.mean())
    signal = mtf_squared * scene

    def risk(log_variance: float) -> float:
        total = signal + math.exp(log_variance)
        bias = np.abs((1 if ratio is None else ratio) * signal / total - 1)
        return float(counts @ (scene * (bias**2 + signal * errors / total**2)))

    trials = np.arange(math.log(errors.min()) - 0.5, math.log(max(errors.max(), signal.max())) + 1)
    coarse = min(trials, key=risk)
    fine = optimize.minimize_scalar(risk, bounds=(coarse - 1, coarse + 1), options={"xatol": 1e-3})
    return math.exp(fine.x)
