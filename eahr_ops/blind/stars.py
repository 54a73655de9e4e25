"""The PSF from the stars or beads of the picture that is being restored."""

import math
from collections.abc import Sequence

import numpy as np

from eahr_ops._types import Array
from eahr_ops.frames.layout import Frame
from eahr_ops.frames.source import Source
from eahr_ops.optics.spots import Average, average_point
from eahr_ops.sensor import white_noise
from eahr_ops.sensor.photons.floor import Plane
from eahr_ops.sensor.photons.points import share_in_points

_MOST_PIXELS = 2**24


def from_own_points(source: Source, frames: Sequence[Frame], size: int | None) -> tuple[list[Array], Average]:
    """A PSF for each channel, from the middle of a series; and the one that rests on the fewest points."""
    by_channel: dict[int, list[Frame]] = {}
    for frame in frames:
        if frame.psf is not None:
            by_channel.setdefault(frame.first_channel, []).append(frame)
    planes = [plane for series in by_channel.values() for plane in _usual(source, series)]
    found = []
    for number, plane in enumerate(planes, 1):
        try:
            found.append(average_point(plane, size))
        except ValueError as error:
            where = f"in channel {number}, " * (len(planes) > 1)
            raise ValueError(f"{where}{error}; give the psf") from None
    weakest = min(found, key=lambda one: (not one.are_swollen, one.count))
    weakest.warn_of_doubts()
    return [one.psf for one in found], weakest


def _usual(source: Source, series: Sequence[Frame]) -> Array:
    """The planes of the frame nearest to the middle that is not blank."""
    for at in np.argsort(np.abs(np.arange(len(series)) - len(series) // 2), kind="stable"):
        planes = _middle(source, series[at])
        if (values := planes[np.isfinite(planes)]).size and np.ptp(values):
            break
    return planes


def of_star_field(source: Source, frame: Frame, size: int | None) -> Average | None:
    """The stars' PSF, if stars are most of what the picture shows."""
    gray = _middle(source, frame, 2**20).mean(axis=0)
    known = np.isfinite(gray)
    if np.count_nonzero(known) < 256:
        return None
    low, middle, high = np.quantile(gray[known], [0.02, 0.5, 1])
    if not middle - low < 0.2 * (high - middle):
        return None
    try:
        found = average_point(gray, size)
    except ValueError:
        return None
    heights = np.where(known, gray - middle, 0) / (high - middle)
    share = share_in_points([Plane(heights, known, found.psf)], white_noise.in_stop_band(heights, found.psf))
    return found if found.count >= 5 and share > 0.5 else None


def _middle(source: Source, frame: Frame, most: int = _MOST_PIXELS) -> Array:
    """Channel first, and NaN where nothing is known. A volume keeps its depth."""
    side = max(math.isqrt(most // math.prod(frame.shape[:-2])), 256)
    planes, known = source.planes(frame, frame.middle([*frame.shape[:-2], side, side]))
    return np.where(known, planes.astype(np.float64), np.nan)
