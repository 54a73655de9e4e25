"""The search for the weight with the least score."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from eahr_ops._compute import stats
from eahr_ops._warnings import warn
from eahr_ops.engine.loop import Settings, minimise
from eahr_ops.engine.problem import Problem
from eahr_ops.engine.restating import with_proxes
from eahr_ops.engine.start import Start
from eahr_ops.engine.state import RelativeResiduals, Solution, WeightCurve
from eahr_ops.engine.weight.fit import fidelity_of, weighted
from eahr_ops.engine.weight.score import scores, try_weight
from eahr_ops.operators.base import factors_of

_FIRST = 8.0  # times the weight at which the data curve as much as the priors
_STRIDE = 2.5  # between weights
_MOST_TRIALS = 14
_SHARPER = 1.15  # the score is of the blurred picture; the sharp one is best at this much more, on tuning/
_MOST_COLOUR = 3.0  # of the noise at the chosen weight: white shows up to 1.4, and JPEG 75 over 4
_TOLERANCE = 2e-4
_FIRST_SHARE = 0.6  # of the data; the search goes down to a fit that uses up less
_MOST_SHARE = 0.85  # of the data that a fit may use up; beyond it the score is mostly the probe's error


def at_best_weight(problem: Problem, start: ArrayLike | Solution | None, settings: Settings) -> Solution:
    """`settings` are for the last solve, and the trials neither call back nor re-weight."""
    quick = replace(
        settings,
        stop=RelativeResiduals(_TOLERANCE),
        max_steps=300,
        reweight=None,
        callback=None,
        record_objective=False,
    )
    first = _FIRST * _balance(problem)
    trials = {0: try_weight(problem, first, start, quick)}
    while True:
        indices = sorted(trials)
        curve = WeightCurve(
            first * _STRIDE ** np.array(indices, float), scores([trials[index] for index in indices])
        )
        # The first minimum: where the fit goes through nearly all the data, the score falls again.
        at = int(np.argmax(np.diff(curve.scores, append=np.inf) > 0))
        best = indices[at]
        start = start if trials[best].solution._is_annealed else trials[best].solution
        beside = (best - 1,) if trials[best].trace_share > _MOST_SHARE else (best + 1, best - 1)
        if trials[indices[0]].trace_share > _FIRST_SHARE:
            beside = (indices[0] - 1,)
        if not (untried := [index for index in beside if index not in trials]) or len(trials) == _MOST_TRIALS:
            break
        trials[untried[0]] = try_weight(problem, first * _STRIDE ** untried[0], start, quick)
    weight = _least(curve, at)
    factors = [factor for term in problem.automatic for factor in factors_of(problem.operator_of(term))]
    if trials[best].colour > _MOST_COLOUR or any(getattr(factor, "is_estimate", False) for factor in factors):
        warn(
            'weight="auto" may take the errors of JPEG or of an estimated PSF for detail, and here are signs '
            "of one; if the result is blotchy or rings, give a lower number"
        )
    return replace(minimise(weighted(problem, weight), start, settings), weight=weight, weight_curve=curve)


def _balance(problem: Problem) -> float:
    is_complex = fidelity_of(problem.automatic[0]).is_complex
    of_data, of_priors = Start(with_proxes(weighted(problem, 1.0))).stiffnesses(is_complex)
    if not of_priors:
        raise ValueError(
            'weight="auto" weighs the data against a prior that has a value, and the problem has none; '
            "a constraint or a Denoiser is not one"
        )
    return of_priors / (of_data or 1)


def _least(curve: WeightCurve, at: int) -> float:
    """By a parabola through the logarithms."""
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
