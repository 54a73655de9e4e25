"""Whether channels are the colours of one scene, or stains that have nothing to do with each other."""

from collections.abc import Sequence

import numpy as np

from eahr_ops._compute import filters, robust
from eahr_ops._types import Array
from eahr_ops.calibration.frames import Frame
from eahr_ops.calibration.samples import sample_windows
from eahr_ops.calibration.source import Source

_RELATED = 0.4  # a correlation; colour pictures lie well above it
_NOISE_PASSED = 0.13  # of white noise's standard deviation, by the band pass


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
        noises.append(robust.quick_noise(values))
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
