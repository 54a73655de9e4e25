"""The rules that turn an edge map into weights."""

from dataclasses import dataclass

import numpy as np

from eahr_ops import DEFAULT_BALANCE, require_positive

Weights = tuple[np.ndarray, np.ndarray | None]


@dataclass(frozen=True)
class Constant:
    """The same weights everywhere: no edge adaptivity.

    `tv` and `tikhonov` are 1 and 0.1. If neither is given, the second is left open, to be measured.
    """

    tv: float | None = None
    tikhonov: float | None = None

    def __post_init__(self) -> None:
        require_positive(self, "tv", "tikhonov", zero=True)

    def _times(
        self, share: np.ndarray, tikhonov_share: np.ndarray | None = None, balance: np.ndarray | float = 0
    ) -> Weights:
        if self.tv is None and self.tikhonov is None:
            return share, None if tikhonov_share is None else balance * tikhonov_share
        tv = 1.0 if self.tv is None else self.tv
        tikhonov = DEFAULT_BALANCE if self.tikhonov is None else self.tikhonov
        return tv * share, tikhonov * (share if tikhonov_share is None else tikhonov_share)

    def __call__(self, edges: np.ndarray) -> Weights:
        return self._times(np.ones_like(edges))


@dataclass(frozen=True)
class Binary(Constant):
    """The paper's formula: full weights at edges, where E < threshold, and scaled ones on flat regions.

    The scales are θ1 and θ2. The threshold τ is 0.9 + 0.0034·σ by default, with σ in gray levels.
    """

    tv_scale: float = 0.8
    tikhonov_scale: float = 0.8
    threshold: float | None = None
    noise_level: float = 5.0

    def __post_init__(self) -> None:
        require_positive(self, "tv", "tikhonov", "tv_scale", "tikhonov_scale", "threshold", zero=True)

    def _is_scaled(self, is_edge: np.ndarray) -> np.ndarray:
        return ~is_edge

    def __call__(self, edges: np.ndarray, *, balance: np.ndarray | float = DEFAULT_BALANCE) -> Weights:
        # The formula passes 1 at σ = 29, where every pixel would count as an edge.
        threshold = min(0.9 + 0.0034 * self.noise_level, 0.99) if self.threshold is None else self.threshold
        scaled = self._is_scaled(edges < threshold).astype(edges.dtype)
        own = None if self.tikhonov_scale == self.tv_scale else 1 + (self.tikhonov_scale - 1) * scaled
        return self._times(1 + (self.tv_scale - 1) * scaled, own, balance)


@dataclass(frozen=True)
class Prose(Binary):
    """The paper's prose: scaled weights at edges, so that they are smoothed less."""

    def _is_scaled(self, is_edge: np.ndarray) -> np.ndarray:
        return is_edge


@dataclass(frozen=True)
class Continuous(Constant):
    """Weights that fall smoothly with E, to `floor` times their size at the strongest edges."""

    floor: float = 0.7

    def __post_init__(self) -> None:
        require_positive(self, "tv", "tikhonov", "floor", zero=True)

    def __call__(self, edges: np.ndarray) -> Weights:
        share = self.floor + (1 - self.floor) * np.sqrt(edges)
        return self._times(share)


@dataclass(frozen=True)
class InverseSlope(Constant):
    """Weights that fall as one over the slope, beyond `scale` gray levels a pixel."""

    scale: float = 5.5

    def __post_init__(self) -> None:
        require_positive(self, "tv", "tikhonov", zero=True)
        require_positive(self, "scale")

    def __call__(self, edges: np.ndarray) -> Weights:
        # In the paper's formula 1/E − 1 is the square of the slope in gray levels.
        scaled = self.scale**2 * edges
        return self._times(np.sqrt(scaled / (scaled + np.maximum(1 - edges, 0))))
