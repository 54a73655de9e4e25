"""The fidelities, penalties and stop that suit a picture. tests/benchmarks/tuning.py fits their laws."""

from typing import TYPE_CHECKING

from eahr_ops._types import Array
from eahr_ops.engine import SmallSteps

if TYPE_CHECKING:
    from eahr_ops.calibration.noise.record import Noise
    from eahr_ops.hooks.observation import Observation

_DATA_WEIGHT = 0.68  # half the exponent by which μ follows σ
_WIENER_SHARE = (3.5, -2.2, -3.0, 0.37)  # fitted by tests/benchmarks/constants.py
# The factor on the fidelity of denoised data. A denoiser leaves an estimated PSF's error in, and the sRGB
# curve magnifies it beside every bright edge.
ESTIMATE_IN_LIGHT = 0.5


def gradient_penalty(mean_gradient: float, boundary: str) -> float:
    """β for a TV-like term of weight 1."""
    return (0.1 if boundary == "periodic" else 0.16) / mean_gradient


def data_penalty(sigma: float, mean_gradient: float) -> float:
    """β for a data term of weight 1. A low one moves unobserved pixels quickly, a high one the observed."""
    return min(max(0.09 * (sigma / mean_gradient) ** 0.5, 0.02), 0.3)


def visual_stop(
    sigma: float, mean_gradient: float, tolerance: float, after: int, penalty: float
) -> SmallSteps:
    return SmallSteps(tolerance * 0.11 * sigma**0.5 * mean_gradient**0.5, after, penalty)


def data_weights(levels: Array) -> Array:
    """The factor on the fidelity where the noise has `levels` times its mean variance."""
    return levels**-_DATA_WEIGHT


def smoothness(noise: "Noise", mean_gradient: float, is_colour: bool) -> float:
    """α2/μ for the hybrid model: a share of what a Wiener filter for the scene's spectrum would take.

    Sharp edges put much power at the limit of resolution for their mean gradient, and there TV does better.
    """
    if noise.scene_gradient == 0:
        return 0.0
    # Without a limit, an even ramp would be flattened at the borders.
    gradient = max(noise.scene_gradient, 0.4 * mean_gradient)
    gain, of_edges, of_resolution, most = _WIENER_SHARE
    share = gain * (gradient / mean_gradient) ** of_edges * (noise.resolution / 0.135) ** of_resolution
    return min(share, most) * (noise.plain / gradient) ** 2 / (3 if is_colour else 1)


def tv_fidelity(observation: "Observation") -> float:
    """μ for plain TV on data that were not denoised.

    Parameters
    ----------
    observation
        What the preset was given.

    Returns
    -------
    float
        The weight for `Observation.data_term`.
    """
    return observation.power_law(650, 1.53, 0.24, 0.52)


def eahr_fidelity(observation: "Observation") -> float:
    """μ for the hybrid model on denoised data.

    Parameters
    ----------
    observation
        What the preset was given.

    Returns
    -------
    float
        The weight for `Observation.data_term`.
    """
    return observation.power_law(2340, 1.36, 0.39, 0.08)
