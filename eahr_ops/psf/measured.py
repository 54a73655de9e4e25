"""A PSF from a picture of one bead or star.

The spot may have any shape and fill its picture. `locus.py` needs a field of compact points on a background.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eahr_ops._compute import stats
from eahr_ops._types import Array
from eahr_ops._warnings import warn
from eahr_ops.psf.kernels import trimmed
from eahr_ops.psf.shapes import LARGEST, check_positive


def from_measurement(image: ArrayLike, size: int | None = None) -> Array:
    """Make a PSF from a raw picture of one bead or star, or from an instrument's response in one dimension.

    The pedestal is taken off, the noise around the spot is cut away, and the spot is cropped and
    centred to a fraction of a pixel.

    Parameters
    ----------
    image
        The measurement. Of several spots, the brightest that is whole, lone and unsaturated is used.
    size
        The largest width to keep; by default, as far as the spot stands out of the noise.

    Returns
    -------
    numpy.ndarray
        The PSF, of odd width and summing to 1.
    """
    from scipy import ndimage

    raw = np.array(image, np.float64)
    finite = np.isfinite(raw)
    if raw.ndim not in (1, 2, 3) or not finite.any():
        raise ValueError(f"image must be a 1-D, 2-D or 3-D picture of one spot; got shape {raw.shape}")
    if size is not None:
        check_positive(size, "size", whole=True)
    rim = np.ones(raw.shape, bool)
    rim[tuple(slice(max(1, n // 10), -max(1, n // 10)) if n > 2 else slice(None) for n in raw.shape)] = False
    rim &= finite
    spot = np.where(finite, raw - np.median(raw[rim if rim.any() else finite]), 0)

    # The median keeps a hot pixel from passing for the spot.
    peak = np.unravel_index(np.argmax(ndimage.gaussian_filter(ndimage.median_filter(spot, 3), 1)), raw.shape)
    smooth = ndimage.gaussian_filter(spot, 1)
    noise = stats.mad_std(smooth[rim])
    if not smooth[peak] > 6 * noise:
        peak = np.unravel_index(np.argmax(smooth), raw.shape)
    if not smooth[peak] > 6 * noise:
        raise ValueError("image shows no spot above its noise; give a picture of one bright bead or star")
    labels, _ = ndimage.label(smooth > max(3 * noise, 1e-5 * smooth[peak]))
    peak = _sound_peak(raw, spot, smooth, labels, peak)
    # Where single pixels drown in noise, clipping them at zero would add a false halo.
    clean = np.where(smooth > 15 * noise, spot, smooth).clip(0) * (labels == labels[peak])

    core_labels, _ = ndimage.label(smooth > 0.1 * smooth[peak])
    centre = np.array(ndimage.center_of_mass(clean * (core_labels == core_labels[peak])))
    nearest = np.rint(centre).astype(int)
    moved = ndimage.shift(clean, nearest - centre, order=3, mode="grid-constant")
    clean = moved.clip(0) * ndimage.binary_dilation(clean > 0)  # the spline rings beyond the spot
    halves = [min((n - 1) // 2, LARGEST if size is None else (int(size) - 1) // 2) for n in raw.shape]
    padded = np.pad(clean, [(half, half) for half in halves])
    kernel = trimmed(padded[tuple(slice(at, at + 2 * h + 1) for at, h in zip(nearest, halves, strict=True))])
    return kernel / kernel.sum()


def _sound_peak(raw: Array, spot: Array, smooth: Array, labels: Array, brightest: Any) -> Any:
    """A clump or a pair covers more pixels than one bead does, and a hot pixel far fewer."""
    from scipy import ndimage

    robust = ndimage.gaussian_filter(ndimage.median_filter(spot, 3), 1)
    summits = (smooth == ndimage.maximum_filter(smooth, 3)) & (smooth > 0.2 * smooth[brightest])
    clipped = raw == np.nanmax(raw)
    found = []
    for label in np.unique([labels[brightest], *labels[summits & (robust > 0.5 * smooth)]]):
        if not label:
            continue
        own = labels == label
        peak = (
            brightest if label == labels[brightest] else np.unravel_index(np.argmax(smooth * own), raw.shape)
        )
        core = own & (smooth > 0.25 * smooth[peak])
        is_cut = any(np.take(core, [0, -1], axis).any() for axis in range(core.ndim)[-2:])
        trouble = None
        # A noiseless formula may be flat on top too, but then it does not slope up to its plateau.
        if np.count_nonzero(clipped & own) >= 5 and np.mean(clipped[core & (spot > 0.5 * spot[peak])]) < 0.7:
            trouble = "is saturated, which makes the psf too wide"
        elif ndimage.label(own & (smooth > 0.4 * smooth[peak]), np.ones((3,) * raw.ndim))[1] > 1:
            trouble = "has more than one peak, and may be two beads or stars"
        area = smooth[core].sum() / smooth[peak]
        found.append((bool(trouble) or is_cut, area, peak, trouble))
    sound = [candidate for candidate in found if not candidate[0]]
    if sound:
        least = min(area for _, area, _, _ in sound)
        return max((peak for _, area, peak, _ in sound if area < 1.15 * least), key=lambda at: smooth[at])
    if trouble := next((candidate[3] for candidate in found if candidate[2] == brightest), None):
        warn(f"the spot {trouble}; look at the psf, or measure another")
    return brightest
