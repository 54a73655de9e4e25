"""The parametric kernels with the best evidence."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import ndimage, optimize

from eahr_ops._types import Array
from eahr_ops.blind.evidence import Evidence
from eahr_ops.optics import shapes


def _gaussian(limit: int, std: float) -> Array:
    return shapes.gaussian(min(2 * math.ceil(3.5 * std) + 1, limit), std)


def _refined(make: Callable[[float], Array], guesses: Array, evidence: Evidence) -> float:
    at = int(np.argmin([evidence.cost(make(guess)) for guess in guesses]))
    bounds = guesses[max(at - 1, 0)], guesses[min(at + 1, len(guesses) - 1)]
    options = {"maxiter": 6}
    return float(optimize.minimize_scalar(lambda x: evidence.cost(make(x)), bounds=bounds, options=options).x)


def fitted_shapes(kernel: Array, evidence: Evidence) -> dict[str, Array]:
    """The Gaussian, the disk and the straight motion that fit best. The motion starts from `kernel`."""
    offsets = np.indices(kernel.shape) - np.reshape(ndimage.center_of_mass(kernel), (2, 1, 1))
    spreads, directions = np.linalg.eigh(np.einsum("yx,iyx,jyx->ij", kernel, offsets, offsets))
    limit = (2 * len(kernel) - 3) | 1  # past the window, so that too small a one shows
    std = _refined(partial(_gaussian, limit), np.geomspace(0.3, len(kernel) / 3, 11), evidence)
    radius = _refined(shapes.disk, np.geomspace(0.7, limit / 2, 44), evidence)
    length = min(max(math.sqrt(12 * max(spreads[1], 0)), 2), limit - 1)
    angle = math.degrees(math.atan2(-directions[0, 1], directions[1, 1]))
    for scale in (1, 0.3):
        angle = _refined(partial(shapes.motion, length), angle + scale * np.linspace(-12, 12, 5), evidence)
        lengths = np.minimum(length * np.geomspace(0.7, 1.3, 9) ** scale, limit - 1)
        length = _refined(partial(shapes.motion, angle=angle), lengths, evidence)
    return {
        "gaussian": _gaussian(limit, std),
        "disk": shapes.disk(radius),
        "motion": shapes.motion(length, angle),
    }
