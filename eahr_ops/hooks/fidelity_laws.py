"""The laws that set each model's fidelity, fitted on the tuning images by tests/benchmarks/tuning.py."""

import numpy as np

from eahr_ops.hooks.observation import Observation


def psf_energy(observation: Observation) -> float:
    """‖h‖², the share of white noise that the blur passes: one over its area in pixels."""
    return float(np.mean(np.sum(observation.psf**2, axis=observation.axes)))


def power_law(observation: Observation, gain: float, noise: float, detail: float, width: float) -> float:
    """gain · σ^-noise · detail^detail · area^width, each relative to a typical photograph's."""
    relative = (observation.sigma / 0.02) ** -noise * (observation.detail / 0.015) ** detail
    return gain * relative * (0.02 / psf_energy(observation)) ** width


def tv_fidelity(observation: Observation) -> float:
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
    return power_law(observation, 650, 1.53, 0.24, 0.52)


def eahr_fidelity(observation: Observation) -> float:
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
    return power_law(observation, 2340, 1.36, 0.39, 0.08)
