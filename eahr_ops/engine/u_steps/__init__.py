"""Ways to solve (Σ μAᴴA + Σ βKᴴK + S1) u = Σ μAᴴf + Σ Kᴴ(λ + βk) + S1 u_previous."""

from collections.abc import Sequence

import numpy as np

from eahr_ops.engine.problem import Problem
from eahr_ops.engine.splits import Split
from eahr_ops.engine.u_steps.base import UStep
from eahr_ops.engine.u_steps.fourier import BlockFourierStep, FourierStep
from eahr_ops.engine.u_steps.iterative import ConjugateGradientStep, LinearisedStep
from eahr_ops.engine.u_steps.spectra import find_matrices, find_spectra, fourier_axes

U_STEPS = ("auto", "fourier", "cg", "linearised")


def choose_u_step(
    name: str, problem: Problem, splits: Sequence[Split], proximal: float, dtype: np.dtype
) -> UStep:
    if name not in U_STEPS:
        raise ValueError(f"u_step must be one of {', '.join(U_STEPS)}; got {name!r}")
    if name == "linearised":
        return LinearisedStep(problem, splits, proximal, dtype)
    if name != "cg":
        operators = problem.operators
        axes = fourier_axes(operators, problem.shape)
        if (spectra := find_spectra(operators, problem.shape, axes, dtype)) is not None:
            return FourierStep(problem, splits, proximal, dtype).diagonalise(spectra, axes)
        if (matrices := find_matrices(operators, problem.shape, dtype)) is not None:
            return BlockFourierStep(problem, splits, proximal, dtype).diagonalise(matrices)
        if name == "fourier":
            raise ValueError('u_step="fourier" needs every operator to be circulant; use "auto" or "cg"')
    return ConjugateGradientStep(problem, splits, proximal, dtype)
