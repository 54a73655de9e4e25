"""The built-in searches for pixels that never went through the lens."""

from dataclasses import dataclass

import numpy as np

from eahr_ops._compute import robust
from eahr_ops._compute.channels import as_planes
from eahr_ops._types import Array
from eahr_ops.calibration.defects.find import Defects, too_sharp
from eahr_ops.calibration.defects.impulses import impulses


@dataclass(frozen=True)
class TooSharp:
    """What is sharper than the PSF allows: hot pixels, cosmic rays, dead lines, fill, overlays and seams."""

    def __call__(
        self,
        image: Array,
        psf: Array,
        sigma: float,
        *,
        known: Array | None = None,
        is_periodic: bool = False,
    ) -> Defects:
        planes, psfs, has_data = as_planes(image, psf, np.ones(image.shape, bool) if known is None else known)
        quantum = robust.quantum(planes[0][has_data[0]])
        return too_sharp(planes, has_data, psfs, quantum, sigma, is_periodic)


@dataclass(frozen=True)
class Impulses:
    """Salt and pepper, and dropouts, even where there are many."""

    def __call__(self, image: Array, psf: Array, sigma: float, *, is_sigma_rough: bool = True) -> Array:
        found = [impulses(plane, None if is_sigma_rough else sigma) for plane in as_planes(image, psf)[0]]
        return np.stack(found, axis=-1).reshape(image.shape)


@dataclass(frozen=True)
class NoDefects:
    """No search."""

    def __call__(self, image: Array, psf: Array, sigma: float) -> Array:
        return np.zeros(image.shape, bool)
