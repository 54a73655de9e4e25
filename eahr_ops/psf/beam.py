"""Restoring to a Gaussian beam, and not to a point.

A point between pixels is wider than one on a pixel, and a model of points makes up for that with a dark ring.
So a narrow Gaussian is divided out of the PSF (Magain, Courbin and Sohy, 1998), and the result is smoothed by
the rest of the beam, as after CLEAN (Högbom, 1974).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from eahr_ops._types import Array

_FWHM = math.sqrt(8 * math.log(2))  # standard deviations
_DIVIDED = 0.25  # the variance of a point halfway between two pixels
_STEPS = 40


class Beam(NamedTuple):
    """`psf` is the one to solve with, and `variances` are what the result still lacks along each axis."""

    psf: Array
    variances: tuple[float, ...]

    @classmethod
    def of(cls, psf: Array, widths: Sequence[float]) -> "Beam":
        """`widths` are at half maximum, in pixels."""
        wanted = [(width / _FWHM) ** 2 for width in widths]
        for axis, variance in enumerate(wanted):
            if variance and psf.shape[axis] > 1:
                psf, divided = _narrowed(psf, axis, min(variance, _DIVIDED))
                wanted[axis] -= divided
        return cls(psf, tuple(wanted))

    def finish(self, image: Array, is_periodic: bool) -> Array:
        mode = "wrap" if is_periodic else "reflect"
        for axis, variance in enumerate(self.variances, image.ndim - len(self.variances)):
            if variance > 1e-4 and image.shape[axis] > 1:
                image = ndimage.correlate1d(image, _gaussian(variance), axis, mode=mode)
        return image


def _gaussian(variance: float) -> Array:
    """Taps of just that variance. A sampled Gaussian has too little if it is narrow."""
    if variance <= 1 / 3:
        return np.array([variance / 2, 1 - variance, variance / 2])
    reach = math.ceil(4 * math.sqrt(variance))
    return special.softmax(-0.5 * np.arange(-reach, reach + 1) ** 2 / variance)


def _narrowed(psf: Array, axis: int, variance: float) -> tuple[Array, float]:
    """By Richardson-Lucy; and the variance that went, which is less for a narrow or sharp-edged PSF."""

    def widened(values: Array, by: float) -> Array:
        return ndimage.correlate1d(values, _gaussian(by), axis, mode="reflect")

    positive = psf.clip(0)
    while variance > 0.01:
        narrow = positive
        for _ in range(_STEPS):
            narrow = narrow * widened(positive / (widened(narrow, variance) + 1e-300), variance)
        if np.abs(widened(narrow, variance) - positive).sum() < 0.01:
            return narrow + psf - positive, variance
        variance /= 2
    return psf, 0.0
