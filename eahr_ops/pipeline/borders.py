"""Telling a periodic picture from a real frame."""

import numpy as np
from scipy import ndimage

from eahr_ops._types import Array

DEPTH = 6  # planes needed from each end


def wraps(first: Array, last: Array, profile: Array) -> bool:
    """Whether a picture goes on across its seam as smoothly as it does beside it.

    `first` and `last` are its `DEPTH` first and last planes along the leading axis, NaN where unknown.
    `profile` is the PSF summed over the other axes.
    """
    across = np.concatenate([last, first]).astype(np.float64)
    if np.isfinite(across[DEPTH - 1 : DEPTH + 1]).mean() < 0.5:
        return False
    steps = np.nan_to_num(np.diff(across, axis=0), nan=0.0)
    steps = ndimage.median_filter(steps, (*[1] * (steps.ndim - 1), 5))  # against hot pixels and impulses
    steps /= np.abs(steps).max() or 1
    # A blurred jump has the PSF's profile, and so may be steepest on the seam itself.
    centre = len(profile) // 2
    peaked = np.clip(profile[centre] / max(np.delete(profile, centre).max(), 1e-9), 1, 2.5) ** 2
    for width, limit in ((0.1, 1.7), (4, 2.4), (12, 3.5)):  # smoothing lifts a faint jump out of the noise
        smooth = ndimage.gaussian_filter1d(steps, width, axis=-1)
        energy = np.mean(smooth.reshape(len(steps), -1) ** 2, axis=1)
        if energy[DEPTH - 1] > limit * peaked * np.delete(energy, DEPTH - 1).max():
            return False
    return True
