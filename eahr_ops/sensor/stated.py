"""The maps that the user or the file gave, held against the picture on its samples."""

import math

import numpy as np

from eahr_ops._types import Array
from eahr_ops._warnings import warn
from eahr_ops.frames.layout import Frame
from eahr_ops.frames.source import Source, to_planes
from eahr_ops.sensor.given import StatedNoise
from eahr_ops.sensor.samples import sample_windows


def noise_of(source: Source, frame: Frame) -> StatedNoise | None:
    """None if the variance map says nothing of this frame."""
    values, variances = _sampled(source, frame, "variance")
    if not (is_stated := variances > 0).any():
        return None
    values, variances = values[is_stated], variances[is_stated]
    is_dark = values <= np.median(values) + 2 * np.sqrt(np.median(variances))
    return StatedNoise(math.sqrt(variances.mean()), math.sqrt(variances[is_dark].mean()))


def check_background(source: Source, frame: Frame, level: float, sigma: float) -> None:
    values, floor = _sampled(source, frame, None if source.background is None else "background")
    if (share := np.mean(values < (floor if floor.size else level) - 3 * sigma)) > 0.02:
        which = "map" if floor.size else f"of {level:g}"
        warn(
            f"{share:.0%} of the image lies well under the background {which}, and is raised to it; "
            "give a lower one, or leave it out"
        )


def _sampled(source: Source, frame: Frame, name: str | None) -> tuple[Array, Array]:
    """The known values of the image, and those of the map of that `name`."""
    values, others = [], [np.empty(0)]
    for window in sample_windows(frame.shape, np.shape(frame.psf)[1:]):  # type: ignore[arg-type]
        planes, known, _ = to_planes(frame, block := source.block(frame, window))
        values.append(planes[known])
        if name is not None:
            others.append(frame.to_planes(np.asarray(getattr(block, name)))[known])
    return np.concatenate(values).astype(float), np.concatenate(others)
