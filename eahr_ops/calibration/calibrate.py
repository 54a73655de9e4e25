"""What the camera did to one frame. It is measured once, for all tiles and for any preset."""

import dataclasses
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eahr_ops._compute import colour
from eahr_ops._types import Array
from eahr_ops.calibration import gamma
from eahr_ops.calibration.cleaning import Cleaned
from eahr_ops.calibration.given import Given, StatedNoise
from eahr_ops.calibration.guide.passband import Passband
from eahr_ops.calibration.guide.registration import Registration
from eahr_ops.calibration.noise.agreement import Agreement, measure_agreement
from eahr_ops.calibration.noise.estimate import Samples, measure_noise, run_estimator
from eahr_ops.calibration.noise.record import Noise
from eahr_ops.calibration.noise.white import white_noise
from eahr_ops.calibration.photons.counting import Counting, may_be_counted, measure_counting
from eahr_ops.calibration.samples import Contrast, full_range, measure_contrast, scaled
from eahr_ops.psf import kernels

# Extra noise for an estimated PSF, in mean gradients. It was fitted to this spectrum, which hides its error.
_ESTIMATE_ERROR = 0.4


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    """What was measured of one frame. `Preset.choose` gets it.

    `sigma`, `floor`, `extent` and `ceiling` are in the image's units. The other levels are on the scale of an
    `Observation`, near [0, 1]; `to_scale` and `to_units` convert.

    Attributes
    ----------
    sigma, noise
        The noise's standard deviation, and all that is known of it.
    boundary
        "periodic" if the picture runs on smoothly across every seam or the user says so, else "unknown".
    counting
        Gain, background and points. It is measured on dark pictures, volumes and photon counts, else None.
    has_points
        Whether it is plainly a picture of stars or spots, or belongs to a series in which some frame is.
    psf_widths
        The PSF's width at half maximum along each axis, in pixels; 0 where the frame has but one.
    floor
        The level under which no light can lie, for a volume, counted light on a dark background, and the air
        in CT; else None.
    has_camera_figures
        Whether the user gave a gain, a read noise or a background.
    stated_noise
        For a variance map, the noise that it states for the `whole` picture, in its units; else None.
    white_level
        The value of white if the picture is restored in linear light, else None.
    offset, scale
        The stored or linear value that becomes 0, and the span that becomes 1.
    extent, ceiling
        The darkest and brightest values, lone pixels aside; and that at which the sensor clipped, or None.
    brightness, darkest, contrast
        The mean, the least value that went through the lens, and the gradient's statistics.
    agreement
        What the spectrum says of the PSF and of the noise level, for the checks.
    may_have_defects, banded_axes
        Whether the tiles need a search for defects, and the axes with banding.
    guide
        For a guide picture, its `shift` onto the image and whether it `agrees` with it; else None.
    """

    sigma: float
    noise: Noise
    boundary: str
    counting: Counting | None = None
    has_points: bool = False
    psf_widths: tuple[float, ...] = ()
    floor: float | None = None
    has_camera_figures: bool = False
    stated_noise: StatedNoise | None = None
    white_level: float | None = None
    offset: float
    scale: float
    extent: tuple[float, float]
    ceiling: float | None = None
    brightness: float = 1e-6
    darkest: float = 0.0
    contrast: Contrast = dataclasses.field(default_factory=Contrast)
    agreement: Agreement = dataclasses.field(default_factory=Agreement)
    may_have_defects: bool = False
    banded_axes: tuple[int, ...] = ()
    guide: Registration | None = None

    @property
    def span(self) -> float:
        """The width of `extent`, on the scale of an `Observation`."""
        return float(np.ptp(self.to_scale(self.extent)))

    @property
    def needs_counts(self) -> bool:
        """Whether a model of edges would erase what it shows: points, or single photons."""
        return self.has_points or (self.counting is not None and self.counting.has_single_photons)

    def passband(self, psf: Array, is_periodic: bool) -> Passband:
        return Passband(psf, self.noise.equivalent / self.contrast.mean_gradient, is_periodic)

    def as_counted(self) -> "Calibration":
        """The same, with the background's noise as the noise: a photon likelihood models the rest."""
        if self.counting is None:
            return self
        level = self.counting.sigma
        noise = Noise(level, plain=level, equivalent=level, is_coloured=self.noise.is_coloured)
        sigma = level * self.scale if self.white_level is None else self.sigma
        return replace(self, sigma=sigma, noise=noise)

    def to_scale(self, values: ArrayLike, dtype: type[np.floating] = np.float64) -> Array:
        """From the image's units to the scale of an `Observation`."""
        values = np.asarray(values)
        if values.dtype == np.uint8:  # a table is several times as quick as the curve
            return self.to_scale(np.arange(256, dtype=np.float32), dtype)[values]
        return scaled(colour.to_linear(values, self.white_level), self.offset, self.scale, dtype)

    def to_units(self, values: ArrayLike) -> Array:
        """From that scale back to the image's units."""
        if (white := self.white_level) is None:
            return np.asarray(values, np.float64) * self.scale + self.offset
        return white * colour.from_linear(np.asarray(values) * (self.scale / white) + self.offset / white)


def calibrate(clean: Cleaned, given: Given, white_level: float | None) -> Calibration:
    """With a `white_level`, it measures in linear light."""
    low, high = colour.to_linear(np.array(clean.extent), white_level).tolist()
    offset, scale = full_range(low, high - low, given, white_level)
    level = (given.sigma or 0.0) / scale
    found = Calibration(
        sigma=given.sigma or 0.0,
        noise=Noise(level, plain=max(level, 1e-3), equivalent=max(level, 1e-3)),
        boundary=clean.boundary,
        has_camera_figures=bool(given.camera),
        stated_noise=given.stated_noise,
        white_level=white_level,
        offset=offset,
        scale=scale,
        extent=clean.extent,
        ceiling=clean.ceiling,
        may_have_defects=clean.may_have_defects,
        banded_axes=clean.banded_axes,
    )
    return _with_noise(found, clean, given) if clean.samples else found


def _with_noise(found: Calibration, clean: Cleaned, given: Given) -> Calibration:
    """Add all that is measured on the scaled samples."""
    white, scale = found.white_level, found.scale
    windows = clean.scaled(found.offset, scale, white)
    finest = clean.white_noise / scale if white is None else white_noise(windows)
    guess = finest if given.sigma is None else given.sigma / scale
    noise = Noise(guess)
    if white is not None and given.sigma is not None:
        noise = gamma.linear_noise(guess, windows, found.offset / white, scale / white)
        guess = noise.sigma
    contrast = measure_contrast(windows, guess, found.span)
    samples = Samples(windows, guess, contrast.mean_gradient, given.trusts_psf)
    if given.noise_estimator is not None:
        noise = run_estimator(given.noise_estimator.build(), samples)
    # A plain σ from the user or a plugin is also taken for the background's noise.
    is_told = given.noise_estimator is not None or (given.sigma is not None and white is None)
    told = noise.sigma * scale if is_told and not noise.equivalent else None
    if given.stated_noise is not None and (stated_level := given.stated_noise.whole / scale) > noise.plain:
        noise = Noise(stated_level)
    noise = _with_allowances(noise, samples, given)

    counting = floor = None
    if may_be_counted(windows, guess, given):
        stated = replace(given, sigma=told, background=None if white else given.background)
        counting = measure_counting(windows, finest, stated, found.offset, scale)
        floor = None if counting.floor is None else float(found.to_units(counting.floor))
    elif _shows_air(found, windows[0].values, noise.sigma):
        floor = found.extent[0] - 3 * noise.sigma * scale
    widths = np.min([kernels.widths(psf) for psf in windows[0].psf], axis=0)
    # The curve scales the noise about as it scales the noise's finest part.
    sigma = noise.sigma * scale if white is None or not finest else noise.plain * clean.white_noise / finest
    return replace(
        found,
        sigma=sigma if given.sigma is None else given.sigma,
        noise=noise,
        counting=counting,
        has_points=counting is not None and counting.has_points,
        psf_widths=tuple((widths * (np.array(windows[0].values.shape[1:]) > 1)).tolist()),
        floor=floor,
        brightness=max(float(np.mean([window.values.mean() for window in windows])), 1e-6),
        darkest=min(float(window.values.min()) for window in windows),
        contrast=contrast,
        agreement=Agreement()
        if counting and counting.has_single_photons  # whose spectrum is white under any PSF
        else measure_agreement(windows, noise.sigma, counting is not None),
    )


def _shows_air(found: Calibration, values: Array, sigma: float) -> bool:
    """Whether the darkest level is a plateau far below zero, as air is in CT. Nothing is less dense."""
    darkest, zero = found.to_scale([found.extent[0], 0])
    is_signed = zero - darkest > 0.1 * found.span + 6 * sigma
    return bool(is_signed and np.mean(values < darkest + 0.01 * found.span + 3 * sigma) > 0.05)


def _with_allowances(noise: Noise, samples: Samples, given: Given) -> Noise:
    """Fit the scene and the PSF's error, unless the estimator has done so."""
    if given.is_literal:
        return replace(noise, plain=noise.sigma, equivalent=noise.equivalent or noise.sigma)
    if not noise.equivalent:
        own: Any = {name: value for name, value in vars(noise).items() if isinstance(value, np.ndarray)}
        noise = replace(measure_noise(samples, noise.sigma), **own)
    return noise.with_white(_ESTIMATE_ERROR * samples.mean_gradient) if given.is_psf_estimated else noise
