"""Highlights at which the sensor clipped."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage, signal

from eahr_ops._types import Array

_FEW = 16  # counts


def find_ceiling(readings: Sequence[Array]) -> float | None:
    """The largest value, if it forms a plateau. Of a few photons, the top count is rarer than the next."""
    top = max(float(one.max(initial=-np.inf)) for one in readings)
    at_top = sum(np.count_nonzero(one == top) for one in readings)
    if at_top < max(6, 1e-4 * sum(one.size for one in readings)):
        return None
    under = max(float(one.max(initial=-np.inf, where=one < top)) for one in readings)
    is_dim = top - min(float(one.min(initial=np.inf)) for one in readings) < _FEW * (top - under)
    return None if is_dim and at_top < sum(np.count_nonzero(one == under) for one in readings) else top


def plateaus(planes: Array) -> Array:
    """Where any of the channel-first `planes`, which span about 1, is clipped."""
    return np.asarray(clipped(planes, find_ceiling([planes]), 1.0).any(axis=0))


def clipped(planes: Array, ceiling: float | None, span: float) -> Array:
    """The plateaus of channel-first `planes`, with the dents that noise and JPEG leave in them."""
    if ceiling is None or not (top := np.abs(planes - ceiling) < 4e-6).any():
        return np.zeros(planes.shape, bool)
    beside = top
    for axis in 2 * list(range(1, top.ndim)):  # two pixels along each axis
        flags = np.moveaxis(beside, axis, 0)
        flags[1:] |= flags[:-1]
        flags[:-1] |= flags[1:]
    return beside & (planes > ceiling - 0.08 * span) & (planes < ceiling + 4e-6)


def highlights_and_halos(
    estimate: Array, raw: Array, saturated: Array, psf: Array, span: float
) -> tuple[Array, Array]:
    """The lights far above the sensor's range, and all that their blur reaches.

    The height of such a light is unknown, and fitting its halo would make it ring.
    """
    overexposed = saturated & (estimate > raw + span)
    if not overexposed.any():
        return overexposed, overexposed
    support = np.pad(psf > 0.01 * psf.max(), [(0, 1 - taps % 2) for taps in psf.shape]).astype(np.float32)

    def reach(flags: Array) -> Array:
        return signal.oaconvolve(flags.astype(np.float32), support, "same") > 0.5

    lights = ndimage.grey_closing(saturated & (estimate >= raw) & reach(overexposed), 3) & saturated
    return lights, reach(lights) | lights
