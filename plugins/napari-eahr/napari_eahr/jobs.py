"""The preview and the restoration. Nothing here touches the viewer."""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

import eahr_ops as eo
from napari_eahr.choices import Blur, Choices, Picture
from napari_eahr.runner import Report

_SIDE, _VOLUME_SIDE = 768, 128  # of a preview, in pixels
_IN_MEMORY = 2**29  # samples; a larger Dask array stays lazy


@dataclass(frozen=True)
class Restored:
    choices: Choices
    image: Any
    psf: np.ndarray
    start: tuple[int, ...]  # of `image` within the picture
    result: eo.Result | None  # None if there was no blur to undo
    seconds: float
    notes: tuple[str, ...] = ()


class Previewer:
    """Keeps the last PSF and the last restored part, which serves all the planes of a small volume."""

    def __init__(self) -> None:
        self._last: tuple[tuple[Picture, Blur], np.ndarray, list[str]] | None = None
        self._part: tuple[tuple[Choices, list[slice]], eo.Result, list[str]] | None = None

    def __call__(self, choices: Choices, view: tuple[tuple[int, int], ...], report: Report) -> Restored:
        """`view` has the first and the last visible index along each axis."""
        picture, key = choices.picture, (choices.picture, choices.blur)
        if self._last is None or self._last[0] != key:
            with eo.collected_warnings() as notes:
                self._last = key, _psf(*key), notes
        _, psf, notes = self._last
        report(None)
        began, taps = time.perf_counter(), [0] * (len(view) - psf.ndim) + list(psf.shape)
        if len(taps) > len(view):
            raise ValueError(f"the PSF has {psf.ndim} dimensions, and the image only {len(view)}")
        side = _VOLUME_SIDE if psf.ndim == 3 else _SIDE
        shown = [
            _middle(first, last + 1, side if n else 1) for (first, last), n in zip(view, taps, strict=True)
        ]
        read = [_widened(part, n, size) for part, n, size in zip(shown, taps, picture.shape, strict=True)]
        image, result = np.asarray(picture.data[tuple(read)]), None
        if psf.size > 1 or choices.blur.kind != "auto":
            piece = image.reshape(image.shape[taps.count(0) :])
            keywords = {**choices.keywords, "channel_axis": picture.channel_axis}
            if choices.guide is not None:
                keywords["guide"] = _part_of(choices.guide, picture, read, len(view) - taps.count(0))
            if self._part is None or self._part[0] != (choices, read):
                with eo.collected_warnings() as said:
                    result = eo.deblur(piece, psf, callback=report, **keywords)
                self._part = (choices, read), result, said
            result, notes = self._part[1], notes + self._part[2]
            image = result.image.reshape(image.shape)
        inner = tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(shown, read, strict=True))
        start, seconds = tuple(part.start for part in shown), time.perf_counter() - began
        return Restored(choices, image[inner], psf, start, result, seconds, tuple(notes))


def restore(choices: Choices, report: Report) -> Restored:
    began, picture = time.perf_counter(), choices.picture
    data = np.asarray(picture.data) if math.prod(picture.data.shape) <= _IN_MEMORY else picture.data
    guide = None if choices.guide is None else choices.guide.data
    result = eo.deblur(data, choices.blur.psf(), callback=report, guide=guide, **choices.keywords)
    return Restored(
        choices, result.image, result.psf, (0,) * len(picture.shape), result, time.perf_counter() - began
    )


def _part_of(guide: Picture, picture: Picture, window: list[slice], axes: int) -> np.ndarray:
    """What lies over that window of the picture, along its last so many axes."""
    count = len(guide.shape)
    shares = [divmod(fine, size) for fine, size in zip(guide.shape, picture.shape[-count:], strict=False)]
    if count > len(window) or any(rest for _, rest in shares):
        raise ValueError(
            f"the guide {guide.name!r} has shape {guide.shape}, and the image {picture.shape}; choose one "
            "on the same grid, or on one that is a whole number of times finer"
        )
    pairs = zip(window[-count:], shares, strict=True)
    index = (slice(part.start * by, part.stop * by) for part, (by, _) in pairs)
    part = np.asarray(guide.data[tuple(index)])
    return part.reshape(part.shape[max(count - axes, 0) :])


def _psf(picture: Picture, blur: Blur) -> np.ndarray:
    if not isinstance(psf := blur.psf(), str):
        return psf
    if psf == "auto":
        return eo.estimate_psf(picture.data, None, channel_axis=picture.channel_axis)
    leading = picture.shape[: -3 if blur.is_volume else -2]
    side = 512 if blur.is_volume or psf == "soft" else 4096
    window = (*(size // 2 for size in leading), ..., *(_middle(0, size, side) for size in picture.shape[-2:]))
    points = np.asarray(picture.data[(*window, *[slice(None)] * picture.is_rgb)])
    if psf == "soft":
        return eo.deblur(points, psf, channel_axis=picture.channel_axis).psf
    return eo.psf.from_points(points[..., :3].mean(axis=-1) if picture.is_rgb else points)


def _middle(start: int, stop: int, most: int) -> slice:
    start += max(stop - start - most, 0) // 2
    return slice(start, min(stop, start + most))


def _widened(part: slice, taps: int, size: int) -> slice:
    """By what the PSF reaches, and so far that there is noise to measure however closely the user looks."""
    if not taps:
        return part
    length = part.stop - part.start
    margin = max(taps // 2 + 4, (128 - length) // 2 if length > 1 else 8)
    if length + 2 * margin >= size:
        return slice(0, size)
    return slice(max(part.start - margin, 0), min(part.stop + margin, size))
