"""A Gaussian prior on differences, whose variance is what an estimate has nearby: empirical Bayes.

A star costs the same however bright it is, and so keeps its flux. Values are in units of the sky's noise.
"""

from typing import NamedTuple

import numpy as np

from eahr_ops import Laplacian, Observation, Term, WeightedNorm, filters
from eahr_ops.engine import Step


class _Law(NamedTuple):
    weight: float
    width: float  # of the neighbourhood
    least: float  # standard deviation


# For the noisy pilot, and then for the solver's own estimate. tests/benchmarks/constants.py fits them.
_CURVATURE = _Law(0.9, 1.7, 0.7), _Law(0.33, 1.4, 0.06)
_GRADIENT = _Law(0.06, 0.6, 0.06), _Law(0.22, 0.46, 0.06)
_SECOND_FROM = 15  # steps
_USUAL_SHARPNESS = 0.035  # Σ psf², at which those weights hold


class LocalPrior:
    """`terms` are for the problem, and the prior itself re-weights them. `edges` is 1 where it is flat."""

    def __init__(self, observation: Observation, pilot: np.ndarray, penalty: float) -> None:
        self._observation, self._laplacian = observation, Laplacian(observation.grid)
        self._gain = (float(np.sum(observation.psf**2)) / _USUAL_SHARPNESS) ** 0.42 / observation.strength
        self._curvature, self._gradient = WeightedNorm(components=1), WeightedNorm(components=pilot.ndim)
        self.terms = [Term(self._curvature, self._laplacian, 0.006 * penalty)]
        # In a volume it gains little, for half more memory.
        if sum(size > 1 for size in observation.grid) < 3:
            self.terms.append(Term(self._gradient, observation.gradient, 0.37 * penalty))
        self._weigh(pilot, 0)

    def __call__(self, step: Step) -> None:
        if step.number == _SECOND_FROM:
            self._weigh(step.estimate.copy(), 1)

    def _weigh(self, estimate: np.ndarray, stage: int) -> None:
        observation, squares = self._observation, np.empty_like(estimate)
        if len(self.terms) > 1:
            weights = self._weights(filters.gradient_squared(estimate), _GRADIENT[stage])
            self._gradient.set_weights(0.0, weights)
        self._laplacian.apply_into(estimate, squares)
        law = _CURVATURE[stage]
        weights = self._weights(np.square(squares, out=squares), law)
        most = np.float32(self._gain * law.weight / law.least**2)
        self.edges = np.minimum(observation.crop(weights) / most, 1)
        weights *= np.roll(observation.inside, 1, observation.axes)
        self._curvature.set_weights(0.0, weights)

    def _weights(self, squares: np.ndarray, law: _Law) -> np.ndarray:
        variances = filters.smooth(squares, law.width) + np.float32(law.least**2)
        return np.float32(self._gain * law.weight) / variances * self._observation.inside
