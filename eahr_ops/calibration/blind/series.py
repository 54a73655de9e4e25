"""Which frames of a series have another blur than the first that was searched, as in a burst."""

from collections.abc import Iterable, Iterator

import numpy as np

from eahr_ops._types import Shape
from eahr_ops.calibration.blind.regions import Region
from eahr_ops.calibration.blind.score import Scorer
from eahr_ops.calibration.blind.search import SearchResult, search
from eahr_ops.calibration.blind.sharpness import sharpness
from eahr_ops.hooks.stages import Stage

_SHORTFALL = 0.25  # a frame is searched if the shared kernel's score falls by more than this share
_BETTER = 1.1  # a frame's own kernel has to score this much better, or a steady blur would flicker


def differing(
    estimator: Stage,
    shared: SearchResult,
    own: list[Region],
    frames: Iterable[tuple[Shape, list[Region]]],
    size: int,
) -> Iterator[tuple[Shape, SearchResult, list[Region]]]:
    """The frames that `shared` does not explain, each with its answer. `own` is where that one was found."""
    white, usual = shared.white_level, None
    for position, regions in frames:
        if not regions:  # it is featureless
            continue
        if shared.is_sharp:
            if sharpness([region.view(white) for region in regions]) == "blurred":
                answer = search(estimator, regions, [white], size)
                if not answer.is_sharp:
                    yield position, answer, regions
            continue
        usual = Scorer(own[0].view(white)).score(shared.estimate) if usual is None else usual
        score = (scorer := Scorer(regions[0].view(white))).score(shared.estimate)
        if score >= usual - _SHORTFALL * abs(usual):
            continue
        answer = search(estimator, regions, [white], size)
        is_same = np.array_equal(answer.estimate.psf, shared.estimate.psf)
        if not is_same and (score <= 0 or scorer.score(answer.estimate) > _BETTER * score):
            yield position, answer, regions
