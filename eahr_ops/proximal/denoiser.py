"""Plug-and-play priors."""

from collections.abc import Callable, Sequence

import numpy as np

from eahr_ops._compute import arrays
from eahr_ops._types import AnyArray, Array
from eahr_ops.proximal.base import BufferedProx, checked_weight
from eahr_ops.proximal.layout import layout_of


class Denoiser(BufferedProx):
    """A denoiser in the place of a prox, called at the level ``sqrt(weight · tau)``.

    In the engine tau is 1 / penalty, so a rising penalty gives a falling level. Without one, the
    engine takes 4% of the data's weight, and keeps it. A denoiser has no objective value: calling this
    object gives 0.

    Parameters
    ----------
    denoise
        ``denoise(image, sigma)``, such as any preprocessor.
    shape
        The shape in which `denoise` gets the image.
    weight
        The weight of the implied prior.
    """

    depends_on_penalty = True  # so the engine must not adapt it
    is_portable = False

    def __init__(
        self, denoise: Callable[[Array, float], Array], shape: Sequence[int], weight: float = 1.0
    ) -> None:
        super().__init__()
        if not callable(denoise):
            raise TypeError(
                f"denoise must be callable, as denoise(image, sigma); got {type(denoise).__name__}"
            )
        checked_weight(weight, "weight")
        self.denoise, self.shape, self.weight = denoise, tuple(shape), weight

    def __call__(self, x: Array) -> float:
        return 0.0

    def apply_prox(self, values: AnyArray, tau: float) -> AnyArray:
        layout_of(values).require("Denoiser", self.shape)
        denoised = arrays.as_array(
            self.denoise(arrays.reshape(values, self.shape), (self.weight * tau) ** 0.5)
        )
        if denoised.shape != self.shape:
            raise ValueError(f"denoise returned shape {denoised.shape} for an image of shape {self.shape}")
        if not np.can_cast(
            given := arrays.dtype_of(denoised), wanted := arrays.dtype_of(values), "same_kind"
        ):
            raise TypeError(f"denoise returned {given} values for an image of {wanted}")
        return arrays.reshape(denoised, values.shape)
