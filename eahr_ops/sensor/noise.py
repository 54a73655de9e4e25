"""Estimating the noise of a blurred picture."""

import math

import numpy as np

from eahr_ops._compute import fft, filters
from eahr_ops._types import Array


def white_noise(plane: Array, psf: Array) -> float:
    """σ, from the frequencies at which the blur leaves the least of the scene."""
    if min(plane.shape) == 1:
        lone = tuple(axis for axis, size in enumerate(plane.shape) if size == 1)
        plane, psf = plane.squeeze(lone), psf.squeeze(lone)
    if plane.size < 4:
        return 0.0
    axes = tuple(range(plane.ndim))
    magnitude = np.abs(fft.forward(filters.tapered(plane), axes)).ravel()
    squared_frequency = sum(grid.astype(np.float32) ** 2 for grid in fft.frequencies(plane.shape, axes))
    passed = np.abs(fft.transfer_function(psf.astype(np.float32), plane.shape, axes)) ** 2
    scene = ((passed + 1e-4) / (squared_frequency + 1e-12)).ravel()
    sample = scene[:: max(scene.size // 4001, 1) | 1]
    quiet = scene <= np.quantile(sample, min(max(0.1, 40 / scene.size), 0.5))
    return float(np.median(magnitude[quiet])) / math.sqrt(math.log(2))


def block_noise(plane: Array) -> float:
    """The error that JPEG left, from the jumps along its 8 × 8 grid; 0 if there is no such grid."""
    if plane.ndim != 2 or min(plane.shape) < 48:
        return 0.0
    excess = []
    for view in (plane, plane.T):
        # A third difference answers to a jump, but not to the smooth slopes of a blurred scene.
        rough = np.abs(np.diff(view[:, ::3], 3, axis=0)).mean(axis=1)
        phases = np.median(rough[: rough.size // 8 * 8].reshape(-1, 8), axis=0)
        seam = int(phases.argmax())
        inside = float(np.mean(np.roll(phases, -seam)[2:7]))
        excess.append(math.sqrt(phases[seam] ** 2 - inside**2) if phases[seam] > 1.3 * inside else 0.0)
    return 0.5 * min(excess)
