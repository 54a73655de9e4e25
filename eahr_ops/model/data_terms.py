"""The fidelity for each kind of noise."""

from pyproximal import ProxOperator

from eahr_ops._types import Array
from eahr_ops.proximal import MaskedHuber, MaskedL2, PoissonLikelihood

NOISES = ("gaussian", "poisson", "impulse")


def fidelity(
    noise: str,
    data: Array,
    observed: Array,
    weights: Array | float,
    saturated: Array | None,
    *,
    sigma: float,
    brightness: float,
) -> ProxOperator:
    if noise == "poisson":  # scaled to curve like least squares at the mean brightness
        return PoissonLikelihood(data, observed, weights * brightness, saturated=saturated)
    if noise == "impulse":
        return MaskedHuber(data, observed, weights, threshold=2 * sigma, saturated=saturated)
    return MaskedL2(data, observed, weights, saturated=saturated)
