"""Preprocess: denoise a tile before the model sees it."""

import numpy as np

from eahr_ops._compute import filters
from eahr_ops._types import Array
from eahr_ops.hooks.stages import Stage
from eahr_ops.pipeline.task import Work
from eahr_ops.sensor import photons

K = dict(trust=0.68, levels=1)


def preprocess(work: Work) -> None:
    noise, choice = work.survey.noise, work.recipe.stages["preprocessor"]
    stage, work.trust = choice.build(255 * noise.equivalent), None
    if not work.channels:
        work.denoised = work.raw
    elif work.recipe.given.noise == "poisson" and noise.sigma > 0 and choice.name != "none":
        photon = noise.sigma**2 / work.survey.brightness
        work.denoised = photons.unstabilised(_denoised(stage, *photons.stabilised(work.raw, photon)), photon)
    else:
        levels = None
        if noise.levels is not None and K["levels"]:
            levels = noise.level_at(filters.smooth(work.raw.mean(axis=0), 2, "edge"))
            work.trust = np.broadcast_to(levels[0] ** -K["trust"], work.raw.shape)
        measured = getattr(stage.function, "for_measured_noise", None)
        if measured is None or (levels is None and noise.variances is None):
            work.denoised = _denoised(stage, work.raw, noise.equivalent)
        else:
            variances = (
                np.full((1, 8, 8), noise.equivalent**2) if noise.variances is None else noise.variances
            )
            work.denoised = measured(work.raw, variances, levels)


def _denoised(stage: Stage, planes: Array, sigma: float) -> Array:
    if planes.shape[:-2] == (3,):
        return np.ascontiguousarray(np.moveaxis(stage(np.moveaxis(planes, 0, -1), sigma), -1, 0))
    return np.stack([stage(plane, sigma) for plane in planes])
