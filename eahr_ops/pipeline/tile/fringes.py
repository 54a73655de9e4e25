"""Keeping an estimated PSF from painting colours that the scene never had."""

import numpy as np
from scipy import ndimage

from eahr_ops._types import Array

_NEARBY = 25  # pixels across


def without_fringes(restored: Array, blurred: Array) -> Array:
    """Keep each pixel's chroma within the range that `blurred` has nearby. Both are channel first.

    Where the PSF is off, each channel rings in its own way, most of all one that comes near black.
    """
    gray, seen = restored.mean(axis=0), (blurred - blurred.mean(axis=0)).astype(np.float32)
    least = ndimage.minimum_filter(seen, _NEARBY, axes=(-2, -1))
    most = ndimage.maximum_filter(seen, _NEARBY, axes=(-2, -1))
    chroma = np.clip(restored - gray, least, most)
    return gray + chroma - chroma.mean(axis=0)
