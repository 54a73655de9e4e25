"""The search for the weight with the least score."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eahr_ops._compute import stats
from eahr_ops._warnings import warn
from eahr_ops.engine.loop import Settings
from eahr_ops.engine.problem import Problem
from eahr_ops.engine.restating import with_proxes
from eahr_ops.engine.start import Start
from eahr_ops.engine.state import RelativeResiduals, Solution, WeightCurve
from eahr_ops.engine.weight.fit import WeightedProblem
from eahr_ops.engine.weight.score import scores, try_weight

_FIRST = 8.0  # times the weight at which the data curve as much as the priors
_STRIDE = 2.5  # between weights
_MOST_TRIALS = 14
_SHARPER = 1.15  # the score is of the blurred picture; the sharp one is best at this much more, on tuning/
_TOLERANCE = 2e-4
_MOST_SHARE = 0.85  # of the data that a fit may use up; beyond it the score is mostly the probe's error


class ChosenWeight(NamedTuple):
    """`problem` has the weight, and `start` is the best start for it."""

    weight: float
    curve: WeightCurve
    problem: Problem
    start: ArrayLike | Solution | None


def choose_weight(problem: Problem, initial: ArrayLike | Solution | None, settings: Settings) -> ChosenWeight:
    fit, start = WeightedProblem.of(problem), initial
    settings = replace(settings, stop=RelativeResiduals(_TOLERANCE), max_steps=300)
    first = _FIRST * _balance(fit)
    trials = {0: try_weight(fit, first, start, settings)}
    while True:
        indices = sorted(trials)
        curve = WeightCurve(
            first * _STRIDE ** np.array(indices, float), scores([trials[index] for index in indices])
        )
        best = indices[int(np.argmin(curve.scores))]
        start = start if trials[best].solution._is_annealed else trials[best].solution
        beside = (best - 1,) if trials[best].trace_share > _MOST_SHARE else (best + 1, best - 1)
        if not (untried := [index for index in beside if index not in trials]) or len(trials) == _MOST_TRIALS:
            weight = _least(curve)
            return ChosenWeight(weight, curve, fit.weighted(weight), start)
        trials[untried[0]] = try_weight(fit, first * _STRIDE ** untried[0], start, settings)


def _balance(fit: WeightedProblem) -> float:
    of_data, of_priors = Start(with_proxes(fit.weighted(1.0))).stiffnesses(fit.fidelity.is_complex)
    if not of_priors:
        raise ValueError(
            'weight="auto" weighs the data against a prior that has a value, and the problem has none; '
            "a constraint or a Denoiser is not one"
        )
    return of_priors / (of_data or 1)


def _least(curve: WeightCurve) -> float:
    """By a parabola through the logarithms."""
    at = int(np.argmin(curve.scores))
    if not 0 < at < len(curve.scores) - 1 or not curve.scores.all():
        lack = (
            "nothing but noise" if curve.scores[0] and not at else "no noise that varies from pixel to pixel"
        )
        warn(
            f'weight="auto" found no best weight from {curve.weights[0]:.3g} to {curve.weights[-1]:.3g}, '
            f"as if the data held {lack}; look at the result, and give a number if it is poor"
        )
        return float(curve.weights[at])
    place = stats.vertex(*np.log(curve.scores[at - 1 : at + 2]))
    return float(_SHARPER * curve.weights[at] * _STRIDE**place)
