"""Frames as one, with one PSF and white noise (Zackay and Ofek, 2017).

    F = Σ conj(Hᵢ) Fᵢ / σᵢ² / P        has the transfer function        P = √(Σ |Hᵢ|² / σᵢ²)

Only sums are kept, so the memory does not grow with the frames. All arrays are channel first.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage
from scipy.fft import next_fast_len, rfft2

from eahr_ops._compute import fft, filters, stats, threads
from eahr_ops._types import Array, Shape
from eahr_ops.calibration.blind.kernel_fit import KernelFit, pruned
from eahr_ops.calibration.blind.latent import Latent
from eahr_ops.calibration.burst.alignment import Placement
from eahr_ops.operators import Gradient
from eahr_ops.psf import kernels

_VOTERS = 5  # frames whose median says what the scene is
_SIGMAS = 5.0  # a pixel that differs by more is left out; and more by an edge
_ESTIMATE_ERROR = 0.3  # of the slopes: an estimated blur counts as noise, so that a sharp frame leads
_ROUNDS = 3  # of fitting estimated PSFs to the merged picture


class Shot(NamedTuple):
    """`read` gives its planes, with NaN where they are unknown. `sigma` is in their units."""

    read: Callable[[], Array]
    psf: Array
    sigma: float
    damping: float  # of the gradient, in a Wiener filter
    placement: Placement

    @property
    def weight(self) -> float:
        return (self.placement.gain / self.sigma) ** 2


class Coaddition:
    """On a periodic grid, which holds the first frame and a margin."""

    def __init__(self, shots: Sequence[Shot], shape: Shape) -> None:
        self.shots, self._taps = shots, np.max([shot.psf.shape[1:] for shot in shots], axis=0)
        self._corner = np.minimum(self._taps // 2 + 8, shape)
        self._grid = tuple(next_fast_len(int(size), real=True) for size in 2 * self._corner + shape)
        self._frame = (slice(None), *map(slice, self._corner, self._corner + shape))
        self._axes = tuple(range(1, len(shape) + 1))
        self._roughness = Gradient(self._grid).gram_spectrum().astype(np.float32)
        self._scene = self._consensus()

    def _transfer(self, psf: Array) -> Array:
        return fft.transfer_function(psf.astype(np.float32), (len(psf), *self._grid), self._axes)

    def _picture(self, spectrum: Array) -> Array:
        return fft.inverse(spectrum, self._axes, np.empty((len(spectrum), *self._grid), np.float32))

    def _placed(self, shot: Shot) -> tuple[Array, Array]:
        """On the grid, at the first frame's exposure; and the rest of its shift, as a transfer function.

        Resampling costs detail, so only a homography gets it.
        """
        placement, ramp = shot.placement, np.ones((), np.complex64)
        planes = (shot.read() - placement.offset) / placement.gain
        if placement.is_shift:
            whole = np.rint(shift := placement.matrix[:-1, -1]).astype(int)
            waves = zip(fft.frequencies(self._grid, tuple(range(len(whole)))), shift - whole, strict=True)
            for frequency, rest in waves:
                ramp = ramp * np.exp(-2j * np.pi * frequency * rest).astype(np.complex64)
            lacks = np.maximum(
                [self._corner - whole, self._grid - self._corner + whole - planes.shape[1:]], 0
            )
            starts = np.maximum(whole - self._corner, 0)
            wide = np.pad(planes, [(0, 0), *lacks.T], constant_values=np.nan)
            return wide[:, *map(slice, starts, starts + self._grid)], ramp
        places = placement.moved(np.indices(self._grid) - self._corner[:, None, None])
        known = np.asarray(np.isfinite(planes).all(axis=0))
        moved = [
            ndimage.map_coordinates(filters.fill(plane, known), places, mode="nearest") for plane in planes
        ]
        return np.where(ndimage.map_coordinates(known, places, float, order=1) > 0.99, moved, np.nan), ramp

    def _consensus(self) -> Array:
        """The spectrum of the first few frames' median, once each is restored by a Wiener filter.

        Where they all differ, as on water or in a crowd, the first frame holds.
        """
        first = self._placed(self.shots[0])[0]
        self._is_judged = np.isfinite(first).all(axis=0) | (len(self.shots) > 2)
        margins = [(0, 0), *((margin // 2,) * 2 for margin in self._corner)]
        guess = np.pad(filters.fill_each(inside := first[self._frame], np.isfinite(inside)), margins, "edge")
        guess = np.roll(
            filters.wrap_smoothly(guess, first.shape), self._corner - self._corner // 2, self._axes
        )

        def restored(shot: Shot) -> Array:
            (planes, ramp), data = self._placed(shot), guess
            passed = np.abs(transfer := self._transfer(shot.psf) * ramp) ** 2
            for response in [passed] * 2 + [transfer.conj()]:  # the margin settles on what the blur allows
                data = np.where(np.isfinite(planes), planes, data)
                data = fft.filtered(data, response / (passed + shot.damping * self._roughness), self._axes)
            return data

        scenes = np.array(list(threads.each(restored, self.shots[: _VOTERS if len(self.shots) > 2 else 1])))
        median = np.median(scenes, axis=0)
        unrest = filters.smooth(np.median(np.abs(scenes - median).mean(axis=1), axis=0), 3)
        return fft.forward(np.where(unrest > _SIGMAS * np.median(unrest), scenes[0], median), self._axes)

    def _cleaned(self, shot: Shot) -> tuple[Array, Array, Array]:
        """With the consensus, blurred, in the place of what it lacks and of what it alone shows.

        Also gives where it has data, and the rest of its shift.
        """
        planes, ramp = self._placed(shot)
        expected, known = self._picture(self._scene * self._transfer(shot.psf) * ramp), np.isfinite(planes)
        gaps = np.abs([filters.smooth(gap, 1.2) for gap in np.where(known, planes - expected, 0)]).max(axis=0)
        slack = filters.smooth(np.sqrt(filters.gradient_squared(expected.mean(axis=0))), 2)
        is_alone = (gaps > _SIGMAS * stats.mad_std(gaps[known[0]][::7]) + slack) & self._is_judged
        is_kept = known & ~ndimage.maximum_filter(is_alone, 5) if is_alone.any() else known
        return np.where(is_kept, planes, expected), known, ramp

    def merged(self, is_one_psf: bool) -> tuple[Array, Array]:
        """The frame, with NaN where none has data, and its PSF. Under one PSF it is their weighted mean."""
        frame, psf, is_seen = self._on_grid(is_one_psf)
        return np.where(is_seen, frame, np.nan)[self._frame], psf

    def _on_grid(self, is_one_psf: bool) -> tuple[Array, Array, Array]:
        total = sum(shot.weight for shot in self.shots)

        def terms(shot: Shot) -> tuple[Array, Array, Array]:
            planes, known, response = self._cleaned(shot)
            response, share = (
                response if is_one_psf else response * self._transfer(shot.psf),
                shot.weight / total,
            )
            return (
                share * response.conj() * fft.forward(planes, self._axes),
                share * np.abs(response) ** 2,
                known,
            )

        matched, power, is_seen = terms(self.shots[0])
        for spectrum, passed, known in threads.each(terms, self.shots[1:]):
            matched, power, is_seen = matched + spectrum, power + passed, is_seen | known
        if is_one_psf:
            return self._picture(matched), self.shots[0].psf, is_seen
        # P's kernel has faint lobes without end. The frame is filtered to suit the part that is kept.
        reach = np.minimum(3 * self._taps // 4, (np.array(is_seen[self._frame].shape[1:]) - 1) // 2)
        taps: Any = np.ix_(*(np.arange(-far, far + 1) for far in reach))
        psf = self._picture(np.sqrt(power) + 0j)[:, *taps].clip(0)
        transfer = self._transfer(psf := psf / psf.sum(axis=self._axes, keepdims=True))
        return (
            self._picture(matched * transfer / np.maximum(power, np.abs(transfer) ** 2 / 2 + 1e-12)),
            psf,
            is_seen,
        )

    def refit_psfs(self) -> None:
        """Estimates share no error, so the sums trust them too much until they fit one picture.

        That is the steepest frame, if it is sharp; or else the merged one, restored.
        """
        self._taps = np.full(2, self._taps.max() + 4 | 1)
        slopes = [rms_slope(self._cleaned(shot)[0][self._frame]) for shot in self.shots]
        if np.count_nonzero((steepest := self.shots[slopes.index(max(slopes))]).psf[0]) == 1:
            filled, known, ramp = self._cleaned(steepest)
            planes = np.where(known, self._placed(steepest)[0], filled)
            self._scene = fft.forward(planes, self._axes) / ramp  # no blurred frame knows better
            self._fit_psfs(self._edges(planes.mean(axis=0)) / ramp)
            # A sharp frame has no stop band, so its detail was measured as noise.
            usual = float(np.median([shot.sigma for shot in self.shots]))
            self.shots = [shot._replace(sigma=min(shot.sigma, usual)) for shot in self.shots]
        else:
            for _ in range(_ROUNDS):
                frame, psf, _ = self._on_grid(is_one_psf=False)
                latent = Latent(frame.mean(axis=0) / (unit := 4 * float(frame.std())), -1)
                self._fit_psfs(self._edges(unit * latent.with_little_variation(psf.mean(axis=0), 2e-3)))
        error = _ESTIMATE_ERROR * max(slopes)
        self.shots = [
            shot._replace(sigma=math.hypot(shot.sigma, error * (1 - np.sum(shot.psf[0] ** 2))))
            for shot in self.shots
        ]

    def _edges(self, picture: Array) -> Array:
        return rfft2(Gradient(self._grid) @ picture)

    def _fit_psfs(self, edges: Array) -> None:
        def refitted(shot: Shot) -> Shot:
            planes, _, ramp = self._cleaned(shot)
            fit = KernelFit.of_spectra(
                edges * ramp, self._edges(planes.mean(axis=0)), self._grid, int(self._taps[0])
            )
            start = kernels.framed(shot.psf.mean(axis=0), self._taps)
            return shot._replace(psf=np.array([pruned(fit.solve(start, 0.0, steps=100), 0.04)] * len(planes)))

        self.shots = list(threads.each(refitted, self.shots))


def rms_slope(planes: Array) -> float:
    return math.sqrt(filters.gradient_squared(filters.smooth(planes.mean(axis=0), 1, "edge"), "edge").mean())
