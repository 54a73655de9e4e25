"""Solve: hand each channel, or all at once, to the preset."""

import dataclasses
from functools import partial

import numpy as np

from eahr_ops._compute import threads
from eahr_ops._types import Array
from eahr_ops.calibration.calibrate import Calibration
from eahr_ops.engine import Step
from eahr_ops.hooks import tuning
from eahr_ops.hooks.observation import Observation
from eahr_ops.hooks.preset import Restoration
from eahr_ops.hooks.stages import Stage
from eahr_ops.pipeline.tile.answer import checked_answer, merged_history, worst_status
from eahr_ops.pipeline.tile.fringes import without_fringes
from eahr_ops.pipeline.tile.guide import guided
from eahr_ops.pipeline.tile.highlights import without_halos
from eahr_ops.pipeline.tile.task import Work
from eahr_ops.psf.beam import Beam


def solve(work: Work) -> None:
    recipe, count = work.recipe, len(work.channels)
    widths = recipe.beam_widths(work.psf.ndim - 1)
    work.beams = [Beam.of(work.psf[copies[0]], widths) for copies in work.channels]
    run = partial(checked_answer, recipe.preset.build(**work.offers))
    stages = {kind: one.build(**work.offers) for kind, one in recipe.stages.items()}
    if not recipe.counts_photons:  # whose positivity stops the ringing
        is_whole = not (work.guidance and recipe.hands_on_detail)
        bounds = _scaled_bounds(recipe.clip, work.calibration) if recipe.clip and is_whole else None
        run = partial(without_halos, run, span=work.calibration.span, bounds=bounds)  # type: ignore[assignment]
    if recipe.trait("joint") and count > 1:
        work.answers = _by_channel(run(_observation(work, slice(None), stages)))
    else:
        work.answers = list(threads.each(lambda at: run(_observation(work, at, stages)), range(count)))


def _observation(work: Work, part: int | slice, stages: dict[str, Stage]) -> Observation:
    recipe, calibration, is_joint = work.recipe, work.calibration, isinstance(part, slice)
    chosen = np.array([copies[0] for copies in work.channels])[part]
    raw, observed, saturated = work.raw[part], work.observed[part], work.saturated[part]
    noise, detail = calibration.noise, calibration.contrast.mean_gradient
    is_held_back = recipe.given.is_psf_estimated and calibration.white_level and recipe.has_preprocessor
    observation = Observation(
        image=work.denoised[part],
        raw=raw,
        psf=np.array([one.psf for one in work.beams])[part],
        axes=tuple(range(is_joint, raw.ndim)),
        sigma=noise.equivalent,
        detail=detail,
        brightness=calibration.brightness,
        smoothness=tuning.smoothness(noise, detail, is_colour=len(work.channels) == 3),
        boundary=work.boundary,
        noise=recipe.given.noise,
        observed=None if observed.all() else observed,
        saturated=saturated if saturated.any() else None,
        trust=None
        if work.levels is None
        else np.broadcast_to(tuning.data_weights(work.levels[0]), raw.shape),
        spacing=recipe.spacing and tuple(step / min(recipe.spacing) for step in recipe.spacing),
        strength=recipe.strength * (tuning.ESTIMATE_IN_LIGHT if is_held_back else 1),
        bounds=recipe.bounds and _scaled_bounds(recipe.bounds, calibration),
        preprocessor=stages["preprocessor"] if recipe.has_preprocessor else None,
        edge_detector=stages.get("edge_detector"),
        weight_rule=stages.get("weight_rule"),
        light=None if isinstance(part, slice) else work.lights[part],
    )
    observation = guided(observation, work, part)
    if (listener := work.listener) is None:
        return observation
    channel = None if is_joint or len(work.channels) == 1 else int(chosen)
    beam = work.beams[0 if isinstance(part, slice) else part]
    detail_back = np.array([one.detail for one in work.guidance])[part] if work.guidance else 0

    def tell(step: Step) -> object:
        def picture() -> Array:
            estimate = observation.crop(step.estimate) + detail_back
            return calibration.to_units(beam.finish(estimate, work.boundary == "periodic"))

        return listener(step, channel, picture)

    return dataclasses.replace(observation, callback=tell)


def _scaled_bounds(bounds: tuple[float, float], calibration: Calibration) -> tuple[float, float]:
    low, high = np.where(np.isinf(bounds), bounds, calibration.to_scale(bounds))
    return float(low), float(high)


def _by_channel(whole: Restoration) -> list[Restoration]:
    edges = [None] * len(whole.image) if whole.edges is None else whole.edges
    return [
        dataclasses.replace(whole, image=plane, history=[] if at else whole.history, edges=edges[at])
        for at, plane in enumerate(whole.image)
    ]


def to_units(work: Work) -> None:
    calibration, answers = work.calibration, work.answers
    image, edges = np.empty(work.planes.shape, work.dtype), None
    for channel in set(range(len(image))).difference(*work.channels):
        constant = work.planes[channel][work.known[channel]]
        usual = calibration.to_units(calibration.brightness) if answers else 0
        image[channel] = constant[0] if constant.size else usual
    for copies, answer, beam in zip(work.channels, answers, work.beams, strict=True):
        image[copies] = calibration.to_units(beam.finish(answer.image, work.boundary == "periodic"))
    is_estimate = work.recipe.given.is_psf_estimated and not (work.recipe.counts_photons or work.guidance)
    if is_estimate and len(work.channels) == 3:
        image[:] = without_fringes(image, calibration.to_units(work.raw))
    if work.recipe.clip is not None:
        np.clip(image, *work.recipe.clip, out=image)
    if work.defects.overlays.any():  # which no bound of our own choosing may change
        kept = work.planes if work.recipe.asked is None else np.clip(work.planes, *work.recipe.asked)
        np.copyto(image, kept, "unsafe", where=work.defects.overlays & np.isfinite(work.planes))
    if "edge_detector" in work.recipe.stages or any(answer.edges is not None for answer in answers):
        edges = np.ones(image.shape, np.float32)
        for copies, answer in zip(work.channels, answers, strict=True):
            edges[copies] = 1 if answer.edges is None else answer.edges
    status = worst_status([answer.status for answer in answers])
    history = merged_history([answer.history for answer in answers])
    work.restored = Restoration(image, status, history, edges, answers[0].parameters if answers else {})
