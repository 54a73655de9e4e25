"""The paper's edge detector, and those that give a direction too."""

from dataclasses import dataclass

import numpy as np

from eahr_ops import Edges, filters, require_positive
from eahr_ops.builtin.preprocessors import CompiledBM3D

# Fitted on tuning/ and on flat, drawn scenes. A blurred edge's place is unsure, and weights that fell far all
# over its width would let it ring. So its slope counts only up to a limit, and it is thinned to its crest.
_STEEPEST, _CREST_WIDTH = 0.05, 0.65
# For its flanks and its crest: the power by which each moves, and the slope that takes, in mean gradients.
_FLANKS, _CREST = (6.0, 5.0), (10.0, 26.0)


@dataclass(frozen=True)
class SmoothedGradient:
    """The paper's detector: E = 1 / (1 + |gain · G ∗ ∇u|²), with a Gaussian G of `width` pixels."""

    width: float = 2.0
    gain: float = 255.0

    def __post_init__(self) -> None:
        require_positive(self, "width", "gain", zero=True)

    def __call__(self, image: np.ndarray) -> np.ndarray:
        return 1 / (1 + self.gain**2 * filters.gradient_squared(filters.smooth(image, self.width)))


@dataclass(frozen=True)
class StructureTensor:
    """E = 1 / (1 + gain² · λ1) and the direction, from the structure tensor over `width` pixels.

    Unless `thin` is off, a strong, straight edge is thinned to its crest. A guide's edges are sharp and free
    of noise already, so there the width is less by default, and nothing is thinned.
    """

    width: float | None = None
    gain: float = 255.0
    thin: bool = True
    mean_gradient: float = 0.015
    is_guide: bool = False

    def __post_init__(self) -> None:
        require_positive(self, "width", "gain", zero=True)
        require_positive(self, "mean_gradient")

    def __call__(self, image: np.ndarray) -> Edges:
        width = (0.5 if self.is_guide else 2.0) if self.width is None else self.width
        strength, normal = filters.principal_direction(slopes := filters.slopes(image), width)
        if self.thin and not self.is_guide:
            strength = self._thinned(strength, normal, np.sum(np.square(slopes), axis=0))
        return Edges(1 / (1 + self.gain**2 * strength), normal)

    def _thinned(self, strength: np.ndarray, normal: np.ndarray, squares: np.ndarray) -> np.ndarray:
        peak = (filters.smooth(squares, _CREST_WIDTH) + 1e-9) / (strength + 1e-9)
        straight = np.sum(normal**2, axis=0) ** 2 * strength
        flanks, crest = (
            power * straight / (strength + (slope * self.mean_gradient) ** 2 + 1e-18)
            for power, slope in (_FLANKS, _CREST)
        )
        return strength / (1 + strength / _STEEPEST**2) * peak ** np.where(peak < 1, flanks, crest)


@dataclass(frozen=True)
class NonLocal(StructureTensor):
    """`tensor` after BM3D, which keeps the edges that repeat along themselves and drops the stairs of TV."""

    level: float = 7.0  # of BM3D, in mean gradients

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(self, "level")

    def __call__(self, image: np.ndarray) -> Edges:
        return super().__call__(
            image if self.is_guide else CompiledBM3D()(image, self.level * self.mean_gradient)
        )
