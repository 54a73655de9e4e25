"""A noise estimator that needs no PSF."""

from dataclasses import dataclass

import numpy as np
from skimage import restoration


@dataclass(frozen=True)
class WaveletMad:
    """The median size of the finest wavelet coefficients (Donoho and Johnstone, 1994), for white noise."""

    def __call__(self, image: np.ndarray, psf: np.ndarray) -> float:
        planes = np.moveaxis(image, -1, 0) if image.shape[2:] == (3,) else [image.squeeze()]
        # scikit-image would warn that a last axis of up to 4 may be colour.
        wide = [np.moveaxis(plane, int(np.argmax(plane.shape)), -1) for plane in planes]
        levels = [restoration.estimate_sigma(one) if one.shape[-1] > 4 and np.ptp(one) else 0 for one in wide]
        return float(np.nan_to_num(np.mean(levels)))
