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

P = dict(l0=4e-3, l1=1e-3, lf=3e-4, n=5, nf=8, ridge=.02, cut=.05, cutf=.02, sp=0., grow=2., top=1., ds=1e-3, zoom=2**.5, b0=2., sal=0., rf=.01,con=.25,q=0,r=0,an=0)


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
        edges = Term(count, self._gradient, penalty=P['b0'] * cost)

        def tighten(step: Step) -> None:
            edges.penalty = P['b0'] * cost * P['grow']**step.number

        # With next to no dual step this is half-quadratic splitting, which suits a term that is not convex.
        latent = spadmm(
            Problem(LeastSquares(blur, self._data), edges),
            initial=self._data,
            dual_step=P['ds'],
            reweight=tighten,
            stop=lambda step: (edges.penalty or 0) > P['top']*10,
        ).estimate
        self._data = blur.matvec(latent.ravel()).reshape(latent.shape)
        self._data[self._frame] = self._image
        return latent

    def fit(self, latent: Array) -> KernelFit:
        sharp, blurred = (self._gradient.matvec(one.ravel()).reshape(2, *one.shape) for one in (latent, self._data))
        if P['sal']:
            m=np.hypot(*sharp); sharp=sharp*(m>P['sal'])
        if P['q']:
            m=np.hypot(*sharp)*self._inside
            if P['r']:
                a=np.hypot(*(ndimage.uniform_filter(c,P['r']) for c in sharp));m=m*a/(ndimage.uniform_filter(m,P['r'])+1e-3)
            n=min(int(P['q']*self.size*m.size**.5),m.size//2)
            ang=(np.arctan2(*sharp)%np.pi*4/np.pi+.5).astype(int)%4
            t=min(np.partition((m*(ang==i)).ravel(),-n)[-n] for i in range(4)) if P['an'] else np.partition(m.ravel(),-n)[-n]
            sharp=sharp*(m>t)
        return KernelFit(sharp * self._inside, blurred, self.size)


def _shrunk(image: Array, zoom: float) -> Array:
    if zoom == 1:
        return image
    smooth = ndimage.gaussian_filter(image, 0.5 * math.sqrt(zoom**-2 - 1), mode="nearest")
    return ndimage.zoom(smooth, zoom, order=1, mode="nearest", grid_mode=True)


def free_form(image: Array, size: int) -> Array:
    """A kernel of any shape, for a float32 picture."""
    image = image * np.float32(P['con'] / image.std())
    levels = max(math.ceil(math.log(size / 5, P['zoom'])), 0)
    kernel = delta(3)
    costs = np.geomspace(P['l0'], P['l1'], levels + 1)
    for depth, cost in zip(range(levels, -1, -1), costs, strict=True):
        zoom = P['zoom'] ** -depth
        level = Level(_shrunk(image, zoom), math.ceil(size * zoom) | 1)
        kernel = resized(kernel, level.size, P['zoom'])
        for _ in range(P['n']):
            kernel = centred(pruned(level.fit(level.latent(kernel, cost)).solve(kernel, P['ridge'], P['sp']), P['cut']))
    for cost in np.geomspace(P['l1'], P['lf'], P['nf']):
        kernel = centred(pruned(level.fit(level.latent(kernel, cost)).solve(kernel, P['rf'], P['sp']), P['cutf']))
    return kernel
