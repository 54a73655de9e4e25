"""Where a guide lies, by normalised gradient fields (Haber and Modersitzki, 2006), and in what units.

A guide may have any contrast, so this matches edges. `metrics.aligned` matches values, as a score must.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy import ndimage

from eahr_ops._compute import filters, stats
from eahr_ops._types import Array
from eahr_ops.calibration.guide.passband import Passband

REACH = 16  # pixels; the largest shift that is looked for
LEAST_AGREEMENT = 11.0  # standard deviations of the match at wrong shifts


@dataclass(frozen=True, eq=False)
class Registration:
    """`shift` moves the guide onto the image. Each row of `mix` makes its channels into one like the image's.

    `agreement` is the match of their edges there, in standard deviations of that at wrong shifts.
    """

    shift: tuple[float, ...]
    mix: Array
    agreement: float

    @property
    def agrees(self) -> bool:
        return self.agreement >= LEAST_AGREEMENT

    def apply(self, guide: Array, channel: int, is_periodic: bool) -> tuple[Array, Array]:
        """One gray picture on the scale of that channel, and where it is known."""
        gray = np.tensordot(self.mix[channel], guide, 1)
        known = np.isfinite(gray)
        gray = filters.fill(np.where(known, gray - (np.mean(gray[known]) if known.any() else 0), 0), known)
        return _moved(gray, self.shift, is_periodic).astype(np.float32), known


def register(planes: Array, known: Array, guide: Array, bands: Sequence[Passband]) -> Registration:
    """All are channel first. The guide is NaN where it is unknown."""
    is_held = np.asarray(np.isfinite(guide).all(axis=0))
    if not (known := known & is_held).any():
        return Registration((0.0,) * is_held.ndim, np.zeros((len(planes), len(guide))), 0.0)
    spreads = np.array([np.std(channel[is_held]) or np.inf for channel in guide])
    pictures = [
        filters.fill(np.where(is_held, (channel - np.mean(channel[is_held])) / spread, 0), is_held)
        for channel, spread in zip(guide, spreads, strict=True)
    ]
    targets = np.array([band.slopes(plane) * known for band, plane in zip(bands, planes, strict=True)])
    band, shift = bands[middle := len(bands) // 2], np.zeros(is_held.ndim)

    def slopes(band: Passband) -> Array:
        return np.array(
            [band.slopes(band.blurred(_moved(picture, shift, band.is_periodic))) for picture in pictures]
        )

    shift, agreement = _peak(_match(_field(targets), _field(slopes(band) * known)), REACH)
    # A parabola through the peak leans to the nearest pixel, and channels that do not follow the image
    # mislead it. So a second round, on their best mix, takes what is left.
    found = slopes(band) * known
    mixed = np.tensordot(_mix(targets[middle], found), found, 1)[None]
    shift = shift + _peak(_match(_field(targets), _field(mixed)), 1)[0]
    mix = [_mix(target, slopes(passband) * known) for target, passband in zip(targets, bands, strict=True)]
    return Registration(tuple(shift.tolist()), np.array(mix) / spreads, agreement)


def _moved(image: Array, shift: Sequence[float] | Array, is_periodic: bool) -> Array:
    if np.abs(shift).max() < 0.02:
        return image
    return ndimage.shift(image, shift, mode="grid-wrap" if is_periodic else "nearest")


def _field(slopes: Array) -> Array:
    """The outer products of the gradient at about unit length. They ignore contrast, and its sign."""
    pairs = itertools.combinations_with_replacement(range(slopes.shape[1]), 2)
    products = np.array(
        [np.sum(slopes[:, a] * slopes[:, b], axis=0) * (1 if a == b else 2**0.5) for a, b in pairs]
    )
    squares = np.sum(slopes**2, axis=(0, 1))
    products /= squares + (squares.mean() or 1)
    # Broad shapes match by chance.
    return np.array([product - filters.smooth(product, 4, "reflect") for product in products])


def _match(first: Array, second: Array) -> Array:
    """Their correlation at each circular shift."""
    axes = tuple(range(1, first.ndim))
    spectrum = np.sum(scipy.fft.rfftn(first, axes=axes) * scipy.fft.rfftn(second, axes=axes).conj(), axis=0)
    return scipy.fft.irfftn(spectrum, first.shape[1:])


def _peak(match: Array, reach: int) -> tuple[Array, float]:
    offsets = [np.arange(-(most := min(reach, size // 4)), most + 1) for size in match.shape]
    near = match[np.ix_(*offsets)]
    at = np.array(
        [
            shifts[index]
            for shifts, index in zip(offsets, np.unravel_index(near.argmax(), near.shape), strict=True)
        ]
    )
    top, place = match[tuple(at)], at.astype(float)
    for axis, step in enumerate(np.eye(match.ndim, dtype=int)):
        before, after = (match[tuple((at + side * step) % match.shape)] for side in (-1, 1))
        place[axis] += np.clip(stats.vertex(before, top, after), -0.5, 0.5)
    return place, float(top / (stats.mad_std(match) or np.inf))


def _mix(target: Array, channels: Array) -> Array:
    """The combination that follows the target best, scaled to its mean square slope."""
    rows = channels.reshape(len(channels), -1).astype(float)
    gram = np.einsum("in,jn->ij", rows, rows)
    ridge = (1e-4 * np.trace(gram) or 1) * np.eye(len(gram))
    mix = np.linalg.solve(gram + ridge, np.einsum("in,n->i", rows, target.ravel()))
    return mix * np.sqrt(np.sum(np.square(target, dtype=float)) / (mix @ gram @ mix or np.inf))
