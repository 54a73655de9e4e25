"""Solve: hand each channel, or all at once, to the preset."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from eahr_ops._compute import arrays, threads
from eahr_ops._types import Array
from eahr_ops.calibration.calibrate import Calibration
from eahr_ops.engine import Step
from eahr_ops.hooks import tuning
from eahr_ops.hooks.observation import Observation
from eahr_ops.hooks.preset import Restoration, checked_answer, joined
from eahr_ops.hooks.stages import Stage
from eahr_ops.pipeline.tile.fringes import without_fringes
from eahr_ops.pipeline.tile.guide import guided
from eahr_ops.pipeline.tile.highlights import without_halos
from eahr_ops.pipeline.tile.prepare import Guidance, Prepared
from eahr_ops.psf.beam import Beam

StepListener: TypeAlias = Callable[[Step, int | None, Callable[[], Array]], object]


class Solved(NamedTuple):
    """One entry for each of a tile's distinct channels. Each answer holds under its beam's PSF."""

    answers: Sequence[Restoration] = ()
    beams: Sequence[Beam] = ()
    guidance: Sequence[Guidance] = ()
    reblurred: Array | None = None  # if the PSF varies: the data as the patches explain them


def solve(tile: Prepared, listener: StepListener | None) -> Solved:
    options, count = tile.options, len(tile.channels)
    beams = [Beam.of(psf, options.beam_widths(psf.ndim)) for psf in tile.psf]
    run = partial(checked_answer, options.preset.build(**tile.offers))
    stages = {kind: choice.build(**tile.offers) for kind, choice in options.stages.items()}
    if tile.saturated.any() and not options.counts_photons:  # whose positivity stops the ringing
        is_whole = not (tile.guidance and options.transfers_detail)
        bounds = _scaled_bounds(options.clip, tile.calibration) if options.clip and is_whole else None
        run = partial(without_halos, run, span=tile.calibration.span, bounds=bounds)  # type: ignore[assignment]
    observation = partial(_observation, tile, beams, stages, listener)
    if options.trait("joint") and count > 1:
        answers = _by_channel(run(observation(slice(None))))
    else:
        answers = list(threads.each(lambda channel: run(observation(channel)), range(count)))
    for channel, guidance in enumerate(tile.guidance):
        answers[channel] = replace(answers[channel], image=answers[channel].image + guidance.detail)
    return Solved(answers, beams, tile.guidance)


def _observation(
    tile: Prepared,
    beams: list[Beam],
    stages: dict[str, Stage],
    listener: StepListener | None,
    part: int | slice,
) -> Observation:
    options, calibration, is_joint = tile.options, tile.calibration, isinstance(part, slice)
    raw, observed, saturated = tile.raw[part], tile.observed[part], tile.saturated[part]
    noise, detail = calibration.noise, calibration.contrast.mean_gradient
    is_held_back = options.is_psf_estimated and calibration.white_level and options.has_preprocessor
    observation = Observation(
        image=tile.denoised[part],
        raw=raw,
        psf=np.array([beam.psf for beam in beams])[part],
        axes=tuple(range(is_joint, raw.ndim)),
        sigma=noise.equivalent,
        detail=detail,
        brightness=calibration.brightness,
        smoothness=tuning.smoothness(noise, detail, is_colour=len(tile.channels) == 3),
        boundary=tile.boundary,
        noise=options.noise,
        observed=None if observed.all() else observed,
        saturated=saturated if saturated.any() else None,
        trust=None
        if tile.levels is None
        else np.broadcast_to(tuning.data_weights(tile.levels[0]), raw.shape),
        spacing=options.spacing and tuple(step / min(options.spacing) for step in options.spacing),
        strength=options.strength * (tuning.ESTIMATE_IN_LIGHT if is_held_back else 1),
        bounds=options.bounds and _scaled_bounds(options.bounds, calibration),
        preprocessor=stages["preprocessor"] if options.has_preprocessor else None,
        edge_detector=stages.get("edge_detector"),
        weight_rule=stages.get("weight_rule"),
        device=options.device,
        light=None if isinstance(part, slice) else tile.lights[part],
    )
    if tile.guidance:
        observation = guided(observation, tile, part)
    if listener is None:
        return observation
    channel = None if isinstance(part, slice) or len(beams) == 1 else tile.distinct[part]
    beam = beams[0 if isinstance(part, slice) else part]
    detail_back = np.array([guidance.detail for guidance in tile.guidance])[part] if tile.guidance else 0

    def tell(step: Step) -> object:
        def picture() -> Array:
            estimate = observation.crop(arrays.to_host(step.estimate)) + detail_back
            return calibration.to_units(beam.finish(estimate, tile.boundary == "periodic"))

        return listener(step, channel, picture)

    return replace(observation, callback=tell)


def _scaled_bounds(bounds: tuple[float, float], calibration: Calibration) -> tuple[float, float]:
    low, high = np.where(np.isinf(bounds), bounds, calibration.to_scale(bounds))
    return float(low), float(high)


def _by_channel(whole: Restoration) -> list[Restoration]:
    edges = [None] * len(whole.image) if whole.edges is None else whole.edges
    return [
        replace(whole, image=plane, history=[] if at else whole.history, edges=edges[at])
        for at, plane in enumerate(whole.image)
    ]


def to_units(tile: Prepared, solved: Solved, dtype: np.dtype) -> Restoration:
    """All of the tile's planes, within the bounds, and with its overlays as they were."""
    calibration, answers = tile.calibration, solved.answers
    image, edges = np.empty(tile.planes.shape, dtype), None
    for channel in set(range(len(image))).difference(*tile.channels):
        constant = tile.planes[channel][tile.known[channel]]
        usual = calibration.to_units(calibration.brightness) if answers else 0
        image[channel] = constant[0] if constant.size else usual
    for copies, answer, beam in zip(tile.channels, answers, solved.beams, strict=True):
        image[copies] = calibration.to_units(beam.finish(answer.image, tile.boundary == "periodic"))
    is_estimate = tile.options.is_psf_estimated and not (tile.options.counts_photons or solved.guidance)
    if is_estimate and len(tile.channels) == 3:
        image[:] = without_fringes(image, calibration.to_units(tile.raw))
    if tile.options.clip is not None:
        np.clip(image, *tile.options.clip, out=image)
    if tile.defects.overlays.any():  # which no bound of our own choosing may change
        kept = tile.planes if tile.options.asked is None else np.clip(tile.planes, *tile.options.asked)
        np.copyto(image, kept, "unsafe", where=tile.defects.overlays & np.isfinite(tile.planes))
    if "edge_detector" in tile.options.stages or any(answer.edges is not None for answer in answers):
        edges = np.ones(image.shape, np.float32)
        for copies, answer in zip(tile.channels, answers, strict=True):
            edges[copies] = 1 if answer.edges is None else answer.edges
    return joined(answers, image, edges)
