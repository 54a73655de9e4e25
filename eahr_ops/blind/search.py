"""Propose widely, and keep what the judge likes best."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eahr_ops._compute import threads
from eahr_ops.blind.alternation import FINE, STEADY, Schedule, alternate
from eahr_ops.blind.judge import NO_BLUR, Candidate, Judge
from eahr_ops.blind.kernel_fit import centred, delta, pruned, radius, snug
from eahr_ops.blind.shapes import FITTERS
from eahr_ops.blind.sharpness import sharpness
from eahr_ops.blind.sketch import sketch
from eahr_ops.blind.view import View

SHAPES = ("any", "free", *FITTERS)
_WINDOWS = (101, 67, 43, 27, 17)  # a sketch fails in one that is too small, and often in one far too large
_USUAL = (43, 27)  # these come first, and a score that is plain spares the others
_PLAIN = 4 * NO_BLUR
_FINISHED = 2  # of the sketches, each time
_SHARP_RADIUS = 1.15  # pixels; every lens is this soft
_OTHER_TONE = 1.2  # how much likelier it has to make the spectrum


class Finding(NamedTuple):
    score: float
    candidate: Candidate


class Answer(NamedTuple):
    candidate: Candidate
    tone: int  # the number of the curve under which it fits
    may_be_pattern: bool
    would_ring: bool  # the spectrum speaks for a blur, but the best kernel was turned down


def search(tones: Sequence[Sequence[View]], size: int, reach: int, shape: str) -> Answer:
    """The blur that some regions share, or a single pixel.

    `tones` holds the regions under each curve, the likelier first. Free kernels are up to `size` pixels wide,
    and plain shapes up to `reach`. A `shape` other than "any" is found even where it is not proven.
    """
    judges = list(threads.each(Judge, tones[0]))
    windows = [size, *(one for one in _WINDOWS if one < 0.85 * size)] if shape in ("any", "free") else []
    best, tone = _shared(tones[0], judges, windows, size, reach, shape), 0
    if len(tones) > 1:
        others = list(threads.each(Judge, tones[1]))
        if _fits_better(others, judges, best.candidate, reach):
            width = 1.2 * max(best.candidate.kernel.shape)  # which tells the one window worth another sketch
            fitting = min((one for one in windows if one >= width), default=size)
            rival = _shared(tones[1], others, [fitting] if windows else [], size, reach, shape)
            best, tone = (rival, 1) if rival.score > best.score else (best, 0)
    has_patterns = all(one.has_patterns for one in judges)
    may_be_pattern = has_patterns and best.candidate.name is None
    # Sharp edges are evidence too. They ask for more against them, and are believed before a pattern.
    bar = NO_BLUR if sharpness(tones[-1]) == "blurred" else np.inf if may_be_pattern else 2 * NO_BLUR
    if best.score > bar or shape != "any":
        return Answer(best.candidate, tone, may_be_pattern, False)
    is_likely = (
        np.isfinite(best.score) and min(one.likelihood(best.candidate) for one in judges) > 1.5 * NO_BLUR
    )
    return Answer(Candidate(delta(1)), tone, False, bool(is_likely) and not has_patterns)


def _fits_better(others: Sequence[Judge], judges: Sequence[Judge], best: Candidate, reach: int) -> bool:
    """Whether the other tone curve is worth a search. The wrong one fills the zeros of a disk or a motion."""

    def likelihood(some: Sequence[Judge], one: Candidate) -> float:
        return float(np.mean([judge.likelihood(one) for judge in some]))

    first = likelihood(judges, best)
    shapes = threads.each(lambda name: FITTERS[name](others[0].evidence, reach), ["disk", "motion"])
    # A free kernel was fitted under the first curve, which gives that a start.
    return any(
        likelihood(others, one) > max(first * (_OTHER_TONE if one.name else 1), NO_BLUR)
        for one in (best, *shapes)
    )


def _shared(
    views: Sequence[View], judges: Sequence[Judge], windows: list[int], size: int, reach: int, shape: str
) -> Finding:
    """The regions propose in pairs until a blur is plain, and all judge. Harm to one counts in full."""

    def overall(one: Finding) -> Finding:
        scores = [judge.score(one.candidate) for judge in judges]
        return Finding(float(np.mean(scores)) + min(*scores, 0), one.candidate)

    def proposed(at: int) -> Finding:
        own = _in_region(views[at], judges[at], windows, size, reach, shape)
        return overall(own) if len(views) > 1 and own.score > 0 else own

    found: list[Finding] = []
    for first in range(0, len(views), 2):
        found += threads.each(proposed, range(len(views))[first : first + 2])
        if _best(found).score > 2 * NO_BLUR:
            break
    return _best(found)


def _in_region(view: View, judge: Judge, windows: list[int], size: int, reach: int, shape: str) -> Finding:
    def sketched(window: int) -> Candidate:
        return Candidate(snug(sketch(view.busiest(max(256, 5 * window)), window)))

    def judged(one: Candidate, schedule: Schedule = STEADY) -> Finding:
        if one.name is None:
            one = Candidate(
                alternate(view.busiest(max(288, 5 * len(one.kernel))), one.kernel, size, schedule)
            )
        return scored(one)

    def scored(one: Candidate) -> Finding:
        is_blur = shape != "any" or radius(one.kernel) > _SHARP_RADIUS
        return Finding(judge.score(one) if is_blur else -np.inf, one)

    def tried(some: list[int], names: list[str]) -> list[Finding]:
        sketches = sorted(
            map(sketched, some), key=judge.likelihood, reverse=True
        )  # too fine-grained for threads
        shapes = [FITTERS[name](judge.evidence, reach) for name in names]
        return list(threads.each(judged, [*sketches[:_FINISHED], *shapes]))

    usual = [one for one in windows if one in _USUAL] or windows
    found = tried(usual, [name for name in FITTERS if shape in ("any", name)])
    best = _best(found)
    is_inside = best.candidate.name or len(snug(pruned(best.candidate.kernel, 0.1))) < 0.75 * max(usual)
    if not (best.score > _PLAIN and is_inside):
        best = _best(found + tried([one for one in windows if one not in usual], []))
    if best.candidate.name is not None or best.score < 0:
        return best
    # Once more, and also without its haze, which is often an echo of the scene.
    thin = Candidate(snug(centred(pruned(best.candidate.kernel, 0.15))))
    best = _best([best, *threads.each(judged, [best.candidate, thin]), scored(thin)])
    polished = judged(best.candidate, FINE)
    return polished if polished.score > max(0.8 * best.score, NO_BLUR) else best  # on noisy data it frays


def _best(found: Sequence[Finding]) -> Finding:
    """A free kernel has to be clearly better than a plain shape."""
    return max(found, key=lambda one: one.score * (1.1 if one.candidate.name and one.score > 0 else 1))
