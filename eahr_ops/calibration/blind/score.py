"""The one test by which every kernel competes with "no blur"."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from eahr_ops._compute import filters, stats
from eahr_ops._types import Array
from eahr_ops.calibration.blind.kernel_fit import delta, resized
from eahr_ops.calibration.blind.latent import Latent
from eahr_ops.calibration.blind.likelihood import Likelihood
from eahr_ops.calibration.blind.view import View
from eahr_ops.psf import kernels

# tests/benchmarks/constants.py fits these five, for the most gain with losses counted threefold.
NO_BLUR = 0.04  # the score to beat
_FREE, _PEAKED = 0.01, 0.4  # penalties for a free kernel, which can overfit the scene, and for a peaked one
_BUSY, _NEGATIVE = 0.4, 5.0  # weights of the two signs of ringing: more gradient, and negative light
_SHARP_RADIUS = 1.15  # pixels; every lens is this soft
_CROP, _WIDE = 288, 56  # pixels; a wider kernel is also judged at half size, if the picture is large


class PsfEstimate(NamedTuple):
    """What a PSF estimator may return in the place of a bare array.

    Attributes
    ----------
    psf
        The kernel, in two dimensions. A single pixel means no blur.
    name
        For a plain shape, the text that gives it as `--psf`, such as "disk:4.2". The user is told of it.
    is_tentative
        Whether to use it only if it scores better than no blur. Otherwise it is believed.
    """

    psf: Array
    name: str | None = None
    is_tentative: bool = False


class Finding(NamedTuple):
    score: float
    estimate: PsfEstimate


def best_of(found: Sequence[Finding]) -> Finding:
    """A free kernel has to be clearly better than a plain shape."""
    return max(
        found, key=lambda finding: finding.score * (1.1 if finding.estimate.name and finding.score > 0 else 1)
    )


class _Trial:
    """Quick restorations of one crop."""

    def __init__(self, view: View) -> None:
        self._image, self._known = view.without_highlights()
        self._smoothing = max(1.5e-3, 0.25 * stats.quick_noise(self._image))
        self._busy, self._negative = self._restored(delta(1))

    def ringing(self, kernel: Array) -> float:
        """A wrong kernel leaves gradients where the scene has none, and light below zero."""
        busy, negative = self._restored(kernel)
        spread = max(-math.log(np.sum(kernel**2)), 1)  # undoing a wide blur brings more gradients back
        return _BUSY * (busy - self._busy) / spread + _NEGATIVE * (negative - self._negative)

    def _restored(self, kernel: Array) -> tuple[float, float]:
        """The mean log gradient, and the mean square of the negative light."""
        latent = Latent(self._image, max(*kernel.shape, 9), self._known)
        image = latent.with_little_variation(kernel, self._smoothing)[latent.frame]
        inner = tuple(slice(min(20, size // 4), -min(20, size // 4)) for size in image.shape)
        gradient = np.sqrt(filters.gradient_squared(image))[inner]
        return float(np.mean(np.log(gradient + 0.005))), float(np.mean(np.minimum(image[inner], 0) ** 2))


class _Spectrum:
    """One band of the picture's frequencies, and how well no blur explains it."""

    def __init__(self, view: View, band: float) -> None:
        self.likelihood = Likelihood(view.image, band)
        self._plain, patterned = (self.likelihood.fit(self.likelihood.patterns**power) for power in (0, 1))
        self.patterns = max(self._plain.cost - patterned.cost, 0)

    def gain(self, estimate: PsfEstimate) -> float:
        kernel, name, _ = estimate
        fit = self.likelihood.fit(self.likelihood.mtf_squared(kernel, name))
        gain = self._plain.cost - fit.cost
        # Explaining the scene's periodic texture earns nothing. Motion blur is exempt: it makes such peaks.
        gain -= 0 if name and name.startswith("motion") else self.patterns
        gain -= 0 if name else _FREE + _PEAKED * float(np.sum(kernel**2))
        return gain / max(fit.signal_share, self._plain.signal_share, 0.35)


class Scorer:
    """Scores how much likelier the spectrum becomes, less what the restored picture rings."""

    def __init__(self, view: View) -> None:
        self._view, self._whole = view, _Spectrum(view, 1.0)
        self.likelihood, self.has_patterns = self._whole.likelihood, self._whole.patterns > 0.08

    # Made on demand: many kernels lose by the spectrum alone, and few are wide.
    @cached_property
    def _near(self) -> _Trial:
        return _Trial(self._view.busiest(_CROP))

    @cached_property
    def _far(self) -> _Trial:
        return _Trial(self._view.reduced(0.5).busiest(_CROP))

    @cached_property
    def _lower_half(self) -> _Spectrum:
        return _Spectrum(self._view, 0.5)

    def _is_wide(self, kernel: Array) -> bool:
        return max(kernel.shape) > _WIDE and min(self._view.image.shape) > 1.5 * _CROP

    def spectral_gain(self, estimate: PsfEstimate) -> float:
        """The quick part of the score: the gain for each frequency that holds more than noise."""
        gain = self._whole.gain(estimate)
        return max(gain, self._lower_half.gain(estimate)) if self._is_wide(estimate.psf) else gain

    def score(self, estimate: PsfEstimate) -> float:
        kernel = estimate.psf
        if kernels.rms_radius(kernel) <= _SHARP_RADIUS * estimate.is_tentative + 1e-6:
            return -np.inf if estimate.is_tentative else NO_BLUR
        if (gain := self.spectral_gain(estimate)) <= 0:  # it has lost already
            return gain
        ringing = self._far.ringing(_halved(kernel)) if self._is_wide(kernel) else self._near.ringing(kernel)
        return gain - max(ringing, -gain / 2)  # wiping out fine detail is no merit in itself


def _halved(kernel: Array) -> Array:
    square = kernels.framed(kernel, max(kernel.shape) + 2)
    return resized(ndimage.gaussian_filter(square, 0.6), len(square) // 2 | 1, 0.5)
