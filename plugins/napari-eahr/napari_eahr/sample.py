"""The picture in the menu File > Open Sample."""

from typing import Any

import numpy as np
from scipy import ndimage
from skimage import data

import eahr_ops as eo


def defocused() -> list[tuple[np.ndarray, dict[str, Any]]]:
    blurred = ndimage.convolve(data.camera() / 255, eo.psf.disk(4))
    noisy = blurred + np.random.default_rng(0).normal(0, 0.005, blurred.shape)
    return [(noisy.astype(np.float32), {"name": "defocused"})]
