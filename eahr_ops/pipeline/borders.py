"""Telling a periodic picture from a real frame."""

import numpy as np
from scipy import ndimage

from eahr_ops._types import Array

DEPTH = 6  # planes needed from each end


def wraps(first: Array, last: Array) -> bool:
    """Whether a picture goes on across its seam as smoothly as it does beside it.

    `first` and `last` are its `DEPTH` first and last planes along the leading axis.
    """
    across = np.concatenate([last, first]).astype(np.float64)
    if not np.isfinite(across).all():
        across = np.where(np.isfinite(across).all(axis=0), across, 0)
    steps = np.diff(across, axis=0)
    for width in (0.0, 4.0):  # smoothing along the seam lifts a faint jump out of the noise
        smooth = ndimage.gaussian_filter1d(steps, width, axis=-1) if width else steps
        energy = np.mean(smooth.reshape(len(steps), -1) ** 2, axis=1)
        if energy[DEPTH - 1] > (1.6 + 0.15 * width) * np.delete(energy, DEPTH - 1).max():
            return False
    return True
