"""Preprocess: denoise a tile before the model sees it."""

import math

import numpy as np

from eahr_ops.frames.channels import denoised
from eahr_ops.pipeline.task import Work
from eahr_ops.sensor import photons


def preprocess(work: Work) -> None:
    noise, choice = work.survey.noise, work.recipe.stages["preprocessor"]
    stage = choice.build(255 * noise.equivalent)
    for_spectrum = getattr(stage.function, "for_measured_noise", None) if work.raw.ndim == 3 else None
    if not work.channels:
        work.denoised = work.raw
    elif work.recipe.given.noise == "poisson" and noise.sigma > 0 and choice.name != "none":
        photon = noise.sigma**2 / work.survey.brightness
        work.denoised = photons.unstabilised(denoised(stage, *photons.stabilised(work.raw, photon)), photon)
    elif for_spectrum is not None and not (noise.variances is None and work.levels is None):
        variances = np.full((1, 8, 8), noise.equivalent**2) if noise.variances is None else noise.variances
        work.denoised = for_spectrum(work.raw, variances, work.levels)
    else:  # one level has to serve, so the usual one does
        usual = 1.0 if work.levels is None else float(np.median(work.levels[0].ravel()[::7]))
        work.denoised = denoised(stage, work.raw, noise.equivalent * math.sqrt(usual))
