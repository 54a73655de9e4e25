"""The score of one weight: generalised cross-validation, with the trace from one probe (Ramani et al., 2012).

It is the mean misfit over (1 − trace / n)², where the trace is that of ∂(A u) / ∂f. It estimates how well
the model would predict a datum that it was not shown, and needs no noise level.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from eahr_ops._compute import arrays
from eahr_ops._types import Array
from eahr_ops.engine.loop import Settings, minimise
from eahr_ops.engine.parts import calls, probing
from eahr_ops.engine.state import Solution
from eahr_ops.engine.weight.fit import WeightedProblem

_PERTURBATION = 0.3  # of the residual's size: large beside what an early stop leaves undone
_PERTURBED_STEPS = 16  # steps in which a solution takes up the perturbation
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


def try_weight(
    fit: WeightedProblem, weight: float, initial: ArrayLike | Solution | None, settings: Settings
) -> Trial:
    data, is_read = fit.fidelity.readings
    solution = minimise(fit.weighted(weight), initial, settings)
    fitted = _fitted(fit, solution)
    scale = fit.fidelity.noise_shape() * is_read
    signs = np.sign(probing.noise(data.size, seed=_SEED)) * (scale > 0)
    if data.dtype.kind == "c":
        signs = (signs + 1j * np.sign(probing.noise(data.size, seed=_SEED + 1)) * (scale > 0)) / math.sqrt(2)
    scale = scale * (_PERTURBATION * arrays.norm((data - fitted) * is_read) / (arrays.norm(scale) or 1))

    perturbed = fit.weighted(weight, data + scale * signs)
    if solution._is_annealed:
        followed = minimise(perturbed, initial, settings)
    else:
        followed = minimise(
            perturbed, solution, replace(settings, max_steps=_PERTURBED_STEPS, stop=lambda _: False)
        )
    response = np.divide(_fitted(fit, followed) - fitted, scale, out=np.zeros_like(signs), where=scale > 0)
    losses = fit.fidelity.losses(fitted)  # infinite where an early stop leaves a count with no light
    residual = (
        np.sign(data - fitted)
        * np.sqrt(2 * losses.clip(0, losses[losses < math.inf].max(initial=0)))
        * is_read
    )

    def measured(band: Callable[[Array], Array]) -> tuple[float, float]:
        """The misfit and the trace's share, in one band of frequencies."""
        left, probe, answer = (
            band(values.reshape(fit.operator.dimsd)) for values in (residual, signs, response)
        )
        passed = arrays.norm(probe) ** 2 or 1  # of white noise
        return arrays.norm(left) ** 2 / passed, float(np.sum(probe.conj() * answer).real) / passed

    low, high = (misfit / max(1 - share, 1e-9) for misfit, share in map(measured, (_low_pass, _high_pass)))
    return Trial(*measured(np.asarray), low / high if high else 1.0, solution)


def _long_axes(values: Array) -> list[int]:
    return [axis for axis, size in enumerate(values.shape) if size > 8]  # the others hold channels


def _low_pass(values: Array) -> Array:
    return ndimage.gaussian_filter(values, 0.7, mode="constant", axes=_long_axes(values))


def _high_pass(values: Array) -> Array:
    for axis in _long_axes(values):
        values = np.diff(values, axis=axis)
    return values


def _fitted(fit: WeightedProblem, solution: Solution) -> Array:
    fitted = calls.forward(fit.operator, arrays.to_host(solution.estimate))
    return fitted if fit.fidelity.is_complex else fitted.real
