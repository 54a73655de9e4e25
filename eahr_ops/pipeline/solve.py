"""Solve: hand each channel, or all at once, to the preset."""

import dataclasses
from functools import partial

import numpy as np

from eahr_ops._compute import threads
from eahr_ops.engine import Step
from eahr_ops.hooks.stages import Stage
from eahr_ops.model import tuning
from eahr_ops.model.observation import Observation
from eahr_ops.model.preset import Restoration
from eahr_ops.pipeline.answer import checked_answer
from eahr_ops.pipeline.counted import light_of
from eahr_ops.pipeline.glare import without_glare
from eahr_ops.pipeline.task import Work
from eahr_ops.sensor.survey import Survey


def solve(work: Work) -> None:
    level, count = 255 * work.survey.noise.equivalent, len(work.channels)
    preset = work.recipe.preset.build(level)
    stages = {kind: one.build(level) for kind, one in work.recipe.stages.items()}
    if work.recipe.stages["preprocessor"].name == "none":
        del stages["preprocessor"]
    bounds = work.bounds and _scaled_bounds(work.bounds, work.survey)

    def run(part: int | slice) -> Restoration:
        if work.survey.is_counts or work.recipe.given.photons == "raw":  # positivity stops the ringing
            return checked_answer(preset, _observation(work, part, stages))
        return without_glare(
            partial(checked_answer, preset), _observation(work, part, stages), work.survey.span, bounds
        )

    if work.recipe.joint and count > 1:
        work.answers = _by_channel(run(slice(None)))
    else:
        work.answers = list(threads.each(run, range(count)))


def _observation(work: Work, part: int | slice, stages: dict[str, Stage]) -> Observation:
    recipe, survey, is_joint = work.recipe, work.survey, isinstance(part, slice)
    chosen = np.array([copies[0] for copies in work.channels])[part]
    raw, observed, saturated = work.raw[part], work.observed[part], work.saturated[part]
    seen = Observation(
        image=work.denoised[part],
        raw=raw,
        psf=work.psf[chosen].copy(),
        axes=tuple(range(is_joint, raw.ndim)),
        sigma=survey.noise.equivalent,
        detail=survey.contrast.detail,
        brightness=survey.brightness,
        smoothness=tuning.smoothness(survey.noise, survey.contrast.detail, is_colour=len(work.channels) == 3),
        boundary=work.boundary,
        noise=recipe.given.noise,
        observed=None if observed.all() else observed,
        saturated=saturated if saturated.any() else None,
        trust=None if work.levels is None else np.broadcast_to(tuning.trust(work.levels[0]), raw.shape),
        spacing=recipe.spacing and tuple(step / min(recipe.spacing) for step in recipe.spacing),
        strength=recipe.strength,
        bounds=recipe.bounds and _scaled_bounds(recipe.bounds, survey),
        preprocessor=stages.get("preprocessor"),
        edge_detector=stages.get("edge_detector"),
        weight_rule=stages.get("weight_rule"),
        light=None if is_joint else light_of(recipe, survey, raw, observed),
    )
    if (listener := work.listener) is None:
        return seen
    channel = None if is_joint or len(work.channels) == 1 else int(chosen)

    def tell(step: Step) -> object:
        return listener(step, channel, lambda: survey.to_units(seen.crop(step.estimate)))

    return dataclasses.replace(seen, callback=tell)


def _scaled_bounds(bounds: tuple[float, float], survey: Survey) -> tuple[float, float]:
    low, high = np.where(np.isinf(bounds), bounds, survey.to_scale(bounds))
    return float(low), float(high)


def _by_channel(whole: Restoration) -> list[Restoration]:
    return [
        Restoration(
            plane,
            whole.status,
            whole.history if index == 0 else [],
            None if whole.edges is None else whole.edges[index],
            whole.parameters,
        )
        for index, plane in enumerate(whole.image)
    ]
