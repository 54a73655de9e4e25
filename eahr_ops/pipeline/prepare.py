"""Prepare: scale a tile, leave out its faults, and fill its gaps."""

from collections.abc import Callable
from functools import partial

import numpy as np

from eahr_ops._types import Array
from eahr_ops.frames import channels
from eahr_ops.pipeline.task import Work
from eahr_ops.sensor import faults
from eahr_ops.sensor.scale import scaled


def prepare(work: Work) -> None:
    survey = work.survey
    work.channels = _distinct_channels(work)
    chosen = [copies[0] for copies in work.channels]
    dtype = np.float64 if work.recipe.given.literal else np.float32
    raw, observed = scaled(work.planes[chosen], survey.offset, survey.scale, dtype), work.known[chosen]
    for at, channel in enumerate(chosen):
        raw[at], observed[at] = faults.filled(raw[at], observed[at], _fault_finder(work, work.psf[channel]))
    work.raw, work.observed, work.saturated = raw, observed, np.zeros(raw.shape, bool)
    if survey.ceiling is not None:
        work.saturated = observed & (np.abs(raw - (survey.ceiling - survey.offset) / survey.scale) < 1e-6)


def _distinct_channels(work: Work) -> list[list[int]]:
    """A constant is its own restoration. Gray stored as colour is one plane, as its noise is the same."""
    varying = []
    for channel, (plane, known) in enumerate(zip(work.planes, work.known, strict=True)):
        values = plane if known.all() else plane[known]
        if values.size and values.min() != values.max():
            varying.append(channel)
    is_gray = len(varying) == 3 and channels.are_equal(work.planes, work.known, work.psf)
    return [varying] if is_gray else [[channel] for channel in varying]


def _fault_finder(work: Work, psf: Array) -> Callable[[Array], Array] | None:
    if work.recipe.given.noise == "impulse":
        return partial(faults.impulses, sigma=work.survey.allowed_sigma)
    return None if work.recipe.given.literal else partial(faults.hot_pixels, psf=psf, span=work.survey.span)
