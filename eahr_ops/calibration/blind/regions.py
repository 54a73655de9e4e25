"""The parts of a picture from which its blur is estimated."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from eahr_ops._compute import colour, filters, threads
from eahr_ops._types import Array, Window
from eahr_ops._wording import option
from eahr_ops.calibration.blind.view import View, over_black
from eahr_ops.calibration.defects import plateaus
from eahr_ops.calibration.defects.plateaus import find_overlays
from eahr_ops.calibration.frames import Frame
from eahr_ops.calibration.given import Given
from eahr_ops.calibration.noise import white as white_noise
from eahr_ops.calibration.source import Source
from eahr_ops.psf import shapes
from eahr_ops.psf.hot_pixels import hot_pixels

_SIDE, _MOST = 704, 4


@dataclass(frozen=True, eq=False)
class Region:
    planes: Array  # as stored, channel first, with a guess for what never went through the lens
    clipped: Array

    def picture(self, white: float | None) -> Array:
        """The mean of the channels, with 1 at its brightest; in linear light, if `white` is that of sRGB."""
        gray = over_black(colour.to_linear(self.planes, white).mean(axis=0))
        return gray / (gray.max() or 1)

    def view(self, white: float | None) -> View:
        return View.of(self.picture(white), self.clipped).without_lamps()


def part_of(frame: Frame, region: tuple[int, ...] | None) -> Window:
    height, width = frame.shape[-2:]
    left, top, across, down = region or (0, 0, width, height)
    if top + down > height or left + across > width:
        raise ValueError(
            f"{option('psf_region')} reaches beyond the image, which is {width} wide and {height} high"
        )
    return slice(top, top + down), slice(left, left + across)


def best_regions(source: Source, frame: Frame, part: Window, size: int, given: Given) -> list[Region]:
    """The whole part, or the best-textured few squares of a large one, best first."""
    side, by_axis = max(_SIDE, 6 * size), []
    for span in part:
        length = span.stop - span.start
        starts = np.linspace(0, length - side, min(round(length / side), 5) + 2 * (length > 5 * side))
        starts = starts[1:-1] if length > 5 * side else starts  # lenses are at their worst in the corners
        squares = [slice(at, at + side) for at in span.start + starts.astype(int)]
        by_axis.append([span] if length <= 1.6 * side else squares)
    windows = list(itertools.product(*by_axis))
    scores = list(threads.each(lambda window: _texture(*source.planes(frame, window)), windows))
    chosen = [windows[at] for at in np.argsort(scores, kind="stable")[::-1][:_MOST] if scores[at] > 0]
    return regions_at(source, frame, chosen, given)


def regions_at(source: Source, frame: Frame, windows: Sequence[Window], given: Given) -> list[Region]:
    return list(threads.each(lambda window: _region(*source.planes(frame, window), given), windows))


def _gray(planes: Array, known: Array) -> tuple[Array, Array, float]:
    """The mean of the channels from 0 to about 1; where it holds; and its span in the picture's units."""
    is_known = np.asarray(known.all(axis=0))
    gray = np.where(is_known, planes, 0).mean(axis=0, dtype=np.float64)
    median = filters.median_of_three(filters.fill(gray, is_known)) if is_known.any() else gray
    span = float(np.ptp(median))
    gray = (np.where(is_known, gray, median) - median.min()) / (span or 1)
    return gray, is_known & ~hot_pixels(gray, np.ones((3, 3)), 1.0), span


def _region(planes: Array, known: Array, given: Given) -> Region:
    _, is_known, span = _gray(planes, known)
    known = np.broadcast_to(is_known, planes.shape)
    planes = filters.fill_each(np.where(known, planes, 0).astype(np.float64), known)
    values, lens = ((planes - planes.min()) / (span or 1)).astype(np.float32), shapes.gaussian(9, 1.2)[None]
    clipped = plateaus.clipped_in_any_channel(values)
    if given.defects and span:  # a caption or a frame is sharp, and would outvote the blur
        top = float(values.max())
        found = find_overlays(values / top, is_known, lens, 0.04 / top)
        if 20 < found.sum() < 0.3 * found.size:
            found = ndimage.maximum_filter(found, 11)
            planes, clipped = filters.fill_each(planes, known & ~found), clipped & ~found
    return Region(planes, clipped)


def _texture(planes: Array, known: Array) -> float:
    """The mean gradient over the noise; 0 if noise explains the picture."""
    gray, is_known, span = _gray(planes, known)
    if not (span and is_known.any()):
        return 0.0
    image = filters.fill(gray, is_known).astype(np.float32)
    bands = ndimage.gaussian_filter(image, 2, truncate=2) - ndimage.gaussian_filter(image, 4, truncate=2)
    sigma = white_noise.in_stop_band(image, np.ones((1, 1)))
    noise = 0.0946 * sigma  # what these bands pass of it
    if bands[8:-8, 8:-8].std() < max(1.6 * noise, 1e-4):
        return 0.0
    return filters.busiest(image, image < image.max(), max(image.shape))[0] / (sigma + 0.01)
