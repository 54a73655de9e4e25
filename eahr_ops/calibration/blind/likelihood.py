"""How well a blur explains a picture's power spectrum (Whittle's likelihood).

A search scores hundreds of kernels, so it has this quick fit on a few thousand frequencies.
`noise/spectra.py` fits once, for a known PSF, and pools frequencies by that PSF's attenuation.
"""

import math
import re
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, signal, special

from eahr_ops._compute.stats import dot
from eahr_ops._types import Array
from eahr_ops.calibration.noise.periodogram import squared_mtf

_SAMPLES = 4000
_PEAK = 1.3
_NAMES = ("disk:#", r"gaussian:\d+,#", "motion:#,#")
# Angular harmonics of the scene's spectrum. Long straight edges make it vary sharply with direction, and that
# must not be taken for a motion blur.
_WAVES = 8


class SpectrumFit(NamedTuple):
    cost: float  # the negative log-likelihood for each frequency
    signal_share: float  # of the frequencies, those where the scene is above the noise


def _patterns(power: Array, frequency: Array) -> Array:
    """How far the gradients' power peaks above that of coarser detail, which no blur causes. At least 1."""
    steep = ndimage.uniform_filter(power * frequency**2, 7, mode=("wrap", "reflect"))
    rings = np.searchsorted(np.geomspace(0.02, 0.5, 10), frequency)
    counts = np.bincount(rings.ravel())
    usual = np.bincount(rings.ravel(), np.log(steep.clip(1e-30)).ravel()) / np.where(counts, counts, np.nan)
    threshold = _PEAK * np.exp(np.fmax.accumulate(usual))[rings]
    return np.where(frequency > 0.08, np.maximum(steep / threshold, 1), 1)


class Likelihood:
    """Models the spectra of the scene and the noise as power laws. The scene's varies with direction.

    JPEG's errors and a camera's noise are far from white. One transform serves every candidate.
    A `band` under 1 looks at that share of the frequencies, the lowest.
    """

    def __init__(self, image: Array, band: float = 1.0) -> None:
        shape = image.shape
        window = np.outer(*(signal.windows.tukey(size, 0.3) for size in shape))
        power = np.abs(fft.rfft2((image - image.mean()) * window)) ** 2
        down, across = np.meshgrid(fft.fftfreq(shape[0]), fft.rfftfreq(shape[1]), indexing="ij")
        frequency = np.hypot(down, across)
        # The axes are left out: that is where the frame's borders leak.
        is_off_axes = np.minimum(np.abs(down), across) > 0.004 * band
        usable = (frequency > 0.012 * band) & (frequency < 0.45 * band) & is_off_axes
        chance = usable / np.maximum(frequency, 0.08 * band) ** 2  # the high frequencies hold mostly noise
        chosen = np.random.default_rng(0).random(chance.shape) < chance * _SAMPLES / chance.sum()
        self._shape, self._chosen = shape, chosen
        self.down, self.across, self.frequency = down[chosen], across[chosen], frequency[chosen]
        self._power = power[chosen] / (power[chosen].mean() or 1) + 1e-14
        self.patterns = _patterns(power, frequency)[chosen]
        angle, log_frequency = np.arctan2(self.down, self.across), np.log(self.frequency / 0.1)
        waves = [wave(order * angle) for order in range(2, 2 * _WAVES + 1, 2) for wave in (np.cos, np.sin)]
        self._terms = np.stack([np.ones_like(angle), log_frequency, *waves])
        self._low = self.frequency <= np.quantile(self.frequency, 0.03)
        self._noise = np.log(np.median(self._power[self.frequency >= np.quantile(self.frequency, 0.8)]))
        self._cepstrum = fft.fftshift(fft.irfft2(np.log(power + 3 * np.median(power) + 1e-30), shape))

    def mtf_squared(self, kernel: Array, name: str | None = None) -> Array:
        """The share of the power that it passes at each sample; by a formula for a plain shape's `name`."""
        for pattern, formula in zip(_NAMES, (self.of_disk, self.of_gaussian, self.of_motion), strict=True):
            if found := re.fullmatch(pattern.replace("#", r"(\d+\.?\d*)"), name or ""):
                return formula(*map(float, found.groups()))  # type: ignore[operator]
        return squared_mtf(kernel[None], self._shape)[self._chosen]

    def of_disk(self, radius: float) -> Array:
        """Clipping and JPEG partly fill the zeros, here and of a motion."""
        phase = 2 * np.pi * radius * self.frequency
        rings = (2 * special.j1(phase) / phase) ** 2 + 0.03 / (1 + 0.4 * phase**3)
        return rings * (np.sinc(self.down) * np.sinc(self.across)) ** 2

    def of_gaussian(self, std: float) -> Array:
        return np.exp(-((2 * np.pi * std * self.frequency) ** 2))

    def of_motion(self, length: float, angle: float) -> Array:
        turn = math.radians(angle)
        phase = length * (self.across * math.cos(turn) - self.down * math.sin(turn))
        return (np.sinc(phase) ** 2 + 0.02 / (1 + (np.pi * phase) ** 2)) * np.sinc(self.frequency) ** 3

    def fit(self, mtf_squared: Array, steps: int = 10, waves: int = _WAVES) -> SpectrumFit:
        """With the scene and the noise that are likeliest under a blur, by Fisher scoring."""
        mtf_squared, terms = mtf_squared + 1e-5, self._terms[: 2 + 2 * waves]
        # The noise's level and slope; then the scene's, and its waves.
        usual = np.array([0, 0, 0, -2.6, *[0] * 2 * waves])
        precision = np.array([0, 0.002, 0, 0.01, *[0.003] * 2 * waves]) + 1e-6
        weights, bare = usual.copy(), self._power / np.exp(dot(terms.T, usual[2:]))
        weights[0], weights[2] = self._noise, np.log(bare[self._low].mean() / mtf_squared[self._low].mean())
        for step in range(steps + 1):
            noise = np.exp(dot(terms[:2].T, weights[:2]))
            scene = mtf_squared * np.exp(dot(terms.T, weights[2:]))
            total = scene + noise
            if step < steps:
                jacobian = np.vstack([terms[:2] * (noise / total), terms * (scene / total)])
                score = dot(jacobian, self._power / total - 1) / len(total) - precision * (weights - usual)
                fisher = np.einsum("in,jn->ij", jacobian, jacobian) / len(total)
                change = np.linalg.solve(fisher + np.diag(precision + 1e-4), score)
                change[4:] /= max(1, np.abs(change[4:]).sum() / 4)
                weights += change.clip(-1, 1)
        cost = np.mean(np.log(total) + self._power / total) + precision @ (weights - usual) ** 2 / 2
        return SpectrumFit(float(cost), float(np.mean(scene / total)))

    def deepest_echo(self, reach: float) -> tuple[float, float]:
        """The length and angle of the straight motion that the cepstrum suggests."""
        down, across = np.indices(self._cepstrum.shape) - np.reshape(self._cepstrum.shape, (2, 1, 1)) // 2
        distance = np.hypot(down, across)
        depth = ndimage.gaussian_filter(self._cepstrum, 0.5) * np.sqrt(distance + 6)
        at = np.argmin(np.where((distance >= 4) & (distance <= max(reach, 5)), depth, np.inf))
        return float(distance.flat[at]), float(np.degrees(np.arctan2(-down.flat[at], across.flat[at])))
