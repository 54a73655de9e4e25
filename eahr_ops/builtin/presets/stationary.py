"""The Wiener filter for a scene whose power spectrum is fitted to the data: the model for smooth subjects."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import optimize
from scipy.fft import next_fast_len

from eahr_ops import filters

_MARGIN = 64  # a quadratic prior allows no jump, so opposite borders have to be far apart
_ROUNDS = 8


def fitted_wiener(
    raw: np.ndarray, guess: np.ndarray, known: np.ndarray, psf: np.ndarray, sigma: float, wraps: bool
) -> tuple[np.ndarray, float]:
    """The estimate, and the mean squared error that its own model expects of it.

    `guess` is a noise-free version of `raw`, from which the margin and the unknown pixels start.
    """
    frame, margin = tuple(map(slice, raw.shape)), _MARGIN // (raw.ndim - 1) ** 2
    sides = zip(raw.shape, psf.shape, strict=True)
    grid = tuple(n if wraps or n == 1 else next_fast_len(n + taps + margin, real=True) for n, taps in sides)
    data = np.array(filters.wrap_smoothly(guess, grid))
    np.copyto(data[frame], raw, where=known)
    on_grid = filters.LinearFilters(psf, grid, "wrap")
    mtf_squared = np.abs(on_grid.transfer) ** 2
    scene = _scene_power(np.where(known, raw, guess) / sigma, psf)(_octaves(grid)).astype(raw.dtype)
    scene.flat[0] = 1e12  # keeps the flux
    error = scene / (mtf_squared * scene + 1)
    for _ in range(0 if wraps and known.all() else _ROUNDS):
        data = on_grid.apply(data, mtf_squared * error)
        np.copyto(data[frame], raw, where=known)
    return on_grid.wiener(data, 1 / scene)[frame], sigma**2 * float(error.mean())


def _octaves(shape: tuple[int, ...]) -> np.ndarray:
    """The logarithm of each frequency, from a middling one."""
    along_axes = np.ix_(*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1]))
    frequency = np.sqrt(sum(values**2 for values in along_axes))
    return np.log(np.maximum(frequency, 0.002) / 0.05)


def _scene_power(data: np.ndarray, psf: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The most likely power law, which may steepen, for `data` in units of their noise.

    Calibration fits one spectrum for a whole frame. This one is for the tile at hand, and stays smooth in the
    stop band, where the filter needs it.
    """
    axes, octave = tuple(range(data.ndim)), _octaves(data.shape)
    measured = np.abs(np.fft.rfftn(filters.tapered(data), norm="ortho")) ** 2
    mtf_squared = np.abs(filters.transfer_function(psf.astype(data.dtype), data.shape, axes)) ** 2
    # Frequencies of like size and like attenuation are pooled, which makes the fit quick.
    used = octave > -1.8
    if used.sum() < 4:
        return np.ones_like
    depth = np.floor(np.log(mtf_squared[used] + 1e-8) + 20).clip(0, 23)
    bins = np.unique(np.floor(8 * octave[used]) * 24 + depth, return_inverse=True)[1]
    counts = np.bincount(bins)
    power, gain, position = (
        np.bincount(bins, values[used]) / counts for values in (measured, mtf_squared, octave)
    )

    def law(terms: np.ndarray, at: np.ndarray) -> np.ndarray:
        bend = np.logaddexp(0, 3 * (at - terms[3])) / 3
        return np.exp(np.clip(terms[0] - terms[1] * at - terms[2] * bend, -30, 27))

    def cost(terms: np.ndarray) -> float:
        total = gain * law(terms, position) + 1
        return float(counts @ (np.log(total) + power / total)) / counts.sum()

    start = np.log(max(np.average(power, weights=np.exp(-8 * position**2) + 1e-30), 1))
    limits = [(-20, 30), (1.5, 6), (0, 8), (-1.5, 2)]
    fit = optimize.minimize(cost, [start, 2.5, 0.5, 0.5], bounds=limits, options={"ftol": 1e-12})
    return partial(law, fit.x)
