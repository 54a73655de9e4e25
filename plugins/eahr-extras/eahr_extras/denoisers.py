"""Preprocessors for gray pictures, colour pictures and volumes."""

from dataclasses import dataclass

import numpy as np
from skimage import restoration


def _channel_axis(image: np.ndarray) -> int | None:
    return -1 if image.shape[2:] == (3,) else None


@dataclass(frozen=True)
class NonLocalMeans:
    """Non-local means. `cutoff` is in units of σ."""

    patch: int = 5
    distance: int = 6
    cutoff: float = 0.6

    def __call__(self, image: np.ndarray, sigma: float) -> np.ndarray:
        if sigma == 0:
            return image
        denoised = restoration.denoise_nl_means(
            image,
            self.patch,
            self.distance,
            self.cutoff * sigma,
            sigma=sigma,
            channel_axis=_channel_axis(image),
        )
        return denoised.reshape(image.shape)


@dataclass(frozen=True)
class Wavelet:
    """BayesShrink wavelet thresholding."""

    wavelet: str = "sym4"

    def __call__(self, image: np.ndarray, sigma: float) -> np.ndarray:
        axis = _channel_axis(image)
        if sigma == 0 or min(image.shape[:axis]) < 16:  # too small for one level
            return image
        return restoration.denoise_wavelet(image, sigma, self.wavelet, channel_axis=axis)
