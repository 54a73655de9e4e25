"""Coarse to fine, a sharp-edged latent picture in turn with the kernel.

The family is that of Cho and Lee (2009), Xu, Zheng and Jia (2013), and Pan et al. (2014).
"""

import math

import numpy as np
from scipy import ndimage
from scipy.fft import next_fast_len

from eahr_ops._compute import filters
from eahr_ops._types import Array
from eahr_ops.blind.kernel_fit import KernelFit, centred, delta, pruned, resized
from eahr_ops.engine import LeastSquares, Problem, Step, Term, spadmm
from eahr_ops.operators import Blur, Gradient
from eahr_ops.proximal import TruncatedQuadratic

_ZOOM = math.sqrt(2)  # between levels
_ROUNDS = 8  # at each level
_CONTRAST = 0.25  # the standard deviation for which the costs below hold
_COARSE_COST, _FINE_COST, _LAST_COST = 4e-3, 1e-3, 3e-4  # of one edge pixel


class Level:
    """The blurred picture at one scale, on a periodic grid whose margin follows the latent picture."""

    def __init__(self, image: Array, size: int) -> None:
        self.size = size
        self._image, self._frame = image, tuple(map(slice, image.shape))
        grid = tuple(next_fast_len(length + size + 1, real=True) for length in image.shape)
        self._data = filters.wrap_smoothly(image, grid)
        self._gradient = Gradient(grid)
        self._inside = np.zeros(grid, np.float32)
        self._inside[tuple(slice(size // 4, length - 1 - size // 4) for length in image.shape)] = 1

    def latent(self, kernel: Array, cost: float) -> Array:
        """Minimise ‖k ∗ u − f‖² + cost · (the number of pixels where ∇u is not zero)."""
        blur, stiffness = Blur(kernel, self._data.shape), 1e6
        count = TruncatedQuadratic(stiffness, math.sqrt(cost / stiffness))
        edges = Term(count, self._gradient, penalty=2 * cost)

        def tighten(step: Step) -> None:
            edges.penalty = 2 * cost * 2**step.number

        # With next to no dual step this is half-quadratic splitting, which suits a term that is not convex.
        latent = spadmm(
            Problem(LeastSquares(blur, self._data), edges),
            initial=self._data,
            dual_step=1e-3,
            reweight=tighten,
            stop=lambda step: (edges.penalty or 0) > 30,
        ).estimate
        self._data = blur.matvec(latent.ravel()).reshape(latent.shape)
        self._data[self._frame] = self._image
        return latent

    def improve(self, kernel: Array, cost: float, cut: float) -> Array:
        """One round: the latent picture for `kernel`, then the kernel for that picture."""
        latent = self.latent(kernel, cost)
        sharp, blurred = (
            self._gradient.matvec(one.ravel()).reshape(2, *one.shape) for one in (latent, self._data)
        )
        fitted = KernelFit(sharp * self._inside, blurred, self.size).solve(kernel, ridge=0.02)
        return centred(pruned(fitted, cut))


def _shrunk(image: Array, zoom: float) -> Array:
    if zoom == 1:
        return image
    smooth = ndimage.gaussian_filter(image, 0.5 * math.sqrt(zoom**-2 - 1), mode="nearest")
    return ndimage.zoom(smooth, zoom, order=1, mode="nearest", grid_mode=True)


def free_form(image: Array, size: int) -> Array:
    """A kernel of any shape, for a float32 picture."""
    image = image * np.float32(_CONTRAST / image.std())
    levels = max(math.ceil(math.log(size / 5, _ZOOM)), 0)
    kernel = delta(3)
    costs = np.geomspace(_COARSE_COST, _FINE_COST, levels + 1)
    for depth, cost in zip(range(levels, -1, -1), costs, strict=True):
        zoom = _ZOOM**-depth
        level = Level(_shrunk(image, zoom), math.ceil(size * zoom) | 1)
        kernel = resized(kernel, level.size, _ZOOM)
        for _ in range(_ROUNDS):
            kernel = level.improve(kernel, cost, cut=0.05)
    for cost in np.geomspace(_FINE_COST, _LAST_COST, _ROUNDS):
        kernel = level.improve(kernel, cost, cut=0.02)
    return kernel
