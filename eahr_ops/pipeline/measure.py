"""Measure: what the camera did to each frame. Nothing here knows of a preset."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from eahr_ops._compute import filters, threads
from eahr_ops.calibration import stated
from eahr_ops.calibration.calibrate import Calibration, calibrate
from eahr_ops.calibration.cleaning import cleaned
from eahr_ops.calibration.frames import Frame
from eahr_ops.calibration.gamma import decide_gamma, white_level
from eahr_ops.calibration.given import Given
from eahr_ops.calibration.guide.reading import binned
from eahr_ops.calibration.guide.registration import register
from eahr_ops.calibration.samples import busiest_window
from eahr_ops.calibration.source import Source, to_planes
from eahr_ops.pipeline.check import Request


def measure(request: Request, frames: Sequence[Frame]) -> tuple[Request, dict[Frame, Calibration]]:
    """The request with its gamma decided, and a calibration for each frame that is no alpha channel."""
    source, given, dtype = request.source, request.options, np.dtype(request.source.image.dtype)
    pictures = [frame for frame in frames if frame.psf is not None]
    middle = pictures[len(pictures) // 2]  # it decides the gamma for all, or a series would flicker
    first = cleaned(source, middle, given)
    if given.linear is None:
        request = request.decided(linear=decide_gamma(first, given, dtype, bool(middle.fields)))
    is_linear = request.decisions["linear"].value if given.linear is None else given.linear
    white = white_level(given, dtype, first.extent[1]) if is_linear else None

    def measured(frame: Frame, given: Given = given) -> Calibration:
        if source.variance is not None:
            given = replace(given, stated_noise=stated.noise_of(source, frame))
        found = calibrate(first if frame is middle else cleaned(source, frame, given), given, white)
        if given.background is not None and found.counting is not None and white is None:
            camera = found.counting.sigma * found.scale, found.counting.inverse_gain * found.scale
            stated.check_background(source, frame, given.background, *camera)
        return found

    found = dict(zip(pictures, threads.each(measured, pictures), strict=True))
    as_counts = replace(given, is_counted=True)
    for channel in {frame.first_channel for frame in pictures}:
        series = [frame for frame in pictures if frame.first_channel == channel]
        # All frames go to the preset for counted light or none does, or the series would flicker.
        if len({found[frame].needs_counts for frame in series}) > 1:
            for frame in series:
                calibration = found[frame] if found[frame].counting else measured(frame, as_counts)
                found[frame] = replace(calibration, has_points=True)
    if source.guide is not None:
        found = {frame: _guided(source, frame, found[frame]) for frame in pictures}
    return request, found


def _guided(source: Source, frame: Frame, calibration: Calibration) -> Calibration:
    """With the guide's registration, from one busy window."""
    source.guide.check_covers(frame)
    block = source.block(frame, busiest_window(source, frame))
    planes, known, _ = to_planes(frame, block)
    is_periodic = calibration.boundary == "periodic" and planes.shape[1:] == frame.shape
    bands = [calibration.passband(psf, is_periodic) for psf in np.asarray(frame.psf)]
    planes = filters.fill_each(calibration.to_scale(planes, np.float32), known)
    guide = binned(block.guide, planes.shape[1:])
    return replace(calibration, guide=register(planes, np.asarray(known.all(axis=0)), guide, bands))
