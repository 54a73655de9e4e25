"""Pixels that never went through the lens: running a finder, and the built-in ones."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from eahr_ops._compute import filters, stats
from eahr_ops._compute.colour import as_pictures, as_planes
from eahr_ops._types import Array
from eahr_ops.calibration.defects.impulses import impulses
from eahr_ops.calibration.defects.outliers import filled_as_blurred, outliers
from eahr_ops.calibration.defects.plateaus import find_overlays
from eahr_ops.calibration.defects.rows import find_lines_and_seams
from eahr_ops.hooks.stages import Stage, StageError

_LEAST_HEIGHT = 0.02  # of the full contrast


class Defects(NamedTuple):
    """What a defect finder may return in the place of one mask. Both kinds are left out of the fit.

    Attributes
    ----------
    outliers
        True at the pixels to fill in from their surroundings, such as hot ones.
    overlays
        True at the pixels to give back as they were, such as a scale bar. It holds for all channels.
    """

    outliers: Array
    overlays: Array


def find_defects(
    finder: Stage, planes: Array, known: Array, psf: Array, sigma: float, **offers: Any
) -> Defects:
    """Run a finder on channel-first `planes`. The outliers come back channel first too."""
    found, overlays = [], np.zeros(planes.shape[1:], bool)

    def checked(answer: Any, image: Array) -> Array:
        flags = finder.checked(answer, overlays.shape if np.ndim(answer) == overlays.ndim else image.shape)
        if flags.dtype != bool and not np.isin(flags, (0, 1)).all():
            raise StageError(
                f"{finder.label} must return True at the pixels to leave out, and False elsewhere"
            )
        return np.moveaxis(flags.reshape(*overlays.shape, -1), -1, 0) != 0

    for image, kernel, has_data in as_pictures(planes, psf, known):
        answer = finder.run(image.copy(), kernel.copy(), sigma, known=has_data.copy(), **offers)
        if isinstance(answer, Defects):
            overlays |= checked(answer.overlays, image).any(axis=0)
            answer = answer.outliers
        found.append(checked(answer, image))
    return Defects(np.concatenate(found) & known & ~overlays, overlays)


def too_sharp(planes: Array, known: Array, psf: Array, quantum: float, sigma: float, wraps: bool) -> Defects:
    """`planes` are channel first, from 0 to 1, with their gaps filled. `quantum` is one count.

    All channels share the answer, since mending one alone would tint the pixel.
    """
    has_data, least = np.asarray(known.all(axis=0)), max(4 * quantum, 2 * sigma, 1e-3)
    overlays = find_overlays(planes, has_data, psf, max(least, _LEAST_HEIGHT))
    gray, psf = planes.mean(axis=0), psf.mean(axis=0)
    lines, seams = find_lines_and_seams(gray, psf, least, wraps)
    overlays = (overlays | seams) & has_data & ~lines
    has_data = has_data & ~overlays & ~lines
    gray = filled_as_blurred(filters.fill(gray, has_data), has_data, psf, sigma)
    specks = outliers(gray, has_data, psf, max(least, _LEAST_HEIGHT, 3 * sigma))
    return Defects(specks | lines, overlays)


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
        quantum = stats.quantum(planes[0][has_data[0]])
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
