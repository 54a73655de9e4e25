"""How steep a picture is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eahr_ops._compute import filters
from eahr_ops.calibration.samples import Sample

_GRADIENT_OF_NOISE = {1: 0.1, 2: 0.0615, 3: 0.0295}  # for σ = 1, by the number of dimensions


@dataclass(frozen=True)
class Contrast:
    """Statistics of the gradient's length, after smoothing over two pixels."""

    mean_gradient: float = 0.01  # the mean gradient, less what the noise explains
    mean_square: float = 1e-4  # of the gradient
    concentration: float = 0.0  # 0 if the gradient is even, and near 1 for a subject on empty background


def measure_contrast(samples: Sequence[Sample], sigma: float, span: float) -> Contrast:
    planes = [pair for sample in samples for pair in zip(sample.values, sample.known, strict=True)]
    gradients = [filters.smooth_gradient(plane)[... if known.all() else known] for plane, known in planes]
    gradients = [one for one in gradients if one.size] or [np.zeros(1)]
    mean = float(np.mean([one.mean() for one in gradients]))
    mean_square = float(np.mean([np.mean(one**2) for one in gradients])) + 1e-20
    of_noise = sigma * _GRADIENT_OF_NOISE[max(sum(size > 1 for size in planes[0][0].shape), 1)]
    mean_gradient = max(math.sqrt(max(mean**2 - of_noise**2, 0)), 0.2 * of_noise, 1e-6 * span)
    return Contrast(mean_gradient, mean_square, 1 - mean**2 / mean_square)
