"""`estimate_psf()`: choose the regions, run an estimator on each, and judge the answer."""

import itertools
from collections.abc import Sequence
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, signal

from eahr_ops._compute import filters, threads
from eahr_ops._types import Array
from eahr_ops._warnings import warn
from eahr_ops.frames.layout import Frame, Window, find_channel_axis, find_frames
from eahr_ops.frames.source import Source, as_image, as_mask
from eahr_ops.optics import kernels
from eahr_ops.pipeline.own_points import of_star_field
from eahr_ops.pipeline.plugins import registry
from eahr_ops.pipeline.recipe import StageLike
from eahr_ops.sensor import faults, stop_band

_REGION, _REGIONS = 512, 4
_LARGER = "try a larger size (--psf-size), or give the psf"


def estimate_psf(
    image: ArrayLike,
    size: int = 31,
    *,
    estimator: StageLike | None = None,
    mask: ArrayLike | None = None,
    channel_axis: int | str | None = "auto",
    workers: int | None = None,
) -> Array:
    """Estimate the one blur that the whole picture shares.

    Parameters
    ----------
    image, mask, channel_axis, workers
        As in `deblur`. Colour is reduced to luminance, and a stack to its middle plane.
    size
        The width of the window, which has to hold the whole blur.
    estimator
        A name, a name with options such as "edges:shape=disk", or a callable.

    Returns
    -------
    A `size` × `size` PSF that sums to 1. For a sharp picture it is a single pixel, with a warning.

    Raises
    ------
    ValueError
        If the picture is featureless, or too small for `size`.
    """
    values = as_image(image)
    axis = find_channel_axis(values.shape, (1, 1), channel_axis)
    frames = find_frames(values.shape, np.ones((1, 1)), axis, None)
    with threads.limit(workers):
        return estimate_from(Source(values, as_mask(mask, values.shape, axis)), frames, size, estimator)[0]


def estimate_from(
    source: Source, frames: Sequence[Frame], size: int | None, estimator: StageLike | None
) -> tuple[Array, int | None]:
    """The PSF, and the number of stars if it is theirs.

    Without a `size` the window suits the picture, and grows to hold a larger answer.
    """
    if size is not None and (not isinstance(size, Integral) or size < 3):
        raise ValueError(f"the psf's size must be a whole number of at least 3; got {size!r}")
    stage = registry().choose("psf_estimator", estimator or "edges").build()
    pictures = [frame for frame in frames if frame.psf is not None]
    frame, may_grow = pictures[len(pictures) // 2], size is None
    if estimator is None and (stars := of_star_field(source, frame, size)) is not None:
        return kernels.stacked([stars[0], np.zeros((size or 1,) * 2)])[0], stars[1]
    size = size or max(min(31, (min(frame.shape) // 2 - 1) | 1), 3)
    odd_size = int(size - 1) | 1
    if min(frame.shape) < max(2 * odd_size, 24):
        raise ValueError(
            f"an image of shape {frame.shape} is too small to estimate a psf of size {size}; "
            "it needs 24 pixels, and twice the size (--psf-size), on each side"
        )
    regions = _regions(source, frame, odd_size)
    if not regions:
        raise ValueError(
            "image is featureless: it has no edges above its noise to estimate a psf from; "
            "try a part with more detail, or give the psf"
        )
    found = list(threads.each(lambda region: stage(region, odd_size).astype(np.float64), regions))
    kernel = _consensus(kernels.stacked([*found, np.zeros((size, size))])[:-1])
    if may_grow and max(kernel.shape) > size:
        size = odd_size = min(max(kernel.shape) + 4, 2 * size - 3)
        kernel = kernels.stacked([kernel, np.zeros((size, size))])[0]
    kernel = kernel[tuple(slice(n // 2 - size // 2, n // 2 - size // 2 + size) for n in kernel.shape)]
    if not kernel.sum() > 0:
        raise ValueError(f"{stage.label} returned a psf that lies outside the window; {_LARGER}")
    kernel = kernel / kernel.sum()
    rows, columns = np.nonzero(kernel > 0.05 * kernel.max())
    rim = 1 - kernel[1:-1, 1:-1].sum()
    if np.count_nonzero(kernel) == 1:
        warn(f"found no blur: the image looks sharp. If it is not, {_LARGER}")
    elif max(np.ptp(rows), np.ptp(columns)) >= odd_size - 2 or rim > 0.08:
        warn(f"the estimated psf fills its window of {size} pixels; {_LARGER}")
    return kernel, None


def _luminance(source: Source, frame: Frame, window: Window) -> Array | None:
    """The mean of the channels, near [0, 1] and without faulty pixels; None if it is constant."""
    planes, known = source.planes(frame, window)
    is_known = np.asarray(known.all(axis=0))
    gray = np.where(is_known, planes, 0).mean(axis=0, dtype=np.float64)
    if not is_known.any():
        return None
    median = filters.median_of_three(filters.fill(gray, is_known))
    if not (span := np.ptp(median)):
        return None
    gray = (np.where(is_known, gray, median) - median.min()) / span
    return filters.fill(gray, is_known & ~faults.hot_pixels(gray, np.ones((3, 3)), 1.0))


def _texture(image: Array) -> float:
    """The slope in the direction that has the least of it; 0 if noise explains the picture."""
    bands = ndimage.gaussian_filter(image, 2, truncate=2) - ndimage.gaussian_filter(image, 4, truncate=2)
    sigma = stop_band.white_noise(image, np.ones((1, 1)))
    if bands[8:-8, 8:-8].std() < max(
        1.6 * 0.0946 * sigma, 1e-4
    ):  # the factor is what these bands pass of noise
        return 0.0
    slopes = np.reshape(np.gradient(ndimage.gaussian_filter(image, 1.5)), (2, -1))
    tensor = np.einsum("in,jn->ij", slopes, slopes) / image.size
    unclipped = np.mean(image < image.max())
    return float(max(np.linalg.eigvalsh(tensor)[0], 1e-12) ** 0.5 * unclipped / (sigma + 0.01))


def _regions(source: Source, frame: Frame, size: int) -> list[Array]:
    """The whole picture, or the best-textured few regions of a large one."""
    side = max(_REGION, 6 * size)
    by_axis = []
    for length in frame.shape:
        count = min(round(length / side), 5)
        starts = np.linspace(0, length - side, count + 2 * (length > 7 * side)).astype(int)
        starts = starts[1:-1] if length > 7 * side else starts  # lenses are at their worst in the corners
        by_axis.append(
            [slice(0, length)] if length <= 1.6 * side else [slice(at, at + side) for at in starts]
        )
    images = [_luminance(source, frame, window) for window in itertools.product(*by_axis)]
    scored = [(_texture(image), image) for image in images if image is not None]
    return [image for score, image in sorted(scored, key=lambda pair: -pair[0])[:_REGIONS] if score > 0]


def _consensus(found: Array) -> Array:
    """The kernel that is most like the others."""
    units = [kernel / np.linalg.norm(kernel) for kernel in found]
    likeness = [sum(signal.correlate(one, other).max() for other in units) for one in units]
    return found[np.argmax(np.round(likeness, 9))]
