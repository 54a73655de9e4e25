"""Keeping an estimated PSF from painting colours that the scene never had."""

import numpy as np

from eahr_ops._compute import filters
from eahr_ops._types import Array

_FINE = 2.0  # pixels; a camera's mosaic and JPEG keep little colour that is finer
_AROUND = 6.0  # pixels, over which a slope is fitted


def _fine(plane: Array) -> Array:
    return plane - filters.smooth(plane, _FINE, "reflect")


def without_fringes(restored: Array, blurred: Array, sigma: float) -> Array:
    """The finest change of each channel follows that of the gray, as the channel does nearby in `blurred`.

    Where the PSF is off, each channel rings in its own way, most of all one that comes near black.
    The slope is that of a guided filter (He, Sun and Tang, 2013), which a blur leaves as it is.
    """
    unit = float(np.ptp(blurred)) or 1.0
    changes, planes = (
        (one / unit).astype(np.float32) for one in (restored - blurred, blurred - blurred.min())
    )
    gray, gray_change = _fine(planes.mean(axis=0)), _fine(changes.mean(axis=0))
    power = filters.smooth(gray**2, _AROUND, "reflect") + np.float32((sigma / unit) ** 2 + 1e-12)
    mended = np.empty_like(restored)
    for at, (plane, change) in enumerate(zip(planes, changes, strict=True)):
        slope = 1 + filters.smooth(gray * (_fine(plane) - gray), _AROUND, "reflect") / power
        mended[at] = restored[at] + unit * (slope * gray_change - _fine(change))
    return mended
