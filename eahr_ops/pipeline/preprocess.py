"""Preprocess: denoise a tile before the model sees it."""

import numpy as np

from eahr_ops._types import Array
from eahr_ops.hooks.stages import Stage
from eahr_ops.pipeline.task import Work
from eahr_ops.sensor import photons


def preprocess(work: Work) -> None:
    survey, choice = work.survey, work.recipe.stages["preprocessor"]
    stage = choice.build(255 * survey.allowed_sigma)
    if not work.channels:
        work.denoised = work.raw
    elif work.recipe.given.noise != "poisson" or survey.sigma == 0 or choice.name == "none":
        work.denoised = _denoised(stage, work.raw, survey.allowed_sigma)
    else:
        photon = survey.sigma**2 / survey.brightness
        work.denoised = photons.unstabilised(_denoised(stage, *photons.stabilised(work.raw, photon)), photon)


def _denoised(stage: Stage, planes: Array, sigma: float) -> Array:
    if planes.shape[:-2] == (3,):
        return np.ascontiguousarray(np.moveaxis(stage(np.moveaxis(planes, 0, -1), sigma), -1, 0))
    return np.stack([stage(plane, sigma) for plane in planes])
