"""Plug-and-play priors."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from eahr_ops._types import Array
from eahr_ops.proximal.base import BufferedProx


class Denoiser(BufferedProx):
    """A denoiser in the place of a prox, called at the level ``sqrt(weight · tau)``.

    In the engine tau is 1 / penalty, so a rising penalty gives a falling level. A denoiser has no
    objective value: calling this object gives 0.

    Parameters
    ----------
    denoise
        ``denoise(image, sigma)``, such as any preprocessor.
    shape
        The shape in which `denoise` gets the image.
    weight
        The weight of the implied prior.
    """

    def __init__(
        self, denoise: Callable[[Array, float], Array], shape: Sequence[int], weight: float = 1.0
    ) -> None:
        super().__init__()
        self.denoise, self.shape, self.weight = denoise, tuple(shape), weight

    def __call__(self, x: Array) -> float:
        return 0.0

    def prox_into(self, values: Array, tau: float, out: Array) -> None:
        denoised = self.denoise(values.reshape(self.shape), math.sqrt(self.weight * tau))
        if np.shape(denoised) != self.shape:
            raise ValueError(
                f"denoise returned shape {np.shape(denoised)} for an image of shape {self.shape}"
            )
        out.reshape(self.shape)[...] = denoised
