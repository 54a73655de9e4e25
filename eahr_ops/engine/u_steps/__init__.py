"""Ways to solve (Σ μAᴴA + Σ βKᴴK + S1) u = Σ μAᴴf + Σ Kᴴ(λ + βk) + S1 u_previous."""

from collections.abc import Sequence

import numpy as np

from eahr_ops.engine.parts.spectra import fourier_axes, matrices_of, spectrum_of
from eahr_ops.engine.problem import Problem
from eahr_ops.engine.splits import Split
from eahr_ops.engine.u_steps.base import UStep
from eahr_ops.engine.u_steps.conjugate_gradients import ConjugateGradientStep
from eahr_ops.engine.u_steps.fourier import BlockFourierStep, FourierStep
from eahr_ops.engine.u_steps.linearised import LinearisedStep

U_STEPS = ("auto", "fourier", "cg", "linearised")


def has_fourier_step(problem: Problem, dtype: np.dtype) -> bool:
    axes = fourier_axes(problem.operators, problem.shape)
    is_diagonal = all(spectrum_of(operator, problem.shape, axes, dtype) for operator in problem.operators)
    return is_diagonal or all(
        matrices_of(operator, problem.shape, dtype) is not None for operator in problem.operators
    )


def make_u_step(
    problem: Problem, splits: Sequence[Split], proximal: float, relaxation: float, dtype: np.dtype, name: str
) -> UStep:
    """`problem` is stated so that the step of this name can take it."""
    axes, parts = fourier_axes(problem.operators, problem.shape), (problem, splits, proximal, dtype)
    spectra = [spectrum_of(operator, problem.shape, axes, dtype) for operator in problem.operators]
    if name == "cg":
        return ConjugateGradientStep(*parts).precondition(spectra, axes)
    if name == "linearised":
        return LinearisedStep(*parts).bound(spectra, axes, relaxation)
    if all(spectra):
        return FourierStep(*parts).diagonalise(list(filter(None, spectra)), axes)
    matrices = [matrices_of(operator, problem.shape, dtype) for operator in problem.operators]
    return BlockFourierStep(*parts).diagonalise(matrices)  # type: ignore[arg-type]
