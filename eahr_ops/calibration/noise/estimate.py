"""The noise of a picture, and what a PSF that does not fit adds to it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eahr_ops._compute import filters, threads
from eahr_ops._compute.colour import as_pictures, as_planes
from eahr_ops._types import Array
from eahr_ops.calibration.noise.equivalent import equivalent_noise
from eahr_ops.calibration.noise.flat_blocks import FlatBlocks, flat_blocks
from eahr_ops.calibration.noise.periodogram import Periodogram
from eahr_ops.calibration.noise.psf_error import PsfError, likeliest_psf_error
from eahr_ops.calibration.noise.record import Noise
from eahr_ops.calibration.noise.spectra import Spectra, fit_spectra
from eahr_ops.calibration.noise.white import white_noise
from eahr_ops.calibration.samples import Contrast, Sample, measure_contrast
from eahr_ops.denoise import to_opponent
from eahr_ops.hooks.stages import Stage, StageError

_FLOOR = 0.05  # of the mean gradient: with less noise a solve gains nothing, and takes long


@dataclass(frozen=True, eq=False)
class Samples:
    """All that a frame's noise is measured on. A noise estimator may ask for it.

    Attributes
    ----------
    windows
        The whole frame, or up to 16 parts of one above a megapixel; each is a `Sample`.
    white_noise, mean_gradient
        The level of the finest noise, and the picture's mean gradient less what that noise explains.
    is_psf_exact
        Whether to take the PSF for right, and allow for no error in it.
    """

    windows: list[Sample]
    white_noise: float
    mean_gradient: float
    is_psf_exact: bool = False

    @classmethod
    def of(cls, image: Array, psf: Array) -> "Samples":
        """For a stage's own `image` and `psf`, with every pixel taken for a reading."""
        planes, psfs, known = as_planes(image, psf, np.ones(image.shape, bool))
        sigma = white_noise(windows := [Sample(planes, known, known, psfs)])
        return cls(windows, sigma, measure_contrast(windows, sigma, float(np.ptp(image)) or 1).mean_gradient)


def run_estimator(estimator: Stage, samples: Samples) -> Noise:
    """One that asks for the samples is called once. Another gets each picture, and the median counts."""
    pictures = [picture for sample in samples.windows for picture in as_pictures(sample.values, sample.psf)]
    pictures = pictures[:1] if "samples" in estimator.wants else pictures
    found = (estimator.run(image.copy(), psf.copy(), samples=samples) for image, psf in pictures)
    answers = [_checked(estimator, answer, len(samples.windows[0].values)) for answer in found]
    return sorted(answers, key=lambda noise: noise.sigma)[len(answers) // 2]


def _checked(estimator: Stage, answer: Any, channels: int) -> Noise:
    noise = answer if isinstance(answer, Noise) else Noise(answer)
    if (sigma := estimator.checked(noise.sigma, None)).size != 1 or sigma < 0:
        raise StageError(
            f"{estimator.label} must return one standard deviation that is not negative, or a Noise"
        )
    shapes = {"variances": (8, 8), "levels": np.asarray(noise.brightness).shape or (0,)}
    for name, shape in shapes.items():
        if (values := getattr(noise, name)) is not None:
            rows = estimator.checked(values, None)
            if rows.shape not in (shape, (1, *shape), (channels, *shape)) or not rows.min() > 0:
                raise StageError(
                    f"{estimator.label} returned {name} that are not positive, or of a wrong shape"
                )
            noise = replace(noise, **{name: rows.reshape(-1, *shape)})  # type: ignore[arg-type]
    brightness = None if noise.levels is None else estimator.checked(noise.brightness, None)
    return replace(noise, sigma=float(sigma.item()), brightness=brightness)


def measure_noise(samples: Samples, white_sigma: float | None = None) -> Noise:
    """With `white_sigma` the noise is known, and only the scene and the PSF's error are fitted."""
    is_white, is_exact, floor = white_sigma is not None, samples.is_psf_exact, _FLOOR * samples.mean_gradient
    white_sigma = samples.white_noise if white_sigma is None else white_sigma
    pictures, usable, psf = _pictures(samples.windows)
    if psf.ndim < 2 or pictures[0][0].size < 256:
        return Noise(white_sigma, plain=max(white_sigma, floor), equivalent=max(white_sigma, floor))
    lift = floor**2 / 16  # keeps the fit from chasing what is too faint to matter
    measures: list[Callable[..., Any]] = [Periodogram, (lambda *_: None) if is_white else flat_blocks]
    periodogram, flat = threads.each(lambda measure: measure(pictures, usable, psf, lift), measures)
    fits, psf_error = _fitted(periodogram, flat, max(white_sigma, floor / 4), is_exact)
    noise = equivalent_noise(periodogram, fits, psf, psf_error, floor)
    if flat is None:
        return replace(noise, sigma=white_sigma)
    noise = replace(noise, sigma=math.sqrt(max(noise.sigma**2 - lift, 0)))
    if (flat.levels == 1).all():
        return noise
    # Luminance is √3 times the mean of the channels.
    return replace(noise, brightness=flat.brightness / math.sqrt(len(fits)), levels=flat.levels)


def _pictures(samples: Sequence[Sample]) -> tuple[list[Array], list[Array], Array]:
    """The samples in opponent colours or else as gray planes, without axes of length 1; and their PSF."""
    colour = [sample for sample in samples if len(sample.values) == 3]
    pairs = [(to_opponent(sample.values), np.asarray(sample.usable.all(axis=0))) for sample in colour] or [
        (plane[None], flags)
        for sample in samples
        for plane, flags in zip(sample.values, sample.usable, strict=True)
    ]
    psf = (colour or samples)[0].psf
    lone = tuple(axis for axis, size in enumerate(pairs[0][0].shape) if axis and size == 1)
    return (
        [picture.squeeze(lone) for picture, _ in pairs],
        [flags.squeeze() for _, flags in pairs],
        psf.squeeze(lone),
    )


def _fitted(
    power: Periodogram, flat: FlatBlocks | None, sigma: float, is_exact: bool
) -> tuple[list[Spectra], PsfError | None]:
    """Each channel's spectra; under a PSF of another size or angle, if luminance calls for that."""
    cells = power.pooled(power.mtf_squared, power.envelope)
    first = fit_spectra(cells, 0, flat, sigma, is_exact)
    error = likeliest_psf_error(power, first) if first.parts and len(power.shape) == 2 else None
    if error is not None:
        tables = (error.of(table, power.shape[1], power.radius, power.angle) for table in power.tables)
        cells = power.pooled(*tables)
        first = fit_spectra(cells, 0, flat, sigma, is_exact)
    others = [fit_spectra(cells, at, flat, sigma, is_exact) for at in range(1, len(cells.power))]
    return [first, *others], error


@dataclass(frozen=True)
class NoiseSpectrum:
    """The noise's spectrum and how it follows brightness, from flat blocks and the periodogram."""

    def __call__(self, image: Array, psf: Array, *, samples: Samples | None = None) -> Noise:
        return measure_noise(samples or Samples.of(image, psf))


@dataclass(frozen=True)
class WhiteNoise:
    """One level, from the frequencies that the blur suppresses."""

    def __call__(self, image: Array, psf: Array, *, samples: Samples | None = None) -> float:
        return (samples or Samples.of(image, psf)).white_noise


_LEAST_LEVEL = 1 / 8  # no pixel is trusted further, as the model has errors of its own


def noise_levels(planes: Array, noise: Noise, contrast: Contrast) -> Array | None:
    """Each pixel's variance over the mean, for each row of `noise`; None if that is 1 everywhere.

    Noise may follow brightness, and the error of a PSF stands where the scene is steep.
    """
    levels = None
    if noise.levels is not None and noise.brightness is not None:
        gray = filters.smooth(planes.mean(axis=0), 2, "edge")
        low, high = float(noise.brightness[0]), float(noise.brightness[-1])
        points, curves = np.linspace(low, high, 256), noise.levels.clip(_LEAST_LEVEL)
        table = [np.interp(points, noise.brightness, curve) for curve in curves]
        places = (gray.clip(low, high) - low) * np.float32(255 / (high - low + 1e-12)) + 0.5
        levels = np.array(table, np.float32).take(places.astype(np.uint8), axis=1)
    if noise.of_misfit is None:
        return levels
    steep = np.mean([filters.smooth_gradient(plane) ** 2 for plane in planes], axis=0)
    steep = (filters.smooth(steep, 4, "edge") / contrast.mean_square) ** 0.8
    share = (contrast.concentration * noise.of_misfit).astype(np.float32).reshape(-1, *[1] * steep.ndim)
    return (1 - share) * (1 if levels is None else levels) + share * steep
