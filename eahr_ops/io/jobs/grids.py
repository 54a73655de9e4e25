"""Putting a PSF from a file on the image's grid, as far as both say what theirs is."""

import logging
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from eahr_ops._types import Array
from eahr_ops._warnings import warn
from eahr_ops.io.formats.axes import turned_like
from eahr_ops.io.formats.page import Page
from eahr_ops.psf.noted import Note
from eahr_ops.psf.resampling import resample

_SAME = 0.02  # of a step; files round theirs
_UNLIKELY = 32  # times as fine or as coarse


class Grid(NamedTuple):
    """The steps by axis letter. The unit "pixels" is for a PSF that states only how far it is oversampled."""

    steps: dict[str, float]
    unit: str


def grids_of(page: Page | None) -> list[Grid]:
    """All that a page states, the most telling first."""
    if page is None:
        return []
    found = [Grid(page.spacing, "µm")] if page.is_calibrated and page.spacing else []
    sky = page.native.get("fits", {}).get("sky", {})
    found += [Grid(dict(zip("YX", sky["arcsec"], strict=True)), "arcsec")] if "arcsec" in sky else []
    return [*found, Grid(dict.fromkeys("YX", sky["pixels"]), "pixels")] if "pixels" in sky else found


def laid(psf: Array, own: Page | None, picture: Page) -> Array:
    """With its axes pointing as the picture's do, and its centre on a pixel. `own` is its file."""
    if own is None or psf.ndim > 3:
        return psf
    # Flipping an even length would move the centre, which lies at half of it.
    odd = np.pad(psf, [(0, 1 - size % 2) for size in psf.shape])
    if "fits" in own.native and grids_of(own):  # a telescope's simulator may centre it between pixels
        offsets = np.array(psf.shape) // 2 - ndimage.center_of_mass(psf**2)
        if (halves := (np.abs(offsets - 0.5) < 0.25) & (np.array(psf.shape) % 2 == 0)).any():
            psf = odd = ndimage.shift(odd, halves / 2, order=5, mode="grid-constant").clip(min(psf.min(), 0))
    turned = turned_like(page := Page(odd, "ZYX"[-psf.ndim :], directions=own.directions), picture, "psf")
    return psf if turned is page else turned.pixels


def _ratios(own: list[Grid], image: list[Grid], axes: str) -> tuple[Array, Array, str]:
    """Both files' steps along `axes`, in the first unit that they share; 1 where either is silent."""
    theirs = {"pixels": dict.fromkeys(axes, 1.0)} | {grid.unit: grid.steps for grid in image}
    for steps, unit in own:
        if unit in theirs:
            pairs = [
                (steps[a], theirs[unit][a]) if a in steps and a in theirs[unit] else (1, 1) for a in axes
            ]
            old, new = np.array(pairs, float).T
            return old, old + (new - old) * (np.abs(new / old - 1) > _SAME), unit
    return np.ones(len(axes)), np.ones(len(axes)), "pixels"


def on_grid(choices: list[tuple[Array, list[Grid]]], image: list[Grid]) -> Array:
    """Of the same PSF on several grids, the first that is on the image's; or else the first, resampled."""
    first = choices[0][0]
    axes = "ZYX"[-first.ndim :]
    stated = [(psf, *_ratios(own, image, axes)) for psf, own in choices if psf.ndim == first.ndim]
    psf, old, new, unit = next(
        (version for version in stated if np.array_equal(version[1], version[2])), stated[0]
    )
    if psf is not first:
        logging.getLogger("eahr_ops").warning("The psf is the extension that has the image's pixel size.")
    if not (differing := np.flatnonzero((old != new) & (np.array(psf.shape[-len(axes) :]) > 1))).size:
        return psf
    change = ", ".join(f"{axes[at].lower()} from {old[at]:.3g} to {new[at]:.3g}" for at in differing)
    if Note.of(psf).fields or psf.ndim > 3 or np.abs(np.log(new / old)).max() > np.log(_UNLIKELY):
        warn(f"the psf is used as it is, though the steps differ, along {change} {unit}; see --psf-spacing")
        return psf
    logging.getLogger("eahr_ops").warning("The psf is resampled along %s %s.", change, unit)
    return Note.of(psf).on(resample(psf, old.tolist(), new.tolist()))
