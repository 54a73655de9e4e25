"""A picture's power spectrum by Welch's method, pooled into cells of like frequency and like blur."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce

import numpy as np
import scipy.fft
from scipy import ndimage

from eahr_ops._compute import fft, filters
from eahr_ops._compute.windows import spread_evenly
from eahr_ops._types import Array, Shape
from eahr_ops.psf.kernels import rms_radius

_SECTORS = 8


@dataclass(frozen=True, eq=False)
class Cells:
    """Means over each cell. White noise of level σ has the power σ² in all of them."""

    counts: Array  # of frequencies in one segment
    segments: int
    power: Array  # (channels, cells)
    radius: Array  # cycles per pixel
    angle: Array
    mtf_squared: Array  # |H|², as the segments' taper smears it
    envelope: Array  # |H|² without its zeros
    reach: float  # the PSF's root mean square radius


def squared_mtf(psf: Array, shape: Shape) -> Array:
    """|H|², averaged over the channels of `psf`."""
    axes = tuple(range(len(shape)))
    if any(taps > size for taps, size in zip(psf.shape[1:], shape, strict=True)):  # it folds onto the grid
        folds = [-(-taps // size) for taps, size in zip(psf.shape[1:], shape, strict=True)]
        finer = squared_mtf(psf, tuple(fold * size for fold, size in zip(folds, shape, strict=True)))
        return finer[tuple(slice(None, None, fold) for fold in folds)]
    transfer = fft.transfer_function(psf, (len(psf), *shape), tuple(axis + 1 for axis in axes))
    return np.mean(transfer.real**2 + transfer.imag**2, axis=0)


@lru_cache(4)
def _polar(shape: Shape) -> tuple[Array, Array, Array]:
    """Which frequencies are resolved; and their radius and angle, which in a volume is that to the planes."""
    first, *others = np.broadcast_arrays(*fft.frequencies(shape, tuple(range(len(shape)))))
    across = np.sqrt(sum((frequency**2 for frequency in others), np.zeros_like(first)))
    radius = np.hypot(first, across)
    angle = np.arctan2(first if len(shape) < 3 else np.abs(first), across) % np.pi
    used = radius > min(3 / max(shape), 0.2)
    return used, radius[used], angle[used]


class Periodogram:
    """`pictures` are channel first and of one shape; `usable` says where each holds data.

    Its arrays have a value for each frequency that is high enough to be resolved.
    `lift` is added to the power.
    """

    def __init__(self, pictures: Sequence[Array], usable: Sequence[Array], psf: Array, lift: float) -> None:
        side, whole = {1: 4096, 2: 256, 3: 64}[psf.ndim - 1], pictures[0].shape[1:]
        shape = tuple(min(size, max(side, 4 * taps)) for size, taps in zip(whole, psf.shape[1:], strict=True))
        self._used, self.radius, self.angle = used, _, _ = _polar(shape)
        power, self._overlap = _welch(pictures, usable, shape)
        self.power = power[:, used] + lift
        self.segments = max(round(len(pictures) * math.prod(whole) / math.prod(shape)), 1)
        self.reach, self.shape = rms_radius(psf.sum(axis=0)), shape

        lags = scipy.fft.irfftn(squared_mtf(psf, shape), shape)
        distance = sum(lag**2 for lag in np.ix_(*(np.fft.fftfreq(size) * size for size in shape)))
        near = np.exp(-0.5 * distance / max(0.6 * self.reach, 0.3) ** 2)
        self.tables = [
            np.maximum(scipy.fft.rfftn(lags * lag_window).real, 1e-12) for lag_window in (self._overlap, near)
        ]
        self.mtf_squared, self.envelope = (table[used] for table in self.tables)

    def smeared(self, psf: Array) -> Array:
        """`mtf_squared` for another PSF."""
        lags = scipy.fft.irfftn(squared_mtf(psf, self.shape), self.shape)
        return np.maximum(scipy.fft.rfftn(lags * self._overlap).real[self._used], 1e-12)

    def pooled(self, mtf_squared: Array, envelope: Array) -> Cells:
        ring = np.floor(-4 * np.log(self.radius)).clip(0, 31)
        depth = np.floor(np.log(mtf_squared / envelope) + 7).clip(0, 7)
        sector = np.floor(self.angle / np.pi * _SECTORS + 0.5) % _SECTORS
        cell = ((ring * _SECTORS + sector) * 8 + depth).astype(np.intp)
        counts = np.bincount(cell)
        filled = np.flatnonzero(counts)

        def mean(values: Array) -> Array:
            return np.bincount(cell, values)[filled] / counts[filled]

        angle, power = (
            filled // 8 % _SECTORS * np.pi / _SECTORS,
            np.array([mean(channel) for channel in self.power]),
        )
        radius, blur = mean(self.radius), (mean(mtf_squared), mean(envelope))
        return Cells(counts[filled], self.segments, power, radius, angle, *blur, self.reach)

    @cached_property
    def some(self) -> tuple[Array, Array]:
        """An importance sample of the frequencies, denser at the low ones; and its weights."""
        chance = 1 / np.maximum(self.radius, 0.05) ** 1.5
        chance = np.minimum(chance * 2500 / chance.sum(), 1)
        chosen = np.flatnonzero(np.random.default_rng(0).random(chance.size) < chance)
        return chosen, 1 / chance[chosen]


def _welch(pictures: Sequence[Array], usable: Sequence[Array], shape: Shape) -> tuple[Array, Array]:
    """The mean power of the segments, and the autocorrelation of their windows.

    It is taken of the gradients, or a window would leak the strong low frequencies into the rest.
    """
    axes, segments = tuple(range(len(shape))), spread_evenly(pictures[0].shape[1:], shape)
    taper = reduce(np.multiply.outer, [filters.taper(size).astype(np.float32) for size in shape])
    total = np.zeros((len(pictures[0]), *fft.spectrum_shape(shape, axes)))
    plain = np.abs(fft.forward(taper, axes)) ** 2
    of_windows, filled = np.zeros(plain.shape), 0.0
    for (picture, flags), segment in itertools.product(zip(pictures, usable, strict=True), segments):
        window = _clear_of_holes(taper, flags[segment])
        of_windows += plain if window is taper else np.abs(fft.forward(window, axes)) ** 2
        filled += float(np.mean(window**2 * flags[segment]))
        for channel, plane in enumerate(picture[:, *segment]):
            for axis in axes:
                gradient = np.diff(plane, axis=axis, append=plane.take([-1], axis))
                tapered = (gradient - np.average(gradient, weights=window)) * window
                total[channel] += np.abs(fft.forward(tapered, axes)) ** 2
    total /= sum((2 * np.sin(np.pi * grid)) ** 2 for grid in fft.frequencies(shape, axes)) + 1e-12
    overlap = scipy.fft.irfftn(of_windows, shape)
    return total / max(filled, 0.05), overlap / overlap.flat[0]


def _clear_of_holes(taper: Array, usable: Array) -> Array:
    """The taper, faded out before wide gaps too. What fills them is smoother than any scene."""
    if usable.all() or not (holes := ndimage.minimum_filter(~usable, 3)).any():
        return taper
    window = taper * np.sin(np.pi / 2 * ((ndimage.distance_transform_edt(~holes) - 2) / 16).clip(0, 1)) ** 2
    return window.astype(np.float32) if np.mean(window**2) > 0.1 else taper
