"""What is known of a picture's noise."""

import math
from dataclasses import KW_ONLY, dataclass, replace

from eahr_ops._types import Array
from eahr_ops.calibration.noise.psf_error import PsfError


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
        return replace(self, equivalent=math.hypot(self.equivalent, level), variances=variances)
