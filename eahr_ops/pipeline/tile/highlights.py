"""Keeping saturated highlights from ringing."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from eahr_ops.calibration.defects import plateaus
from eahr_ops.hooks.observation import Observation
from eahr_ops.hooks.preset import Restoration


def without_halos(
    preset: Callable[[Observation], Restoration],
    observation: Observation,
    span: float,
    bounds: tuple[float, float] | None,
) -> Restoration:
    """Solve; and if that shows saturated highlights, solve again without their halos and put the lights back.

    The background round such a light rings far below black, so then `bounds` are part of the model.
    """
    first = preset(observation)
    if observation.saturated is None or first.status == "stopped":
        return first
    shape = (-1, *observation.image.shape[observation.axes[0] :])
    channels = [array.reshape(shape) for array in (first.image, observation.raw, observation.saturated)]
    psfs = observation.psf.reshape(-1, *observation.psf.shape[observation.axes[0] :])
    found = list(map(partial(plateaus.highlights_and_halos, span=span), *channels, psfs))
    lights, halos = (np.reshape(flags, observation.image.shape) for flags in zip(*found, strict=True))
    observed = ~halos if observation.observed is None else observation.observed & ~halos
    if not halos.any() or observed.mean() < 0.5:
        return first
    if observation.bounds != bounds:
        return without_halos(preset, replace(observation, bounds=bounds), span, bounds)
    second = preset(replace(observation, observed=observed))
    image = np.where(lights, np.maximum(first.image, observation.raw), second.image)
    return replace(second, image=image, history=first.history + second.history)
