"""Small n-dimensional filters, quick enough to run between solver steps."""

import math

import numpy as np
from scipy import ndimage

from eahr_ops._compute.jit import kernel
from eahr_ops._types import Array, Shape


@kernel
def _correlate(padded: Array, taps: Array, stride: int, out: Array) -> None:
    length = out.shape[1]
    for row in range(out.shape[0]):
        for start in range(0, length, 2048):  # a piece that stays in the first-level cache
            piece = out[row, start : min(start + 2048, length)]
            for index in range(piece.size):
                piece[index] = 0
            for tap in range(taps.size):
                source, weight = padded[row, start + tap * stride :], taps[tap]
                for index in range(piece.size):
                    piece[index] += weight * source[index]


def smooth(image: Array, width: float, mode: str = "wrap") -> Array:
    """Gaussian filter of standard deviation `width`, cut at four of them; `mode` as in `numpy.pad`."""
    radius = int(4 * width + 0.5)
    if radius == 0:
        return image
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / width) ** 2)
    taps = (taps / taps.sum()).astype(image.dtype)
    for axis in range(image.ndim):
        widths = [(len(taps) // 2,) * 2 if other == axis else (0, 0) for other in range(image.ndim)]
        padded = np.ascontiguousarray(np.pad(image, widths, mode))  # type: ignore[call-overload]
        image = np.empty(image.shape, image.dtype)
        rows, stride = math.prod(image.shape[:axis]), math.prod(image.shape[axis + 1 :])
        _correlate(padded.reshape(rows, -1), taps, stride, image.reshape(rows, -1))
    return image


def noise_gain(width: float, shape: Shape) -> float:
    """The share of white noise's level that `smooth` leaves in a picture of `shape`."""
    impulse = np.pad([1.0], int(4 * width + 1))
    return float(np.linalg.norm(smooth(impulse, width))) ** sum(size > 1 for size in shape)


def median_of_three(image: Array) -> Array:
    """The median of three neighbours along each axis in turn: it removes lone pixels."""
    for axis, size in enumerate(image.shape):
        if size >= 3:
            left, right = image.take(np.r_[1, : size - 1], axis), image.take(np.r_[1:size, size - 2], axis)
            image = np.maximum(np.minimum(left, image), np.minimum(np.maximum(left, image), right))
    return image


def fill(image: Array, known: Array) -> Array:
    """Fill the pixels that are not `known` from their surroundings, coarse to fine."""
    if known.all():
        return image
    if not known.any():
        return np.zeros_like(image)
    values = np.where(known, image, 0).astype(image.dtype)
    coverage = smooth(known.astype(image.dtype), 0.8, "edge")
    nearby = smooth(values, 0.8, "edge") / np.maximum(coverage, 1e-6)
    reached = known | (coverage > 0.01)
    if not reached.all():
        halved = (slice(None, None, 2),) * image.ndim
        coarse = fill(nearby[halved], (coverage > 1e-4)[halved])
        enlarged = coarse[np.ix_(*(np.arange(size) // 2 for size in image.shape))]
        nearby = np.where(reached, nearby, smooth(enlarged, 1.0, "edge"))
    return np.where(known, values, nearby)


def fill_each(planes: Array, known: Array) -> Array:
    """`fill`, for each channel of a channel-first array."""
    return planes if known.all() else np.array(list(map(fill, planes, known)))


def wrap_smoothly(image: Array, shape: Shape) -> Array:
    """Widen `image` to `shape` at the far end of each axis, fading from its last plane to its first."""
    if image.shape == tuple(shape):
        return image
    wide = np.empty(shape, image.dtype)
    wide[tuple(map(slice, image.shape))] = image
    for axis, size in enumerate(image.shape):
        filled = np.moveaxis(
            wide[(*[slice(None)] * (axis + 1), *map(slice, image.shape[axis + 1 :]))], axis, 0
        )
        extra = shape[axis] - size
        share = (
            (np.arange(1, extra + 1) / (extra + 1)).astype(image.dtype).reshape(-1, *[1] * (image.ndim - 1))
        )
        filled[size:] = (1 - share) * filled[size - 1] + share * filled[0]
    return wide


def gradient_squared(image: Array, mode: str = "wrap") -> Array:
    """|∇ image|² by forward differences; `mode` is "wrap" or "edge"."""
    total, beyond = np.zeros_like(image), [0 if mode == "wrap" else -1]
    for axis in range(image.ndim):
        total += np.diff(image, axis=axis, append=image.take(beyond, axis)) ** 2
    return total


def smooth_gradient(image: Array) -> Array:
    """|∇ image| after smoothing over two pixels."""
    return np.sqrt(gradient_squared(smooth(image, 2, "reflect"), "edge"))


def busiest(image: Array, usable: Array, side: int) -> tuple[float, tuple[slice, ...]]:
    """The greatest mean gradient of any square of `side` pixels, and that square."""
    return fullest((smooth_gradient(image) * usable)[(slice(None, None, 4),) * image.ndim], side, image.shape)


def fullest(values: Array, side: int, shape: Shape) -> tuple[float, tuple[slice, ...]]:
    """The same for any `values`, taken at every fourth pixel of a picture of `shape`."""
    sides = np.minimum(side, shape)
    means = ndimage.uniform_filter(values, np.maximum(sides // 4, 1), mode="constant")
    starts = np.clip(
        4 * np.array(np.unravel_index(means.argmax(), means.shape)) - sides // 2, 0, shape - sides
    )
    return float(means.max()), tuple(map(slice, starts, starts + sides))


def taper(size: int) -> Array:
    """A Tukey window whose mean square is 1."""
    ramp = np.minimum(np.arange(size) + 0.5, size - np.arange(size) - 0.5) / max(min(size / 4, 24), 1)
    window = np.sin(np.pi / 2 * np.minimum(ramp, 1)) ** 2
    return window / np.sqrt(np.mean(window**2))


def tapered(image: Array) -> Array:
    """Less its mean, and faded so that its borders do not show in its spectrum. Noise keeps its power."""
    window = math.prod(np.ix_(*map(taper, image.shape)))
    return (image - image.mean()) * np.asarray(window, image.dtype)


def hats(count: int, places: Array) -> Array:
    """The weights, (count, places), of linear interpolation between nodes that run from 0 to 1."""
    return (1 - np.abs(places.clip(0, 1) * (count - 1) - np.arange(count)[:, None])).clip(0)
