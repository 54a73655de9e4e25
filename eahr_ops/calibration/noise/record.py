"""What is known of a picture's noise."""

import dataclasses
import math
from dataclasses import KW_ONLY, dataclass

import numpy as np

from eahr_ops._compute import filters
from eahr_ops._types import Array
from eahr_ops.calibration.contrast import Contrast
from eahr_ops.calibration.noise.psf_error import PsfError

_LEAST_LEVEL = 1 / 8  # no pixel is trusted further, as the model has errors of its own


@dataclass(frozen=True, eq=False)
class Noise:
    """The noise of a picture near [0, 1]. A noise estimator may return it in the place of one number.

    An estimator gives `sigma`, and what it knows of the next three. The rest is then fitted for it, unless it
    sets `equivalent` too. Arrays have one row for all channels, or three for the opponent colours.

    Attributes
    ----------
    sigma
        The standard deviation of a pixel.
    variances
        (rows, 8, 8): the variances of a block's orthonormal DCT coefficients. None means white noise.
    brightness, levels
        (points,) and (rows, points): the noise level function. At each brightness, rising, it gives the
        variance over the picture's mean variance. None means even noise.
    plain, equivalent
        The level of white noise that does as much harm as this noise; and as it and the PSF's error together.
    of_channels, is_coloured
        `sigma` in each opponent colour; and whether the spectrum is plainly not white.
    misfit, of_misfit, psf_error
        The share of the finest restored detail that the PSF gets wrong; the share of each row's `variances`
        that stems from it; and the `size` and `degrees` that would mend the PSF, or None.
    resolution, scene_gradient
        The finest frequency that can be restored, in cycles per pixel; and the gradient of a stationary scene
        with as much power there.
    """

    sigma: float
    _: KW_ONLY
    variances: Array | None = None
    brightness: Array | None = None
    levels: Array | None = None
    plain: float = 0.0
    equivalent: float = 0.0
    of_channels: tuple[float, ...] = ()
    is_coloured: bool = False
    misfit: float = 0.0
    of_misfit: Array | None = None
    psf_error: PsfError | None = None
    resolution: float = 0.0
    scene_gradient: float = 0.0

    def with_white(self, level: float) -> "Noise":
        """The same, with white noise of `level` added to what is allowed for."""
        variances = None if self.variances is None else self.variances + level**2
        return dataclasses.replace(self, equivalent=math.hypot(self.equivalent, level), variances=variances)


def noise_levels(planes: Array, noise: Noise, contrast: Contrast) -> Array | None:
    """Each pixel's variance over the mean, for each row of `noise`; None if that is 1 everywhere.

    Noise may follow brightness, and the error of a PSF stands where the scene is steep.
    """
    levels = None
    if noise.levels is not None and noise.brightness is not None:
        gray = filters.smooth(planes.mean(axis=0), 2, "edge")
        low, high = float(noise.brightness[0]), float(noise.brightness[-1])
        points, curves = np.linspace(low, high, 256), noise.levels.clip(_LEAST_LEVEL)
        table = [np.interp(points, noise.brightness, one) for one in curves]
        places = (gray.clip(low, high) - low) * np.float32(255 / (high - low + 1e-12)) + 0.5
        levels = np.array(table, np.float32).take(places.astype(np.uint8), axis=1)
    if noise.of_misfit is None:
        return levels
    steep = np.mean([filters.smooth_gradient(plane) ** 2 for plane in planes], axis=0)
    steep = (filters.smooth(steep, 4, "edge") / contrast.mean_square) ** 0.8
    share = (contrast.concentration * noise.of_misfit).astype(np.float32).reshape(-1, *[1] * steep.ndim)
    return (1 - share) * (1 if levels is None else levels) + share * steep
