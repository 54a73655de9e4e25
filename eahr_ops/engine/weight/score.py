"""The score of one weight: generalised cross-validation, with the trace from one probe (Ramani et al., 2012).

It is the mean misfit over (1 − trace / n)², where the trace is that of ∂(A u) / ∂f. It estimates how well
the model would predict a datum that it was not shown, and needs no noise level.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from eahr_ops._compute import arrays
from eahr_ops._types import Array
from eahr_ops.engine.loop import Settings, minimise
from eahr_ops.engine.parts import calls, probing
from eahr_ops.engine.problem import LeastSquares, Problem, Term
from eahr_ops.engine.state import Solution
from eahr_ops.engine.weight.fit import fidelity_of, weighted

_PERTURBATION = 0.3  # of the residual's size: large beside what an early stop leaves undone
_PERTURBED_STEPS = 24  # steps in which a solution takes up the perturbation
_WHITE = 1.15  # the colour that white noise may show
_COLOUR_POWER = 0.52
_SEED = 2012  # the probe must not be the signs of a simulation's noise


class Trial(NamedTuple):
    """`colour` is the noise's variance at low frequencies over that at the highest, as this fit shows it."""

    misfit: float
    trace_share: float
    colour: float
    solution: Solution


def scores(trials: Sequence[Trial]) -> Array:
    """Those of trials at rising weights. For white noise they are misfit / (1 − trace share)².

    Noise that neighbours share, as after JPEG or demosaicing, passes for signal: it is stronger at the
    frequencies that a higher weight takes in than in the residual. So each rise of the trace counts more.
    """
    misfits, shares, colours = np.transpose([trial[:3] for trial in trials])
    costs = -2 * np.log(np.maximum(1 - shares, 1e-9))
    factors = np.maximum(colours[1:] / _WHITE, 1) ** _COLOUR_POWER
    return misfits * np.exp(np.minimum(costs[0] + np.r_[0, np.cumsum(factors * np.diff(costs))], 600))


class _Probe:
    """One data term at a solution, and the random signs by which its data are perturbed."""

    def __init__(self, problem: Problem, term: LeastSquares | Term, solution: Solution, seed: int) -> None:
        self._operator, self._fidelity = problem.operator_of(term), fidelity_of(term)
        data, is_read = self._fidelity.readings
        self._fitted = self._shown(solution)
        scale, noise = (
            self._fidelity.noise_shape() * is_read,
            probing.noise(data.size, data.dtype.kind == "c", seed),
        )
        self._signs, misfit = noise / np.abs(noise) * (scale > 0), (data - self._fitted) * is_read
        self._scale = scale * (_PERTURBATION * arrays.norm(misfit) / (arrays.norm(scale) or 1))
        self.perturbed, self.is_whole = data + self._scale * self._signs, np.all(is_read)
        losses = self._fidelity.losses(
            self._fitted
        )  # infinite where an early stop leaves a count with no light
        self._residual = np.sign(misfit) * np.sqrt(
            2 * losses.clip(0, losses[losses < math.inf].max(initial=0))
        )

    def _shown(self, solution: Solution) -> Array:
        fitted = calls.forward(self._operator, arrays.to_host(solution.estimate))
        return fitted if self._fidelity.is_complex else fitted.real

    def sums(self, followed: Solution) -> Array:
        """For all frequencies, the low and the highest: the misfit, the trace and the probe's energy."""
        response = (self._shown(followed) - self._fitted) / np.where(self._scale > 0, self._scale, np.inf)
        parts = [values.reshape(self._operator.dimsd) for values in (self._residual, self._signs, response)]
        bands = (map(band, parts) for band in (np.asarray, _low_pass, _high_pass))
        return np.real(
            [
                [np.vdot(left, left), np.vdot(probe, answer), np.vdot(probe, probe)]
                for left, probe, answer in bands
            ]
        )


def try_weight(
    problem: Problem, weight: float, initial: ArrayLike | Solution | None, settings: Settings
) -> Trial:
    solution = minimise(weighted(problem, weight), initial, settings)
    probes = [_Probe(problem, term, solution, _SEED + 2 * at) for at, term in enumerate(problem.automatic)]
    if not solution._is_annealed:
        initial, settings = solution, replace(settings, max_steps=_PERTURBED_STEPS, stop=lambda _: False)
    followed = minimise(weighted(problem, weight, [probe.perturbed for probe in probes]), initial, settings)
    misfits, traces, passed = np.sum([probe.sums(followed) for probe in probes], axis=0).T
    _, low, high = misfits / np.maximum(passed - traces, 1e-9)
    # Gaps mix the frequencies, and a regular mask folds the highest onto the lowest.
    colour = low / high if high and all(probe.is_whole for probe in probes) else 1.0
    return Trial(misfits[0] / passed[0], traces[0] / passed[0], colour, solution)


def _long_axes(values: Array) -> list[int]:
    return [axis for axis, size in enumerate(values.shape) if size > 8]  # the others hold channels


def _low_pass(values: Array) -> Array:
    return ndimage.gaussian_filter(values, 0.7, mode="constant", axes=_long_axes(values))


def _high_pass(values: Array) -> Array:
    for axis in _long_axes(values):
        values = np.diff(values, axis=axis)
    return values
