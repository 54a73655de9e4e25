"""Restoring one picture or tile: scale, mask, preprocess, and hand it to the preset."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from eahr_ops._compute import filters, threads
from eahr_ops._types import Array
from eahr_ops.engine import Residuals, Solution, Step
from eahr_ops.hooks.observation import Observation, Restoration
from eahr_ops.hooks.stages import Stage
from eahr_ops.pipeline import faults
from eahr_ops.pipeline.recipe import Recipe
from eahr_ops.pipeline.survey import Survey, is_gray, scaled

StepListener: TypeAlias = Callable[[Step, int | None, Callable[[], Array]], object]
_STATUSES = ("converged", "step_limit", "stopped")


def worst_status(statuses: Sequence[str]) -> str:
    return max(statuses, key=lambda one: _STATUSES.index(one) if one in _STATUSES else 1, default="converged")


def merged_history(histories: Sequence[Sequence[Residuals]]) -> list[Residuals]:
    """Sum the norms in squares, step by step; a part that has finished keeps its last."""
    begun = [history for history in histories if history]
    return [
        Residuals(
            *itertools.starmap(math.hypot, zip(*(one[min(step, len(one) - 1)] for one in begun), strict=True))
        )
        for step in range(max(map(len, begun), default=0))
    ]


def restore(
    planes: Array,
    known: Array,
    psf: Array,
    recipe: Recipe,
    survey: Survey,
    dtype: np.dtype,
    listener: StepListener | None = None,
) -> Restoration:
    """Restore channel-first `planes`. The answer has their shape and units."""
    image, edges = np.empty(planes.shape, dtype), None
    active = []
    for channel, (plane, seen) in enumerate(zip(planes, known, strict=True)):
        values = plane if seen.all() else plane[seen]
        if values.size and values.min() != values.max():
            active.append(channel)
        else:  # a constant is its own restoration
            image[channel] = (
                values.flat[0] if values.size else survey.offset + survey.scale * survey.brightness
            )
    copies = [[channel] for channel in active]
    if len(active) == 3 and is_gray(planes, known, psf):
        active, copies = [0], [active]  # gray stored as colour, whose noise is not independent

    answers = (
        _solve(planes[active], known[active], psf[active], recipe, survey, active, listener) if active else []
    )
    for targets, answer in zip(copies, answers, strict=True):
        image[targets] = answer.image.astype(np.float64) * survey.scale + survey.offset
    if "edge_detector" in recipe.stages or any(answer.edges is not None for answer in answers):
        edges = np.ones(planes.shape, np.float32)
        for targets, answer in zip(copies, answers, strict=True):
            edges[targets] = 1 if answer.edges is None else answer.edges
    if recipe.bounds is not None:
        np.clip(image, *recipe.bounds, out=image)
    status = worst_status([answer.status for answer in answers])
    history = merged_history([answer.history for answer in answers])
    return Restoration(image, status, history, edges, answers[0].parameters if answers else {})


def _observe(
    planes: Array, known: Array, psf: Array, recipe: Recipe, survey: Survey
) -> tuple[Array, Array, Array]:
    """The scaled data with its gaps filled, where it is observed, and where it is clipped."""
    raw = scaled(planes, survey.offset, survey.scale, np.float64 if recipe.literal else np.float32)
    for channel in range(len(raw)):
        plane = filters.fill(raw[channel], known[channel])
        if recipe.noise == "impulse":
            known[channel] &= ~faults.impulses(plane, survey.allowed_sigma)
        elif not recipe.literal:
            known[channel] &= ~faults.hot_pixels(plane, psf[channel], survey.span)
        raw[channel] = filters.fill(plane, known[channel])
    if survey.ceiling is None:
        return raw, known, np.zeros(raw.shape, bool)
    return raw, known, known & (np.abs(raw - (survey.ceiling - survey.offset) / survey.scale) < 1e-6)


def _preprocess(stage: Stage, raw: Array, recipe: Recipe, survey: Survey) -> Array:
    def denoise(planes: Array, sigma: float) -> Array:
        if planes.shape[:-2] == (3,):
            return np.ascontiguousarray(np.moveaxis(stage(np.moveaxis(planes, 0, -1), sigma), -1, 0))
        return np.stack([stage(plane, sigma) for plane in planes])

    if recipe.noise != "poisson" or survey.sigma == 0 or recipe.stages["preprocessor"].name == "none":
        return denoise(raw, survey.allowed_sigma)
    # Anscombe's root gives photon noise one level everywhere.
    photon = survey.sigma**2 / survey.brightness
    root = denoise(np.sqrt(np.maximum(raw, 0) + 3 / 8 * photon), math.sqrt(photon) / 2)
    return np.maximum(_unbiased_counts(2 * root / math.sqrt(photon)) * photon, 0)


def _unbiased_counts(anscombe: Array) -> Array:
    """The closed-form inverse of Mäkitalo and Foi (2011), which holds down to zero counts."""
    root = math.sqrt(1.5)
    value = np.maximum(anscombe, root)
    return value**2 / 4 + root / 4 / value - 11 / 8 / value**2 + 5 / 8 * root / value**3 - 1 / 8


def _trust(plane: Array, survey: Survey) -> Array:
    """The fidelity's share at each pixel, once an inexact PSF's error is added to the noise there."""
    slope = np.sqrt(filters.smooth(filters.smooth_slope(plane) ** 2, 3, "reflect"))
    error = survey.local_doubt * np.maximum(slope - survey.detail, 0)
    return (1 + (error / survey.allowed_sigma) ** 2) ** -0.7


def _solve(
    planes: Array,
    known: Array,
    psf: Array,
    recipe: Recipe,
    survey: Survey,
    channels: list[int],
    listener: StepListener | None,
) -> list[Restoration]:
    """One answer for each plane, in scaled units."""
    level = 255 * survey.allowed_sigma
    preset = recipe.preset.build(level)
    stages = {kind: choice.build(level) for kind, choice in recipe.stages.items()}
    raw, observed, saturated = _observe(planes, known, psf, recipe, survey)
    data = _preprocess(stages["preprocessor"], raw, recipe, survey)
    bounds = recipe.bounds and tuple((bound - survey.offset) / survey.scale for bound in recipe.bounds)
    trust = np.stack([_trust(plane, survey) for plane in raw]) if survey.local_doubt else None
    is_joint = recipe.joint and len(planes) > 1

    def run(part: int | slice) -> Restoration:
        seen = Observation(
            image=data[part],
            raw=raw[part],
            psf=psf[part],
            axes=tuple(range(is_joint, planes.ndim - 1 + is_joint)),
            sigma=survey.model_sigma,
            detail=survey.detail,
            brightness=survey.brightness,
            boundary=survey.boundary,
            noise=recipe.noise,
            observed=None if observed[part].all() else observed[part],
            saturated=saturated[part] if saturated[part].any() else None,
            trust=None if trust is None else trust[part],
            spacing=recipe.spacing and tuple(step / min(recipe.spacing) for step in recipe.spacing),
            strength=recipe.strength,
            bounds=bounds,  # type: ignore[arg-type]
            edge_detector=stages.get("edge_detector"),
            weight_rule=stages.get("weight_rule"),
        )
        if listener is not None:
            channel = channels[part] if isinstance(part, int) and len(planes) > 1 else None
            seen = dataclasses.replace(seen, callback=partial(_tell, listener, channel, seen, survey))
        return _without_glare(preset, seen, survey.span)

    if not is_joint:
        return list(threads.each(run, range(len(planes))))
    whole = run(slice(None))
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


def _tell(
    listener: StepListener, channel: int | None, seen: Observation, survey: Survey, step: Step
) -> object:
    return listener(
        step, channel, lambda: seen.crop(step.estimate).astype(float) * survey.scale + survey.offset
    )


def _without_glare(preset: Stage, seen: Observation, span: float) -> Restoration:
    """Solve; and if that shows burnt-out lights, solve again without their halos and put the lights back."""
    first = _cropped(preset, seen)
    if seen.saturated is None or first.status == "stopped":
        return first
    shape = (-1, *seen.image.shape[seen.axes[0] :])
    channels = [one.reshape(shape) for one in (first.image, seen.raw, seen.saturated)]
    psfs = seen.psf.reshape(-1, *seen.psf.shape[seen.axes[0] :])
    found = list(map(partial(faults.glare, span=span), *channels, psfs))
    lights, halos = (np.reshape(flags, seen.image.shape) for flags in zip(*found, strict=True))
    observed = ~halos if seen.observed is None else seen.observed & ~halos
    if not halos.any() or observed.mean() < 0.5:
        return first
    second = _cropped(preset, dataclasses.replace(seen, observed=observed))
    image = np.where(lights, np.maximum(first.image, seen.raw), second.image)
    return dataclasses.replace(second, image=image, history=first.history + second.history)


def _cropped(preset: Stage, seen: Observation) -> Restoration:
    answer = preset.run(seen)
    if not isinstance(answer, Restoration):
        answer = Restoration.of(answer) if isinstance(answer, Solution) else Restoration(answer)

    def checked(values: Array) -> Array:
        return preset.checked(
            seen.crop(values) if np.shape(values) == seen.grid else values, seen.image.shape
        )

    edges = None if answer.edges is None else checked(answer.edges)
    return dataclasses.replace(answer, image=checked(answer.image), edges=edges)
