"""Whether the blur happened in linear light, before the sRGB curve: two tests on the busiest crop."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.fft import next_fast_len

from eahr_ops._compute import colour, fft, filters, threads
from eahr_ops._compute.fft import LinearFilters
from eahr_ops._types import Array
from eahr_ops.calibration.cleaning import Cleaned
from eahr_ops.calibration.given import Given
from eahr_ops.calibration.noise.estimate import Samples, measure_noise
from eahr_ops.calibration.noise.record import Noise
from eahr_ops.calibration.photons.counting import shows_points
from eahr_ops.calibration.samples import Sample, measure_contrast
from eahr_ops.engine import Problem
from eahr_ops.hooks.observation import Observation
from eahr_ops.hooks.preset import Decision
from eahr_ops.hooks.tuning import tv_fidelity
from eahr_ops.proximal import WeightedNorm

_AXES = (0, 1)
_ODDS = (-1.9, 14.5, 33.0)  # a logistic regression on the two tests; tests/benchmarks/constants.py fits it
_NO_EVIDENCE = -5.0  # log odds
_CAMERA = 2.0  # log odds; a camera's picture was blurred in light, unless it plainly was not
_FULL_CROP = 144**2  # pixels away from gaps; the evidence of fewer counts for less


def white_level(given: Given, dtype: np.dtype, brightest: float) -> float:
    """The value that the sRGB curve leaves as it is."""
    if given.white_level is not None:
        return given.white_level
    if given.linear and given.data_range is not None:
        return float(np.max(given.data_range))
    if dtype.kind == "u" and dtype.itemsize <= 2:
        return 256.0**dtype.itemsize - 1
    return next((white for white in (1.0, 255.0, 65535.0) if brightest < 2 * white), brightest)


def curves_to_try(values: Array, dtype: np.dtype, given: Given) -> list[float | None]:
    """The likelier first: the white level of sRGB, or None for the values as they are stored."""
    white = white_level(given, dtype, float(values.max()))
    if not given.may_be_linear:
        return [white if given.linear else None]
    if given.is_srgb or given.is_photograph or dtype == np.uint8:
        return [white, None]
    levels = 255 * values.ravel()[::97].astype(float)
    is_whole = np.mean(np.abs(levels - np.rint(levels)) < 1e-3) > 0.95
    were_bytes = is_whole and -0.5 < levels.min() <= levels.max() < 255.5
    return [None, white] if dtype.kind == "f" and were_bytes else [None]


@dataclass(frozen=True, eq=False)
class Crop:
    """The gray part of a picture with the most edges, from 0 for black to 1 for white."""

    values: Array
    known: Array
    psf: Array
    noise: Noise
    mean_gradient: float
    is_colour: bool


def busiest_crop(clean: Cleaned, given: Given, dtype: np.dtype) -> Crop | None:
    """None if the picture cannot be sRGB, or is too small to tell."""
    if not clean.samples:
        return None
    first = clean.samples[0]
    psf, shape = first.psf.mean(axis=0), first.values.shape[1:]
    if psf.ndim != 2 or psf.size == 1 or min(shape) < max(32, 2 * max(psf.shape)):
        return None
    readings = first.values[0][first.known[0]].astype(float) * clean.unit + clean.origin
    if not readings.size or len(curves_to_try(readings, dtype, given)) == 1:
        return None
    grays = [(sample.values.mean(axis=0), np.asarray(sample.usable.all(axis=0))) for sample in clean.samples]
    found = [filters.busiest(*gray, max(192, 5 * max(psf.shape))) for gray in grays]
    (_, window), (gray, known) = max(zip(found, grays, strict=True), key=lambda pair: pair[0][0])
    if known[window].mean() < 0.3:
        return None
    white = white_level(given, dtype, clean.extent[1])
    values, known = (gray[window] * clean.unit + clean.origin) / white, known[window]
    sigma = (clean.white_noise if given.sigma is None else given.sigma) / white / math.sqrt(len(first.values))
    sample = Sample(values[None], known[None], known[None], psf[None])
    samples = Samples([sample], sigma, measure_contrast([sample], sigma, 1).mean_gradient, given.trusts_psf)
    noise = measure_noise(samples, None if given.sigma is None else sigma)
    return Crop(values, known, psf, noise, samples.mean_gradient, is_colour=len(first.values) == 3)


def linear_noise(sigma: float, samples: Sequence[Sample], offset: float, scale: float) -> Noise:
    """Even noise in the stored values, as it is in linear light."""
    few = np.concatenate([sample.values.ravel()[::13] for sample in samples])
    points = np.quantile(few, np.linspace(0.02, 0.98, 12))
    gains = colour.derivative(colour.from_linear(points * scale + offset)) ** 2
    return Noise(sigma * math.sqrt(gains.mean()), brightness=points, levels=gains[None] / gains.mean())


def pattern_share(crop: Crop) -> tuple[float, float]:
    """Rao's score, near 0.4 for a blur in light and 0 for one of the stored values; and the peak.

    The two differ by a pattern at the edges, which a Wiener filter's picture predicts. Part of it lies at
    frequencies that the PSF suppresses, where no scene can mimic it.
    """
    margin = max(crop.psf.shape)
    grid = tuple(next_fast_len(size + 3 * margin, real=True) for size in crop.values.shape)
    frame = tuple(slice(margin, margin + size) for size in crop.values.shape)
    on_grid = LinearFilters(crop.psf, grid, "wrap")
    transfer, filtered = on_grid.transfer, on_grid.apply
    squared = sum(frequency.astype(np.float32) ** 2 for frequency in fft.frequencies(grid, _AXES))
    damping = (2 * math.pi * crop.noise.plain / crop.noise.scene_gradient) ** 2 * squared
    total = np.abs(transfer) ** 2 + damping + 1e-12

    counts = np.zeros(grid, bool)
    counts[frame] = crop.known
    counts &= filtered(counts, np.abs(transfer) ** 2) > 0.98
    data = np.array(filters.wrap_smoothly(np.pad(crop.values, margin, "edge"), grid))
    for _ in range(4):  # the margin and the gaps settle on what the blur allows
        data = filtered(data, 1 - damping / total)
        np.copyto(data[frame], crop.values, where=crop.known)
    sharp = filtered(data, transfer.conj() / total)
    peak, sharp = float(sharp[frame].max()), sharp.clip(0, 1)
    reblurred = filtered(sharp, transfer)
    pattern = colour.from_linear(filtered(colour.to_linear(sharp), transfer)) - reblurred
    forbidden = damping / total * np.exp(-squared / 0.18)
    found, leak, expected = (
        filtered(image, forbidden)[counts].astype(float) for image in (data, reblurred, pattern)
    )
    # Some of the scene leaks into that band too, so what its estimate explains is regressed out of both.
    found, expected = (
        values - leak * np.sum(values * leak) / (np.sum(leak**2) + 1e-30) for values in (found, expected)
    )
    # The ridge takes a pattern that is too faint to tell, as on a smooth subject, towards 0.
    return float(np.sum(found * expected) / (np.sum(expected**2) + 0.01 * np.sum(found**2) + 1e-30)), peak


def decide_gamma(clean: Cleaned, given: Given, dtype: np.dtype, varies: bool = False) -> Decision:
    """Its value is `linear`, as `deblur` takes it."""
    if not given.may_be_linear or (crop := busiest_crop(clean, given, dtype)) is None:
        return Decision(False, "the values cannot be told to be sRGB-encoded")
    if given.is_psf_linear is not None:
        return Decision(given.is_psf_linear, "the psf was estimated that way")
    if varies:  # the test needs one PSF
        decision = Decision(
            given.is_photograph or given.is_srgb, "the psf varies, so the file's metadata decide"
        )
    else:
        decision = _tested(crop, given)
    if decision.value and shows_points(clean, given):
        return Decision(False, "points on a dark background are taken for counted light")
    return decision


def _tested(crop: Crop, given: Given) -> Decision:
    share, peak = pattern_share(crop)
    # Under a PSF of the wrong size, ringing can pass for a highlight.
    looks_saturated = crop.is_colour and not crop.known.all() and crop.noise.psf_error is None
    if peak > 2 and (given.is_photograph or looks_saturated):  # both tests fail on such highlights
        return Decision(True, "a lens has blurred highlights far above white")
    weight = min(int(ndimage.minimum_filter(crop.known, 5).sum()) / _FULL_CROP, 1)
    odds = weight * np.dot(_ODDS, (1, share, fall_in_misfit(crop)))
    if odds + (1 - weight) * _NO_EVIDENCE + _CAMERA * given.is_photograph > 0:
        return Decision(True, "the blur fits better with the sRGB curve undone")
    return Decision(False, "the blur does not fit better in linear light")


def fall_in_misfit(crop: Crop) -> float:
    """How much better the data are fitted in linear light, as a logarithm."""
    linear = replace(crop, values=colour.to_linear(crop.values))
    gain = _mean_gradient(linear.values) / _mean_gradient(crop.values)
    weights = (gain / colour.derivative(crop.values)).clip(0.2, 5)
    fits = list(threads.each(lambda trial: _reblurred(*trial), [(crop, 1.0, None), (linear, gain, weights)]))
    return math.log(_fine_power(crop, fits[0]) / _fine_power(crop, colour.from_linear(fits[1])))


def _mean_gradient(image: Array) -> float:
    return float(np.sqrt(filters.gradient_squared(filters.smooth(image, 1, "edge"), "edge")).mean()) + 1e-12


def _fine_power(crop: Crop, fit: Array) -> float:
    """The mean square of the residual, at the scale of an edge's profile."""
    gap = (crop.values - fit) * crop.known
    return float(np.mean((filters.smooth(gap, 0.7, "edge") - filters.smooth(gap, 1.5, "edge")) ** 2)) + 1e-9


def _reblurred(crop: Crop, gain: float, weights: Array | None) -> Array:
    """The data as a scene of few edges explains them. Under the wrong curve it fits them worse."""
    observation = Observation(
        image=crop.values,
        raw=crop.values,
        psf=crop.psf,
        axes=(0, 1),
        sigma=gain * max(crop.noise.plain, 1 / 255),
        detail=gain * crop.mean_gradient,
        brightness=float(crop.values.mean()),
        boundary="unknown",
        observed=crop.known,
        trust=weights,
    )
    prior = observation.gradient_term(WeightedNorm(components=2))
    problem = Problem(observation.data_term(0.2 * tv_fidelity(observation)), prior)
    return observation.crop(observation.blur @ observation.solve(problem, max_steps=40).estimate.clip(0, 1))
