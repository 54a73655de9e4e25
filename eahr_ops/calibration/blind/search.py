"""Running a PSF estimator on each region under each gamma curve, and choosing the best answer."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import NamedTuple

import numpy as np

from eahr_ops._compute import threads
from eahr_ops.calibration.blind.kernel_fit import delta
from eahr_ops.calibration.blind.regions import Region
from eahr_ops.calibration.blind.score import NO_BLUR, Finding, PsfEstimate, Scorer, best_of
from eahr_ops.calibration.blind.sharpness import sharpness
from eahr_ops.hooks.stages import Stage, StageError

_OTHER_CURVE = 1.2  # a plain shape must score this many times better under the less likely gamma
_watcher: ContextVar[Callable[[float], None]] = ContextVar("eahr_ops_search", default=lambda share: None)


class SearchResult(NamedTuple):
    estimate: PsfEstimate
    white_level: float | None  # of the sRGB curve that has to be undone for it to fit
    may_be_pattern: bool = False
    has_evidence: bool = False  # of a blur, though the best kernel was turned down
    is_blurred_all_over: bool = False
    refused: PsfEstimate | None = None  # the best kernel, if it was turned down

    @property
    def is_sharp(self) -> bool:
        return bool(np.count_nonzero(self.estimate.psf) == 1)


@contextmanager
def watched(watcher: Callable[[float], None]) -> Iterator[None]:
    """A search in this block tells `watcher` the share of it that is done."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def run_estimator(
    estimator: Stage, region: Region, white: float | None, size: int, progress: Callable[[float], None]
) -> PsfEstimate:
    answer = estimator.run(region.picture(white), size, is_saturated=region.clipped.copy(), progress=progress)
    found = answer if isinstance(answer, PsfEstimate) else PsfEstimate(answer)
    if (psf := estimator.checked(found.psf, None).astype(float)).ndim != 2 or not psf.sum() > 0:
        raise StageError(f"{estimator.label} must return a 2-D array with a positive sum")
    return found._replace(psf=psf / psf.sum())


def search(
    estimator: Stage, regions: Sequence[Region], whites: Sequence[float | None], size: int
) -> SearchResult:
    """`whites` lists the gamma curves to try, likelier first. A PSF of one pixel means "no blur"."""
    curves, watcher = range(len(whites)), _watcher.get()
    scorers = list(threads.each(lambda white: [Scorer(region.view(white)) for region in regions], whites))
    shares = np.zeros((len(whites), len(regions)))
    findings: list[list[Finding]] = [[] for _ in curves]

    def tell(place: tuple[int, int], share: float) -> None:
        shares[place] = min(max(share, shares[place]), 1)
        watcher(float(shares.mean()))

    def proposed(place: tuple[int, int]) -> Finding:
        """Estimate on one region and score on all. The worst negative score is added as a penalty."""
        curve, at = place
        found = run_estimator(estimator, regions[at], whites[curve], size, partial(tell, place))
        tell(place, 1)
        if (own := scorers[curve][at].score(found)) <= 0:
            return Finding(own, found)
        scores = [own if scorer is scorers[curve][at] else scorer.score(found) for scorer in scorers[curve]]
        return Finding(float(np.mean(scores)) + min(*scores, 0), found)

    for first in range(0, len(regions), 2):  # in pairs, until a blur is plain
        places = [(curve, at) for at in range(len(regions))[first : first + 2] for curve in curves]
        for (curve, _), finding in zip(places, threads.each(proposed, places), strict=True):
            findings[curve].append(finding)
        if max(best_of(some).score for some in findings) > 2 * NO_BLUR:
            break
    watcher(1.0)
    winners = list(map(best_of, findings))
    curve = _better_curve(winners, scorers) if len(whites) > 1 else 0
    # `_judged` raises its threshold if the image has sharp edges.
    is_blurred = sharpness([region.view(whites[-1]) for region in regions]) == "blurred"
    return _judged(winners[curve], scorers[curve], whites[curve], is_blurred)


def _better_curve(winners: Sequence[Finding], scorers: Sequence[Sequence[Scorer]]) -> int:
    """The gamma under which both winning kernels score better; if they disagree, that of the best one."""

    def standing(finding: Finding, curve: int, score: float) -> float:
        return score / (_OTHER_CURVE if curve and finding.estimate.name else 1)

    def preferred(own: int) -> int:
        winner, other = winners[own], 1 - own
        there = float(np.mean([scorer.score(winner.estimate) for scorer in scorers[other]]))
        return other if standing(winner, other, there) > standing(winner, own, winner.score) else own

    first, second = threads.each(preferred, [0, 1])
    if first == second and winners[first].score > NO_BLUR:
        return first
    return int(np.argmax([standing(winner, curve, winner.score) for curve, winner in enumerate(winners)]))


def _judged(best: Finding, scorers: Sequence[Scorer], white: float | None, is_blurred: bool) -> SearchResult:
    has_patterns = all(scorer.has_patterns for scorer in scorers)
    may_be_pattern = has_patterns and best.estimate.name is None
    threshold = NO_BLUR if is_blurred else np.inf if may_be_pattern else 2 * NO_BLUR
    if best.score > threshold or not best.estimate.is_tentative:
        return SearchResult(best.estimate, white, may_be_pattern, is_blurred_all_over=is_blurred)
    is_likely = min(scorer.spectral_gain(best.estimate) for scorer in scorers) > NO_BLUR
    has_evidence = is_likely and best.score > -np.inf and not has_patterns
    return SearchResult(PsfEstimate(delta(1)), white, False, has_evidence, refused=best.estimate)
