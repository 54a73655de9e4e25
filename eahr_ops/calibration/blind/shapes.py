"""The parametric kernels with the best evidence. Their spectra are formulas, so a search needs no FFT."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from eahr_ops._types import Array
from eahr_ops.calibration.blind.likelihood import Likelihood
from eahr_ops.calibration.blind.score import PsfEstimate
from eahr_ops.psf import shapes

WIDEST = 151  # pixels, of the blur that is searched for where the user gives no size


def reach_of(size: int, shape: tuple[int, ...]) -> int:
    """The largest parametric kernel. It may exceed the window, which then proves too small."""
    return min(2 * size - 3, max(size, WIDEST), min(shape) - 3)


def _likeliest(
    mtf_squared: Callable[[float], Array], guesses: Array, likelihood: Likelihood, steps: int = 4
) -> float:
    def best(values: Array) -> int:
        return int(np.argmin([likelihood.fit(mtf_squared(value), steps, waves=2).cost for value in values]))

    at = best(guesses)
    finer = np.linspace(guesses[max(at - 1, 0)], guesses[min(at + 1, len(guesses) - 1)], 7)
    return float(finer[best(finer)])


def gaussian(likelihood: Likelihood, reach: int) -> PsfEstimate:
    return named_gaussian(gaussian_width(likelihood, min(max(reach / 7, 1), 8)))


def gaussian_width(likelihood: Likelihood, most: float) -> float:
    return round(_likeliest(likelihood.of_gaussian, np.geomspace(0.5, most, 10), likelihood, 6), 2)


def named_gaussian(std: float) -> PsfEstimate:
    size = 2 * math.ceil(3.5 * std) + 1
    return PsfEstimate(shapes.gaussian(size, std), f"gaussian:{size},{std:g}")


def disk(likelihood: Likelihood, reach: int) -> PsfEstimate:
    radii = np.geomspace(1, min(max(reach / 2 - 1, 2), 33), 64)
    radius = round(_likeliest(likelihood.of_disk, radii, likelihood), 2)
    return PsfEstimate(shapes.disk(radius), f"disk:{radius:g}")


def motion(likelihood: Likelihood, reach: int) -> PsfEstimate:
    length, angle = likelihood.deepest_echo(reach - 2)
    steps = np.linspace(-1, 1, 5)
    for _ in range(2):
        angle = _likeliest(partial(likelihood.of_motion, length), angle + 60 * steps / length, likelihood)
        length = _likeliest(partial(likelihood.of_motion, angle=angle), length + 1.2 * steps, likelihood)
    length, angle = round(length, 1), round(angle % 180, 1)
    return PsfEstimate(shapes.motion(length, angle), f"motion:{length:g},{angle:g}")


# Each fits its shape, up to `reach` pixels across.
FITTERS = {"gaussian": gaussian, "disk": disk, "motion": motion}
