"""The built-in PSF estimator."""

from dataclasses import dataclass

from eahr_ops._types import Array
from eahr_ops.blind.proposals import SHAPES, Scope
from eahr_ops.blind.search import search
from eahr_ops.blind.view import View


@dataclass(frozen=True)
class SharpEdges:
    """A free kernel from sharp edges, or a Gaussian, disk or motion if that explains the picture better."""

    shape: str = "any"

    def __post_init__(self) -> None:
        if self.shape not in SHAPES:
            raise ValueError(f"shape must be one of {', '.join(SHAPES)}; got {self.shape!r}")

    def __call__(self, image: Array, size: int) -> Array:
        return search([[View.of(image)]], Scope(size, 2 * size - 3, self.shape)).candidate.kernel
