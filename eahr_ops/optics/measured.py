"""PSFs from pictures of beads and stars."""

import numpy as np
from numpy.typing import ArrayLike

from eahr_ops._types import Array
from eahr_ops.optics.shapes import LARGEST, check_positive, trimmed


def from_measurement(image: ArrayLike, size: int | None = None) -> Array:
    """Make a PSF from a raw picture of one bead or star, in two or three dimensions.

    The pedestal is taken off, the noise around the spot is cut away, and the spot is cropped and
    centred to a fraction of a pixel.

    Parameters
    ----------
    image
        The measurement. The brightest spot is used.
    size
        The largest width to keep; by default, as far as the spot stands out of the noise.
    """
    from scipy import ndimage

    raw = np.array(image, np.float64)
    finite = np.isfinite(raw)
    if raw.ndim not in (2, 3) or not finite.any():
        raise ValueError(f"image must be a 2-D or 3-D picture of one spot; got shape {raw.shape}")
    if size is not None:
        check_positive(size, "size", whole=True)
    rim = np.ones(raw.shape, bool)
    rim[tuple(slice(max(1, n // 10), -max(1, n // 10)) if n > 2 else slice(None) for n in raw.shape)] = False
    rim &= finite
    spot = np.where(finite, raw - np.median(raw[rim if rim.any() else finite]), 0)

    # The median keeps a hot pixel from passing for the spot.
    peak = np.unravel_index(np.argmax(ndimage.gaussian_filter(ndimage.median_filter(spot, 3), 1)), raw.shape)
    smooth = ndimage.gaussian_filter(spot, 1)
    noise = 1.4826 * float(np.median(np.abs(smooth[rim]))) if rim.any() else 0.0
    if not smooth[peak] > 6 * noise:
        peak = np.unravel_index(np.argmax(smooth), raw.shape)
    if not smooth[peak] > 6 * noise:
        raise ValueError("image shows no spot above its noise; give a picture of one bright bead or star")
    labels, _ = ndimage.label(smooth > max(3 * noise, 1e-5 * smooth[peak]))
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
