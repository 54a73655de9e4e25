"""Keeping burnt-out lights from ringing."""

import dataclasses
from collections.abc import Callable
from functools import partial

import numpy as np

from eahr_ops.model.observation import Observation
from eahr_ops.model.preset import Restoration
from eahr_ops.sensor import faults


def without_glare(
    preset: Callable[[Observation], Restoration],
    seen: Observation,
    span: float,
    bounds: tuple[float, float] | None,
) -> Restoration:
    """Solve; and if that shows burnt-out lights, solve again without their halos and put the lights back.

    The ground round such a light rings far below black, so then `bounds` are part of the model.
    """
    first = preset(seen)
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
    if seen.bounds != bounds:
        return without_glare(preset, dataclasses.replace(seen, bounds=bounds), span, bounds)
    second = preset(dataclasses.replace(seen, observed=observed))
    image = np.where(lights, np.maximum(first.image, seen.raw), second.image)
    return dataclasses.replace(second, image=image, history=first.history + second.history)
