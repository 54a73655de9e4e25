"""The PSF from the stars or beads of the picture that is being restored."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from eahr_ops._compute.windows import spread_evenly
from eahr_ops._types import Array, Shape, Window
from eahr_ops.calibration.frames import Frame
from eahr_ops.calibration.noise import white
from eahr_ops.calibration.photons.floor import Plane
from eahr_ops.calibration.photons.points import share_in_points
from eahr_ops.calibration.source import Source
from eahr_ops.psf.spots import Average, average_point
from eahr_ops.psf.stretch import field_of_points

_MOST_PIXELS = 2**24


def from_own_points(
    source: Source, frames: Sequence[Frame], size: int | None, may_vary: bool
) -> list[Average]:
    """One for each channel, from the middle of a series."""
    by_channel: dict[int, list[Frame]] = {}
    for frame in frames:
        if frame.psf is not None:
            by_channel.setdefault(frame.first_channel, []).append(frame)
    usual = [_usual(source, series) for series in by_channel.values()]
    planes = [(frame, channel, plane) for frame, some in usual for channel, plane in enumerate(some)]
    found = []
    for number, (frame, channel, plane) in enumerate(planes, 1):
        parts = ((some[channel], corner) for some, corner in _all_over(source, frame))
        try:
            found.append(
                (may_vary and field_of_points(parts, frame.shape, size)) or average_point(plane, size)
            )
        except ValueError as error:
            where = f"in channel {number}, " * (len(planes) > 1)
            raise ValueError(f"{where}{error}; give the psf") from None
    return found


def _all_over(source: Source, frame: Frame) -> Iterator[tuple[Array, Shape]]:
    """The whole frame, or nine windows that reach its corners; each with its own corner."""
    *depth, height, width = frame.shape
    is_whole = math.prod(frame.shape) <= _MOST_PIXELS
    side = max(height, width) if is_whole else max(math.isqrt(_MOST_PIXELS // math.prod(depth)) // 3, 128)
    for window in spread_evenly(frame.shape, [*depth, side, side], 3):
        yield _read(source, frame, window), tuple(part.start for part in window)


def _usual(source: Source, series: Sequence[Frame]) -> tuple[Frame, Array]:
    """The frame nearest to the middle that is not blank, and its planes."""
    for at in np.argsort(np.abs(np.arange(len(series)) - len(series) // 2), kind="stable"):
        planes = _middle(source, series[at])
        if (values := planes[np.isfinite(planes)]).size and np.ptp(values):
            break
    return series[at], planes


def of_star_field(source: Source, frame: Frame, size: int | None, may_vary: bool) -> Average | None:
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
    share = share_in_points([Plane(heights, known, found.psf)], white.in_stop_band(heights, found.psf))
    if found.count < 5 or share <= 0.5:
        return None
    parts = ((planes.mean(axis=0), corner) for planes, corner in _all_over(source, frame))
    return (may_vary and field_of_points(parts, frame.shape, size)) or found


def _middle(source: Source, frame: Frame, most: int = _MOST_PIXELS) -> Array:
    """A volume keeps its depth."""
    side = max(math.isqrt(most // math.prod(frame.shape[:-2])), 256)
    return _read(source, frame, frame.middle([*frame.shape[:-2], side, side]))


def _read(source: Source, frame: Frame, window: Window) -> Array:
    """Channel first, and NaN where nothing is known."""
    planes, known = source.planes(frame, window)
    return np.where(known, planes.astype(np.float64), np.nan)
