"""How well a kernel explains a picture's power spectrum (Whittle's likelihood)."""

import numpy as np
from scipy import fft, signal

from eahr_ops._types import Array

_SAMPLES = 6000


class Evidence:
    """Takes the scene's spectrum to be a power law that varies smoothly with direction, plus white noise."""

    def __init__(self, image: Array) -> None:
        window = np.outer(*(signal.windows.tukey(size, 0.3) for size in image.shape))
        self._shape = image.shape
        power = np.abs(fft.rfft2((image - image.mean()) * window, norm="ortho")) ** 2 / np.mean(window**2)
        down, across = np.meshgrid(fft.fftfreq(image.shape[0]), fft.rfftfreq(image.shape[1]), indexing="ij")
        frequency = np.hypot(down, across)
        # The axes are left out: that is where the frame's borders leak.
        usable = (frequency > 0.015) & (np.abs(down) > 0.006) & (across > 0.006)
        chance = usable / np.maximum(frequency, 0.1) ** 2  # the high frequencies hold mostly noise
        self._chosen = np.random.default_rng(0).random(chance.shape) < chance * _SAMPLES / chance.sum()
        self._power = power[self._chosen] + 1e-12 * power.mean()
        angle, log_frequency = np.arctan2(down, across)[self._chosen], np.log(frequency[self._chosen] / 0.1)
        waves = [wave(order * angle) for order in (2, 4) for wave in (np.cos, np.sin)]
        self._design = np.column_stack([np.ones_like(angle), log_frequency, *waves])
        self._noise = float(
            np.median(self._power[frequency[self._chosen] >= np.quantile(frequency[self._chosen], 0.9)])
        )
        self._low = log_frequency < -0.5

    def cost(self, kernel: Array) -> float:
        """The negative log-likelihood for each frequency, with the scene and the noise fitted."""
        passed = np.abs(fft.rfft2(kernel, self._shape)[self._chosen]) ** 2 + 1e-5
        usual = np.array([0, -2.5, 0, 0, 0, 0, 0])
        firmness = np.array([0, 0.01, 0.003, 0.003, 0.003, 0.003, 0]) + 1e-6
        weights = usual.copy()
        weights[0] = np.log(np.mean((self._power / np.exp(self._design @ usual[:-1]))[self._low]))
        weights[-1] = np.log(self._noise)
        for _ in range(12):  # Fisher scoring
            scene, noise = passed * np.exp(self._design @ weights[:-1]), np.exp(weights[-1])
            total = scene + noise
            slopes = np.column_stack([self._design * (scene / total)[:, None], noise / total])
            pull = np.einsum("ij,i->j", slopes, self._power / total - 1) / len(total) - firmness * (
                weights - usual
            )
            curvature = np.einsum("ij,ik->jk", slopes, slopes) / len(total) + np.diag(firmness + 1e-4)
            weights += np.clip(np.linalg.solve(curvature, pull), -1, 1)
        return float(np.mean(np.log(total) + self._power / total) + firmness @ (weights - usual) ** 2 / 2)
