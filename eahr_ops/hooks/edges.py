"""The edges that a model goes by: those of its estimate, and of a guide as far as that is trusted."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eahr_ops._compute import arrays, structure
from eahr_ops._types import AnyArray, Array
from eahr_ops.hooks.stages import Edges, Stage

OWN_WIDTH, GUIDE_WIDTH = 2.0, 0.5  # pixels, of the structure tensor for a detector that gives no direction


def find_edges(
    detector: Callable[[Array], Any],
    image: AnyArray,
    spacing: Sequence[float] | None,
    width: float = OWN_WIDTH,
    **offers: Any,
) -> Edges:
    """The detector's map, with its own direction or else the structure tensor's."""
    stage: Any = (
        detector if hasattr(detector, "edges") else Stage("edge_detector", "the edge detector", detector)
    )
    if arrays.is_foreign(image):
        if getattr(getattr(stage, "function", None), "is_portable", False) and spacing is None:
            return stage.run(image, **offers)  # unchecked, so that the device is not stalled
        on_host = {name: arrays.to_host(offer) for name, offer in offers.items()}
        found = find_edges(stage, arrays.to_host(image), spacing, width, **on_host)
        return Edges(*(arrays.like(part, image) for part in found))
    found = stage.edges(image, **offers)
    if found.normal is None:
        return Edges(found.map, structure.principal_direction(structure.slopes(image, spacing), width)[1])
    if spacing is None or isinstance(detector, GuidedDetector):
        return found
    # A detector counts in samples, and the model's gradient in distances.
    turned = found.normal / np.reshape(spacing, (-1, *[1] * image.ndim)).astype(image.dtype)
    before, after = (np.sqrt(np.sum(vectors**2, axis=0)) for vectors in (found.normal, turned))
    return Edges(found.map, turned * (before / (after + 1e-20)))


@dataclass(frozen=True, eq=False)
class GuidedDetector:
    """It stands in for the `detector`. `trust` is the share, from 0 to 1, of the guide's edges."""

    detector: Stage
    of_guide: Edges
    trust: Array
    spacing: Sequence[float] | None

    def __call__(self, image: Array) -> Array:
        return self._map(self.detector(image))

    def _map(self, own: Array) -> Array:
        return self.of_guide.map**self.trust * own ** (1 - self.trust)

    def edges(self, image: Array, **offers: Any) -> Edges:
        own, (_, guided) = find_edges(self.detector, image, self.spacing, **offers), self.of_guide
        assert own.normal is not None and guided is not None
        side = np.copysign(1 - self.trust, np.sum(own.normal * guided, axis=0))  # a normal has no sign
        return Edges(self._map(own.map), self.trust * guided + side * own.normal)
