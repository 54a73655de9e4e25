"""The blur that a picture's regions share, and the tone curve under which it fits."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eahr_ops._compute import threads
from eahr_ops.blind.judge import NO_BLUR, Candidate, Judge
from eahr_ops.blind.kernel_fit import delta
from eahr_ops.blind.proposals import Finding, Scope, best_of, propose
from eahr_ops.blind.shapes import FITTERS
from eahr_ops.blind.sharpness import sharpness
from eahr_ops.blind.view import View

_OTHER_TONE = 1.2  # how much likelier it has to make the spectrum


class Answer(NamedTuple):
    candidate: Candidate
    tone: int  # the number of the curve under which it fits
    may_be_pattern: bool
    would_ring: bool  # the spectrum speaks for a blur, but the best kernel was turned down


def search(tones: Sequence[Sequence[View]], scope: Scope) -> Answer:
    """`tones` holds the regions under each curve, the likelier first.

    No blur is a single pixel. A shape that the user has fixed is found even where it is not proven.
    """
    judges = list(threads.each(Judge, tones[0]))
    best, tone = _shared(tones[0], judges, scope), 0
    if len(tones) > 1:
        others = list(threads.each(Judge, tones[1]))
        if _fits_better(others, judges, best.candidate, scope.reach):
            rival = _shared(
                tones[1], others, dataclasses.replace(scope, width=1.2 * max(best.candidate.kernel.shape))
            )
            best, tone = (rival, 1) if rival.score > best.score else (best, 0)
    has_patterns = all(one.has_patterns for one in judges)
    may_be_pattern = has_patterns and best.candidate.name is None
    # Sharp edges are evidence too. They ask for more against them, and are believed before a pattern.
    bar = NO_BLUR if sharpness(tones[-1]) == "blurred" else np.inf if may_be_pattern else 2 * NO_BLUR
    if best.score > bar or scope.shape != "any":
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


def _shared(views: Sequence[View], judges: Sequence[Judge], scope: Scope) -> Finding:
    """The regions propose in pairs until a blur is plain, and all judge. Harm to one counts in full."""

    def overall(one: Finding) -> Finding:
        scores = [judge.score(one.candidate) for judge in judges]
        return Finding(float(np.mean(scores)) + min(*scores, 0), one.candidate)

    def proposed(at: int) -> Finding:
        own = propose(views[at], judges[at], scope)
        return overall(own) if len(views) > 1 and own.score > 0 else own

    found: list[Finding] = []
    for first in range(0, len(views), 2):
        found += threads.each(proposed, range(len(views))[first : first + 2])
        if best_of(found).score > 2 * NO_BLUR:
            break
    return best_of(found)
