"""How abruptly a picture changes where its opposite borders meet."""

import math

import numpy as np
from scipy import ndimage

from eahr_ops._types import Array

DEPTH = 6  # planes needed from each end


def jump(first: Array, last: Array, profile: Array) -> float:
    """The energy of the step across the seam, over the most that a picture which wraps would show.

    `first` and `last` are its `DEPTH` first and last planes along the leading axis, NaN where unknown.
    `profile` is the PSF summed over the other axes. It is NaN if too little of the seam is known.
    """
    across = np.concatenate([last, first]).astype(np.float64)
    if np.isfinite(across[DEPTH - 1 : DEPTH + 1]).mean() < 0.5:
        return math.nan
    steps = np.nan_to_num(np.diff(across, axis=0), nan=0.0)
    steps = ndimage.median_filter(steps, (*[1] * (steps.ndim - 1), 5))  # against hot pixels and impulses
    steps /= np.abs(steps).max() or 1
    # A blurred jump has the PSF's profile, and so may be steepest on the seam itself.
    centre = len(profile) // 2
    peaked = np.clip(profile[centre] / max(np.delete(profile, centre).max(), 1e-9), 1, 2.5) ** 2
    ratios = []
    for width, limit in ((0.1, 1.7), (4, 2.4), (12, 3.5)):  # smoothing lifts a faint jump out of the noise
        smooth = ndimage.gaussian_filter1d(steps, width, axis=-1)
        energy = np.mean(smooth.reshape(len(steps), -1) ** 2, axis=1)
        # Not against the greatest, as the step of a dim rim would then hide the jump.
        usual = max(energy[DEPTH - 2], energy[DEPTH], np.quantile(energy, 0.7))
        ratios.append(energy[DEPTH - 1] / (limit * peaked * usual + 1e-30))
    return float(max(ratios))
