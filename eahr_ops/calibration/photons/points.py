"""Stars, spots and spectral lines: peaks that are hardly wider than the PSF.

The PSF is known here, so a matched filter finds them. `psf/locus.py` finds stars in order to measure the PSF.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage, signal

from eahr_ops.calibration.photons.floor import Plane
from eahr_ops.psf.kernels import trimmed

_LEAST_SIGNAL = 7  # standard deviations of the matched filter
_MOST_PEAKS = 2000


def share_in_points(planes: Sequence[Plane], sigma: float, inverse_gain: float = 0.0) -> float:
    """The share that points explain of the squared light that stands out from the background map."""
    in_points, total = np.sum([_squared_light(plane, sigma, inverse_gain) for plane in planes], axis=0)
    return float(in_points and in_points / max(total, in_points))


def _squared_light(plane: Plane, sigma: float, inverse_gain: float) -> tuple[float, float]:
    """That in points, and all.

    A point is a peak of the matched filter that is down to half, all round, where the PSF's is at a fifth.
    """
    heights, usable, psf = plane.heights, plane.usable, plane.psf
    if not usable.all():  # a light that is saturated tells nothing of its width
        usable = ndimage.minimum_filter(usable, [min(taps, 9) for taps in psf.shape])
    core = trimmed(np.where(psf > 0.02 * psf.max(), psf, 0))
    core = (core / np.linalg.norm(core)).astype(heights.dtype)
    matched = signal.fftconvolve(heights, np.flip(core), "same")
    # Few photons have a longer tail than Gaussian noise; this is Cornish and Fisher's term for it.
    tail = (_LEAST_SIGNAL**2 - 1) / 6 * inverse_gain * float(np.sum(core**3))
    least = _LEAST_SIGNAL * plane.roughness(sigma, inverse_gain) + tail
    lit = heights[usable & (np.abs(matched) > (_LEAST_SIGNAL * sigma + tail) / 2)]
    total = float(np.sum(np.square(lit), dtype=float) - lit.size * sigma**2)
    peaks = np.argwhere((matched > least) & (matched == ndimage.maximum_filter(matched, 3)))
    peaks = peaks[usable[tuple(peaks.T)]]
    peaks = peaks[np.argsort(-matched[tuple(peaks.T)], kind="stable")[:_MOST_PEAKS]]
    body = np.pad(signal.fftconvolve(core, np.flip(core)) > 0.2, [(int(n > 1),) * 2 for n in heights.shape])
    shell = np.argwhere(ndimage.binary_dilation(body) & ~body) - np.array(body.shape) // 2
    if not shell.size or not peaks.size:
        return 0.0, total
    places = peaks[:, None] + shell[:: len(shell) // 1000 + 1]
    inside = places.clip(0, np.array(heights.shape) - 1)
    shells = matched[tuple(np.moveaxis(inside, -1, 0))] * np.all(inside == places, axis=-1)
    tops, around = matched[tuple(peaks.T)], shells.max(axis=1)
    return float(np.sum(tops[around < 0.5 * tops + sigma].astype(float) ** 2)), total
