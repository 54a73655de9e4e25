"""An edge detector for eahr-ops."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

import eahr_ops


@dataclass(frozen=True)
class LocalRange:
    """Finds edges by the range of the values in a small window."""

    size: int = 3
    gain: float = 20.0

    def __call__(self, image: np.ndarray) -> np.ndarray:
        spread = ndimage.maximum_filter(image, self.size) - ndimage.minimum_filter(image, self.size)
        return 1 / (1 + (self.gain * spread) ** 2)


@eahr_ops.hookimpl
def eahr_edge_detectors() -> dict[str, Callable[..., object]]:
    return {"local-range": LocalRange}
