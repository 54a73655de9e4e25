"""A picture's power spectrum by Welch's method, pooled into cells of like frequency and like blur."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from eahr_ops._compute import fft, filters
from eahr_ops._types import Array, Shape

_SECTORS = 8


@dataclass(frozen=True, eq=False)
class Cells:
    """Means over each cell. White noise of level σ has the power σ² in all of them."""

    counts: Array  # of frequencies in one segment
    segments: int
    power: Array  # (channels, cells)
    radius: Array  # cycles per pixel
    angle: Array
    passed: Array  # |H|², as the segments' taper smears it
    envelope: Array  # |H|² without its zeros
    reach: float  # the PSF's root mean square radius


def passed_power(psf: Array, shape: Shape) -> Array:
    """|H|², averaged over the channels of `psf`."""
    axes = tuple(range(len(shape)))
    transfer = fft.transfer_function(psf, (len(psf), *shape), tuple(axis + 1 for axis in axes))
    return np.mean(transfer.real**2 + transfer.imag**2, axis=0)


def _smoothed(lags: Array, windows: Sequence[Array]) -> Array:
    for axis, window in enumerate(windows):
        lags = lags * window.reshape([-1 if other == axis else 1 for other in range(lags.ndim)])
    return np.maximum(scipy.fft.rfftn(lags).real, 1e-12)


def rms_radius(psf: Array) -> float:
    mass = np.abs(psf).sum(axis=0) / np.abs(psf).sum()
    grids = np.indices(mass.shape, sparse=True)
    return math.sqrt(sum(np.sum(mass * (grid - np.sum(mass * grid)) ** 2) for grid in grids))


class Periodogram:
    """`pictures` are channel first and of one shape; `shares` say how much of each holds data.

    Its arrays have a value for each frequency that is high enough to be resolved.
    """

    def __init__(self, pictures: Sequence[Array], shares: Sequence[float], psf: Array) -> None:
        side, whole = {1: 4096, 2: 256, 3: 64}[psf.ndim - 1], pictures[0].shape[1:]
        shape = tuple(min(size, max(side, 4 * taps)) for size, taps in zip(whole, psf.shape[1:], strict=True))
        first, *others = np.broadcast_arrays(*fft.frequencies(shape, tuple(range(len(shape)))))
        across = np.sqrt(sum((one**2 for one in others), np.zeros_like(first)))
        radius, angle = np.hypot(first, across), np.arctan2(first, across) % np.pi
        used = radius > min(3 / max(shape), 0.2)
        self.radius, self.angle = (
            radius[used],
            (angle if len(shape) < 3 else np.minimum(angle, np.pi - angle))[used],
        )
        self.power = _welch(pictures, shape)[:, used] * len(pictures) / sum(shares)
        self.segments = max(round(len(pictures) * math.prod(whole) / math.prod(shape)), 1)
        self.reach, self.shape = rms_radius(psf), shape

        lags = scipy.fft.irfftn(passed_power(psf, shape), shape)
        tapers = [np.fft.irfft(np.abs(np.fft.rfft(filters.taper(size))) ** 2, size) / size for size in shape]
        near = [np.exp(-0.5 * (np.fft.fftfreq(n) * n / max(0.6 * self.reach, 0.3)) ** 2) for n in shape]
        self.tables = _smoothed(lags, tapers), _smoothed(lags, near)
        self.passed, self.envelope = (table[used] for table in self.tables)

    def pooled(self, passed: Array, envelope: Array) -> Cells:
        ring = np.floor(-4 * np.log(self.radius)).clip(0, 31)
        depth = np.floor(np.log(passed / envelope) + 7).clip(0, 7)
        sector = np.floor(self.angle / np.pi * _SECTORS + 0.5) % _SECTORS
        cell = ((ring * _SECTORS + sector) * 8 + depth).astype(np.intp)
        counts = np.bincount(cell)
        filled = np.flatnonzero(counts)

        def mean(values: Array) -> Array:
            return np.bincount(cell, values)[filled] / counts[filled]

        angle, power = filled // 8 % _SECTORS * np.pi / _SECTORS, np.array([mean(one) for one in self.power])
        return Cells(
            counts[filled],
            self.segments,
            power,
            mean(self.radius),
            angle,
            mean(passed),
            mean(envelope),
            self.reach,
        )

    def some(self) -> tuple[Array, Array]:
        """A few thousand frequencies, more of them low; and for how many each stands."""
        chance = 1 / np.maximum(self.radius, 0.05) ** 1.5
        chance = np.minimum(chance * 2500 / chance.sum(), 1)
        chosen = np.flatnonzero(np.random.default_rng(0).random(chance.size) < chance)
        return chosen, 1 / chance[chosen]


def _welch(pictures: Sequence[Array], shape: Shape) -> Array:
    axes, pairs = tuple(range(len(shape))), zip(pictures[0].shape[1:], shape, strict=True)
    corners = list(
        itertools.product(*(np.linspace(0, n - size, -(-n // size)).astype(int) for n, size in pairs))
    )
    total = np.zeros((len(pictures[0]), *fft.spectrum_shape(shape, axes)))
    for picture, corner in itertools.product(pictures, corners):
        window = tuple(slice(at, at + size) for at, size in zip(corner, shape, strict=True))
        for channel, plane in enumerate(picture):
            total[channel] += np.abs(fft.forward(filters.tapered(plane[window]), axes)) ** 2
    return total / (len(corners) * len(pictures))
