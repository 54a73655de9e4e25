"""The laws that set each model's fidelity, fitted on the tuning images by tests/benchmarks/tuning.py."""

import numpy as np

from eahr_ops.model.observation import Observation


def psf_energy(seen: Observation) -> float:
    """‖h‖², the share of white noise that the blur passes: one over its area in pixels."""
    return float(np.mean(np.sum(seen.psf**2, axis=seen.axes)))


def power_law(seen: Observation, gain: float, noise: float, detail: float, width: float) -> float:
    """gain · σ^-noise · detail^detail · area^width, each relative to a typical photograph's."""
    relative = (seen.sigma / 0.02) ** -noise * (seen.detail / 0.015) ** detail
    return gain * relative * (0.02 / psf_energy(seen)) ** width


def tv_fidelity(seen: Observation) -> float:
    """μ for plain TV on data that were not denoised."""
    return power_law(seen, 650, 1.53, 0.24, 0.52)


def eahr_fidelity(seen: Observation) -> float:
    """μ for the hybrid model on denoised data."""
    return power_law(seen, 2340, 1.36, 0.39, 0.08)
