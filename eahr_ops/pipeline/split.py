"""Split: whether the channels are the colours of one scene or unrelated stains, and whether one is alpha."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from eahr_ops._compute import filters, stats
from eahr_ops._types import Array
from eahr_ops._warnings import warn
from eahr_ops._wording import either
from eahr_ops.calibration.frames import Frame
from eahr_ops.calibration.samples import sample_windows
from eahr_ops.calibration.source import Source
from eahr_ops.hooks.preset import Decision
from eahr_ops.pipeline.check import Request

_RELATED = 0.4  # a correlation; colour pictures lie well above it
_NOISE_PASSED = 0.13  # of white noise's standard deviation, by the band pass


def split(request: Request) -> Request:
    """Where neither the user nor the file has said so: whether the channels are colours, and one is alpha."""
    source, given = request.source, request.options
    alpha, is_colour = given.alpha, given.is_colour
    frames = request.frames()
    coloured = [frame for frame in frames if frame.psf is not None and len(frame.psf) == 3]
    if is_colour is None:
        middle = coloured[len(coloured) // 2 :][:1]
        is_colour = any(given.is_literal or not are_unrelated(source, frame) for frame in middle)
    copied = [frame for frame in frames if frame.psf is None]
    if alpha is None and copied and looks_exposed(source, copied):
        if is_colour:
            warn(
                "the fourth channel is taken for alpha, and copied; if it is a picture too, "
                + either("save the channels as gray planes of a TIFF", "give alpha=False")
            )
        else:
            alpha = False
    if given.is_colour is None and coloured:
        reason = "the channels show one scene" if is_colour else "the channels are unrelated"
        if given.is_counted:
            is_colour, reason = False, "each channel of counted light has its own background"
        request = request.decided(colour=Decision(is_colour, reason))
    if given.alpha is None and copied:
        reason = "it is one more stain" if alpha is False else "a fourth channel usually is that"
        request = request.decided(alpha=Decision(alpha is None, reason))
    request = request.with_options(alpha=alpha, is_colour=is_colour)
    may_hide = given.defects and not given.is_literal
    if may_hide and has_transparency(source, request.frames(), bool(alpha)):
        return replace(request, source=replace(source, has_transparency=True))
    return request


def are_unrelated(source: Source, frame: Frame) -> bool:
    """Whether some channel of a colour frame shows structure that neither of the others shares."""
    parts = (source.planes(frame, window) for window in sample_windows(frame.shape))
    bands, noises = zip(*(_structure(*part) for part in parts), strict=True)
    values = np.concatenate(bands, axis=1)
    products = np.einsum("in,jn->ij", values, values) / values.shape[1]
    sizes = np.sqrt(np.diag(products))
    shows = sizes > 3 * _NOISE_PASSED * np.sqrt(np.mean(np.square(noises), axis=0))
    likeness = np.abs(products) / np.maximum(np.outer(sizes, sizes), 1e-300) - np.eye(len(sizes))
    return bool(np.count_nonzero(sizes) > 1 and (shows & (likeness.max(axis=1) < _RELATED)).any())


def looks_exposed(source: Source, frames: Sequence[Frame]) -> bool:
    """Whether the channel that would pass for alpha holds a camera's picture: structure, and noise."""
    frame = frames[len(frames) // 2]
    for window in sample_windows(frame.shape):
        planes, known = source.planes(frame, window)
        band, (noise,) = _structure(planes, known)
        is_opaque_in_part = np.mean(planes == planes.max()) > 0.05
        is_noisy = noise > max(0.3 * (planes.dtype.kind != "f"), 1e-3 * np.std(band))
        if is_noisy and not is_opaque_in_part and np.std(band) > 2 * _NOISE_PASSED * noise:
            return True
    return False


def _structure(planes: Array, known: Array) -> tuple[Array, list[float]]:
    """Each channel through a band pass, flat; and its white noise."""
    bands, noises = [], []
    for plane, flags in zip(planes, known, strict=True):
        values = filters.fill(plane.astype(np.float64), flags)
        values = (values - values.mean()).clip(-1e100, 1e100)
        fine = filters.smooth(values, 1.5, "edge")[::2, ::2]
        bands.append((fine - filters.smooth(fine, 1.5, "edge")).ravel())
        noises.append(stats.quick_noise(values))
    return np.array(bands), noises


def has_transparency(source: Source, frames: Sequence[Frame], is_declared: bool) -> bool:
    """Not if the channel is only padding, and so 0 everywhere; nor if it may be one more stain.

    A true alpha channel is opaque over some area, whereas a stain reaches its peak in a few pixels.
    """
    for frame in [frame for frame in frames if frame.psf is None][:8]:
        windows = sample_windows(frame.shape)
        values = np.concatenate([source.planes(frame, window)[0].ravel() for window in windows])
        if values.max() > 0 and (is_declared or np.mean(values[values > 0] == values.max()) > 0.05):
            return True
    return False
