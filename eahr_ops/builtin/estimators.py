"""The built-in PSF estimator."""

from dataclasses import dataclass

import numpy as np

from eahr_ops._types import Array
from eahr_ops.blind.alternation import free_form
from eahr_ops.blind.evidence import Evidence
from eahr_ops.blind.kernel_fit import delta, radius
from eahr_ops.blind.shapes import fitted_shapes

_SHAPES = ("any", "free", "gaussian", "disk", "motion")
# In the evidence's units. A free kernel can also fit the scene's own pattern, so it has more to prove.
_FREE_HANDICAP, _FREE_NEEDS, _SHAPE_NEEDS = 0.012, 0.06, 0.025
_ECHO_PEAK = 0.21  # one tap this strong is a sharp picture, and the rest are echoes of its stripes
_SHARP_RADIUS = 1.15  # pixels; every lens is this soft


@dataclass(frozen=True)
class SharpEdges:
    """A free kernel from sharp edges, or a Gaussian, disk or motion if that explains the spectrum better."""

    shape: str = "any"

    def __post_init__(self) -> None:
        if self.shape not in _SHAPES:
            raise ValueError(f"shape must be one of {', '.join(_SHAPES)}; got {self.shape!r}")

    def __call__(self, image: Array, size: int) -> Array:
        kernels = {"free": free_form(image.astype(np.float32), size)}
        if self.shape == "free":
            return kernels["free"]
        evidence = Evidence(image)
        kernels.update(fitted_shapes(kernels["free"], evidence))
        if self.shape != "any":
            return kernels[self.shape]
        if kernels["free"].max() > _ECHO_PEAK:
            del kernels["free"]
        if_sharp = evidence.cost(delta(1))
        gains = {name: if_sharp - evidence.cost(kernel) for name, kernel in kernels.items()}
        best = max(gains, key=lambda name: gains[name] - _FREE_HANDICAP * (name == "free"))
        is_proven = gains[best] > (_FREE_NEEDS if best == "free" else _SHAPE_NEEDS)
        return kernels[best] if is_proven and radius(kernels[best]) > _SHARP_RADIUS else delta(size)
