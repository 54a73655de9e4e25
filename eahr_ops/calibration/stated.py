"""The maps that the user or the file gave, compared with the picture on its samples."""

import math
from typing import Any

import numpy as np

from eahr_ops._types import Array
from eahr_ops._warnings import warn
from eahr_ops.calibration.frames import Frame
from eahr_ops.calibration.given import StatedNoise
from eahr_ops.calibration.samples import sample_windows
from eahr_ops.calibration.source import Source, to_maps, to_planes


def noise_of(source: Source, frame: Frame) -> StatedNoise | None:
    """None if the variance map says nothing of this frame."""
    values, variances, _ = _sampled(source, frame)
    if not (is_stated := variances > 0).any():
        return None
    values, variances = values[is_stated], variances[is_stated]
    is_dark = values <= np.median(values) + 2 * np.sqrt(np.median(variances))
    figures = variances.mean(), variances[is_dark].mean(), np.median(variances[is_dark])
    return StatedNoise(*map(math.sqrt, figures))


def check_background(source: Source, frame: Frame, level: float, sigma: float, photon: float) -> None:
    """`sigma` is the noise of the darkest background, and `photon` the inverse gain; in the image's units."""
    values, variances, floor = _sampled(source, frame)
    which, floor = ("map", floor) if floor.size else (f"of {level:g}", np.array(level))
    noise = np.sqrt(np.maximum(sigma**2 + photon * (floor - floor.min()), variances if variances.size else 0))
    if (share := np.mean(values < floor - 3 * noise)) > 0.02:
        warn(
            f"{share:.0%} of the image lies well under the background {which}, and is raised to it; "
            "give a lower one, or leave it out"
        )


def _sampled(source: Source, frame: Frame) -> list[Array]:
    """The known values of the image, of its variance and of its background; empty if there is no such map."""
    found: list[list[Any]] = []
    for window in sample_windows(frame.shape, np.shape(frame.psf)[1:]):  # type: ignore[arg-type]
        planes, known, _ = to_planes(frame, block := source.block(frame, window))
        found.append(
            [planes[known], *([] if values is None else values[known] for values in to_maps(frame, block))]
        )
    return [np.concatenate(parts, dtype=float) for parts in zip(*found, strict=True)]
