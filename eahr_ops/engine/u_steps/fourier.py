"""Three ways to solve (Σ μAᵀA + Σ βKᵀK + S1) u = Σ μAᵀf + Σ Kᵀ(λ + βk) + S1 u_previous."""

import math
from collections.abc import Sequence

import numpy as np
from pylops import LinearOperator

from eahr_ops._compute import fft, threads
from eahr_ops._compute.jit import kernel
from eahr_ops._types import Array, Shape
from eahr_ops.engine import buffered
from eahr_ops.engine.problem import Problem
from eahr_ops.engine.spectra import Spectrum, find_spectra, fourier_axes
from eahr_ops.engine.splits import Split

U_STEPS = ("auto", "fourier", "cg", "linearised")


@kernel
def _inner(left: Array, right: Array) -> float:
    result = left.dtype.type(0)
    for index in range(left.size):
        result += left[index] * right[index]
    return result


def inner(left: Array, right: Array) -> float:
    """A dot product that starts no BLAS threads beside ours."""
    return float(_inner(left.reshape(-1), right.reshape(-1)))


class UStep:
    """Writes the next u, and K u for every split."""

    name: str
    both: threads.Pair = staticmethod(threads.in_turn)  # how to run two independent halves of a step

    def __init__(self, problem: Problem, splits: Sequence[Split], proximal: float, dtype: np.dtype) -> None:
        self.quadratics, self.splits, self.proximal = problem.quadratics, splits, proximal
        self.operators: list[LinearOperator] = [term.operator for term in self.quadratics]
        self.operators += [split.operator for split in splits]
        self.right_side = np.empty(problem.shape, dtype)
        self.data_side = np.zeros(problem.shape, dtype)
        for term in self.quadratics:
            if term.data is not None:
                data = np.ascontiguousarray(term.data, dtype).reshape(term.operator.dimsd)
                buffered.add_adjoint(term.operator, term.weight * data, self.data_side)

    def weights(self) -> list[float]:
        return [term.weight for term in self.quadratics] + [split.penalty for split in self.splits]

    def gather(self, previous: Array, splits: Sequence[Split]) -> Array:
        if self.proximal:
            np.multiply(previous, self.proximal, out=self.right_side)
            self.right_side += self.data_side
        else:
            np.copyto(self.right_side, self.data_side)
        for split in splits:
            buffered.add_adjoint(split.operator, split.pull, self.right_side)
        return self.right_side

    def __call__(self, previous: Array, out: Array) -> None:
        raise NotImplementedError


class FourierStep(UStep):
    """Exact, with one FFT pair, and one more for each split convolution."""

    name = "fourier"

    def diagonalise(self, spectra: Sequence[Spectrum], axes: Shape) -> "FourierStep":
        self._axes, self._grams = axes, [spectrum.gram for spectrum in spectra]
        paired = list(zip(self.splits, spectra[len(self.quadratics) :], strict=True))
        self._spatial = [split for split, spectrum in paired if spectrum.transfer is None]
        self._convolved = [
            (split, spectrum.transfer, spectrum.transfer.conj())
            for split, spectrum in paired
            if spectrum.transfer is not None
        ]
        shape, dtype = (
            fft.spectrum_shape(self.right_side.shape, axes),
            fft.complex_type(self.right_side.dtype),
        )
        self._spectrum, self._scratch = np.empty(shape, dtype), np.empty(shape, dtype)
        self._inverted_for: list[float] = []
        return self

    def _invert(self) -> None:
        self._inverted_for = self.weights()
        diagonal = np.full(self._spectrum.shape, self.proximal, self.right_side.dtype)
        for weight, gram in zip(self._inverted_for, self._grams, strict=True):
            diagonal += weight * gram
        # A frequency that no term sees is left at zero.
        is_reached = diagonal > diagonal.max() * np.finfo(diagonal.dtype).eps ** 2
        self._inverse = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=is_reached).astype(
            self._spectrum.dtype
        )

    def __call__(self, previous: Array, out: Array) -> None:
        if self._inverted_for != self.weights():
            self._invert()
        spectrum, scratch, axes = self._spectrum, self._scratch, self._axes

        def gather_spatial() -> None:
            fft.forward(self.gather(previous, self._spatial), axes, spectrum)

        def spread_spatial() -> None:
            fft.inverse(spectrum, axes, out)
            for split in self._spatial:
                buffered.apply(split.operator, out, split.mapped)

        if not self._convolved:
            gather_spatial()
            spectrum *= self._inverse
            return spread_spatial()
        # The first convolution's transforms run beside the rest.
        (first, transfer, conjugate), *others = self._convolved
        self.both(
            gather_spatial,
            lambda: np.multiply(fft.forward(first.pull, axes, scratch), conjugate, out=scratch),
        )
        spectrum += scratch
        for split, _, response in others:
            spectrum += np.multiply(fft.forward(split.pull, axes, scratch), response, out=scratch)
        spectrum *= self._inverse
        for split, response, _ in others:
            fft.inverse(np.multiply(spectrum, response, out=scratch), axes, split.mapped)
        np.multiply(spectrum, transfer, out=scratch)
        self.both(spread_spatial, lambda: fft.inverse(scratch, axes, first.mapped))


class _IterativeStep(UStep):
    def normal(self, image: Array) -> Array:
        result = self.proximal * image
        for weight, operator in zip(self.weights(), self.operators, strict=True):
            result += weight * buffered.gram(operator, image)
        return result

    def improve(self, estimate: Array, residual: Array) -> None:
        raise NotImplementedError

    def __call__(self, previous: Array, out: Array) -> None:
        np.copyto(out, previous)
        self.improve(out, self.gather(previous, self.splits) - self.normal(previous))
        for split in self.splits:
            buffered.apply(split.operator, out, split.mapped)


class ConjugateGradientStep(_IterativeStep):
    """Cuts the residual of the previous u a hundredfold, so the error falls as the outer loop settles."""

    name = "cg"

    def improve(self, estimate: Array, residual: Array) -> None:
        direction, energy = residual.copy(), inner(residual, residual)
        rounding = float(np.finfo(estimate.dtype).eps) ** 2 * inner(self.right_side, self.right_side)
        target = max(1e-4 * energy, rounding)
        for _ in range(100):
            if not energy > target:
                break
            mapped = self.normal(direction)
            length = energy / inner(direction, mapped)
            estimate += length * direction
            residual -= length * mapped
            energy, previous_energy = inner(residual, residual), energy
            direction *= energy / previous_energy
            direction += residual


class LinearisedStep(_IterativeStep):
    """S1 = ρI − (Σ μAᵀA + Σ βKᵀK) with ρ above that sum's norm: no system to solve, but many more steps."""

    name = "linearised"
    _norms: Sequence[float] = ()

    def _gram_norm(self, operator: LinearOperator) -> float:
        vector = np.array(np.random.default_rng(0).normal(size=self.right_side.shape), self.right_side.dtype)
        norm = math.sqrt(inner(vector, vector))
        for _ in range(40):
            vector = buffered.gram(operator, vector / norm)
            if not (norm := math.sqrt(inner(vector, vector))):
                break
        return 1.05 * norm  # power iteration approaches from below

    def improve(self, estimate: Array, residual: Array) -> None:
        self._norms = self._norms or [self._gram_norm(operator) for operator in self.operators]
        bound = sum(weight * norm for weight, norm in zip(self.weights(), self._norms, strict=True))
        estimate += residual / (bound + self.proximal)


def choose_u_step(
    name: str, problem: Problem, splits: Sequence[Split], proximal: float, dtype: np.dtype
) -> UStep:
    if name not in U_STEPS:
        raise ValueError(f"u_step must be one of {', '.join(U_STEPS)}; got {name!r}")
    if name == "linearised":
        return LinearisedStep(problem, splits, proximal, dtype)
    if name != "cg":
        operators = [term.operator for term in problem.quadratics] + [split.operator for split in splits]
        axes = fourier_axes(operators, problem.shape)
        if (spectra := find_spectra(operators, problem.shape, axes, dtype)) is not None:
            return FourierStep(problem, splits, proximal, dtype).diagonalise(spectra, axes)
        if name == "fourier":
            raise ValueError('u_step="fourier" needs every operator to be circulant; use "auto" or "cg"')
    return ConjugateGradientStep(problem, splits, proximal, dtype)
