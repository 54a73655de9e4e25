"""Our estimate for one region: propose widely, and keep what scores best."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

from eahr_ops._compute import threads
from eahr_ops._types import Array
from eahr_ops.calibration.blind.coarse_to_fine import finished, initial_kernel
from eahr_ops.calibration.blind.kernel_fit import centred, cropped_to_support, pruned
from eahr_ops.calibration.blind.score import NO_BLUR, Finding, PsfEstimate, Scorer, best_of
from eahr_ops.calibration.blind.shapes import FITTERS, reach_of
from eahr_ops.calibration.blind.view import View
from eahr_ops.calibration.defects import plateaus

SHAPES = ("any", "free", *FITTERS)
# Kernel sizes, all of which are tried: too small a size finds part of a shake, and too large one often fails.
_WINDOWS = (101, 65, 41, 25)
_SMALL, _LARGE = 300, 450  # the sides of the crops for every candidate, and for the best


def propose(view: View, size: int, shape: str, progress: Callable[[float], None]) -> PsfEstimate:
    """`size` is that of the widest free kernel. A fixed `shape` is found even where it is not proven."""
    scorer, reach, done = Scorer(view), reach_of(size, view.image.shape), itertools.count(1)
    windows = (
        [size, *(window for window in _WINDOWS if window < 0.85 * size)] if shape in ("any", "free") else []
    )

    def scored(psf: Array, name: str | None = None) -> Finding:
        return Finding(scorer.score(estimate := PsfEstimate(psf, name, shape == "any")), estimate)

    def improved(psf: Array, side: int = _LARGE) -> Finding:
        found = scored(finished(view, psf, size, side))
        progress(next(done) / (len(windows) + 3))
        return found

    def from_scratch(window: int) -> Finding:
        return improved(initial_kernel(view.busiest(max(_SMALL, 7 * window)), window), _SMALL)

    shapes = [fit(scorer.likelihood, reach) for name, fit in FITTERS.items() if shape in ("any", name)]
    best = best_of(
        [*threads.each(from_scratch, windows), *(scored(shape.psf, shape.name) for shape in shapes)]
    )
    if best.estimate.name is not None or best.score < 0:
        return best.estimate
    # Once more, and also without its haze, which is often an echo of the scene.
    thin = cropped_to_support(centred(pruned(best.estimate.psf, 0.3)))
    best = best_of([best, *threads.each(improved, [best.estimate.psf, thin]), scored(thin)])
    polished = scored(finished(view, best.estimate.psf, size, _LARGE, is_fine=True))  # can overfit noise
    return (polished if polished.score > max(0.8 * best.score, NO_BLUR) else best).estimate


@dataclass(frozen=True)
class SharpEdges:
    """A free kernel from sharp edges, or a Gaussian, disk or motion if that explains the picture better."""

    shape: str = "any"

    def __post_init__(self) -> None:
        if self.shape not in SHAPES:
            raise ValueError(f"shape must be one of {', '.join(SHAPES)}; got {self.shape!r}")

    def __call__(
        self,
        image: Array,
        size: int,
        *,
        is_saturated: Array | None = None,
        progress: Callable[[float], None] = lambda share: None,
    ) -> PsfEstimate:
        clipped = plateaus.clipped_in_any_channel(image[None]) if is_saturated is None else is_saturated
        return propose(View.of(image, clipped).without_lamps(), size, self.shape, progress)
