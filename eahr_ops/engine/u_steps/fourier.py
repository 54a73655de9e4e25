"""What all u-steps share, and the exact ones, for operators that the Fourier transform diagonalises."""

from collections.abc import Sequence

import numpy as np

from eahr_ops._compute import fft, threads
from eahr_ops._compute.fft import complex_type
from eahr_ops._types import Array, Shape
from eahr_ops.engine.parts import buffered
from eahr_ops.engine.parts.spectra import Spectrum
from eahr_ops.engine.problem import Problem
from eahr_ops.engine.splits import Split


class UStep:
    """Writes the next u, and K u for every split."""

    name: str
    least_change = 1.1  # the factor on a penalty for which it is worth inverting the system again
    both: threads.Pair = staticmethod(threads.in_turn)  # how to run two independent halves of a step

    _inverted_for: Sequence[float] = ()  # the weights of the system that was last inverted

    def __init__(self, problem: Problem, splits: Sequence[Split], proximal: float, dtype: np.dtype) -> None:
        self.quadratics, self.splits, self.proximal = problem.quadratics, splits, proximal
        self.operators = problem.operators
        self.right_side = np.empty(problem.shape, dtype)
        self.data_side = np.zeros(problem.shape, dtype)
        for term in self.quadratics:
            if term.data is not None:
                kind = complex_type(self.right_side.real.dtype, term.data.dtype.kind == "c")
                data = np.ascontiguousarray(term.data, kind).reshape(term.operator.dimsd)
                buffered.add_adjoint(term.operator, term.weight * data, self.data_side)

    def weights(self) -> list[float]:
        return [term.weight for term in self.quadratics] + [split.penalty for split in self.splits]

    def _invert(self) -> None:
        """Invert the system, or its preconditioner, for the weights `_inverted_for`."""
        raise NotImplementedError

    def _update_inverse(self) -> None:
        if self._inverted_for != (weights := self.weights()):
            self._inverted_for = weights
            self._invert()

    def gather(self, previous: Array, splits: Sequence[Split]) -> Array:
        if self.proximal:
            np.multiply(previous, self.proximal, out=self.right_side)
            self.right_side += self.data_side
        else:
            np.copyto(self.right_side, self.data_side)
        for split in splits:
            buffered.add_adjoint(split.operator, split.pull, self.right_side)
        return self.right_side

    def leftover(self, estimate: Array) -> Array | float:
        """The left side of the exact system less its right side, after the last call."""
        return 0.0

    def __call__(self, previous: Array, out: Array) -> None:
        raise NotImplementedError


def _is_convolved(split: Split, spectrum: Spectrum) -> bool:
    return spectrum.transfer is not None and split.pull.dtype.kind != "c"


class FourierStep(UStep):
    """Exact, with one FFT pair, and one more for each split convolution."""

    name = "fourier"

    def diagonalise(self, spectra: Sequence[Spectrum], axes: Shape) -> "FourierStep":
        self._axes, self._grams = axes, [spectrum.gram for spectrum in spectra]
        paired = list(zip(self.splits, spectra[len(self.quadratics) :], strict=True))
        self._spatial = [split for split, spectrum in paired if not _is_convolved(split, spectrum)]
        self._convolved = [
            (split, spectrum.transfer, spectrum.transfer.conj())
            for split, spectrum in paired
            if spectrum.transfer is not None and _is_convolved(split, spectrum)
        ]
        shape, dtype = (
            fft.spectrum_shape(self.right_side.shape, axes, self.right_side.dtype.kind != "c"),
            fft.complex_type(self.right_side.dtype),
        )
        self._spectrum, self._scratch = np.empty(shape, dtype), np.empty(shape, dtype)
        return self

    def _invert(self) -> None:
        diagonal = np.full(self._spectrum.shape, self.proximal, self.right_side.real.dtype)
        for weight, gram in zip(self._inverted_for, self._grams, strict=True):
            diagonal += weight * gram
        # A frequency that no term sees is left at zero.
        is_reached = diagonal > diagonal.max() * np.finfo(diagonal.dtype).eps ** 2
        self._inverse = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=is_reached).astype(
            self._spectrum.dtype
        )

    def _divide(self, spectrum: Array) -> None:
        spectrum *= self._inverse

    def __call__(self, previous: Array, out: Array) -> None:
        self._update_inverse()
        spectrum, scratch, axes = self._spectrum, self._scratch, self._axes

        def gather_spatial() -> None:
            fft.forward(self.gather(previous, self._spatial), axes, spectrum)

        def spread_spatial() -> None:
            fft.inverse(spectrum, axes, out)
            for split in self._spatial:
                buffered.apply(split.operator, out, split.mapped)

        if not self._convolved:
            gather_spatial()
            self._divide(spectrum)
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
        self._divide(spectrum)
        for split, response, _ in others:
            fft.inverse(np.multiply(spectrum, response, out=scratch), axes, split.mapped)
        np.multiply(spectrum, transfer, out=scratch)
        self.both(spread_spatial, lambda: fft.inverse(scratch, axes, first.mapped))


class BlockFourierStep(UStep):
    """Exact, for operators that mix a few planes: each frequency has its own small system."""

    name = "fourier"
    least_change = 1.5

    def diagonalise(self, matrices: Sequence[Array]) -> "BlockFourierStep":
        self._matrices, self._axes = matrices, tuple(range(1, self.right_side.ndim))
        return self

    def _invert(self) -> None:
        system = self.proximal * np.eye(len(self.right_side))
        for weight, matrix in zip(self._inverted_for, self._matrices, strict=True):
            system = system + weight * matrix
        # The ridge is of the size of rounding. It keeps a direction that no term sees from blowing up.
        ridge = 1e-13 * np.abs(system).max(axis=(-2, -1), keepdims=True)
        inverse = np.linalg.inv(system + np.where(ridge, ridge, 1) * np.eye(len(self.right_side)))
        inverse = np.moveaxis(inverse @ system @ inverse, (-2, -1), (0, 1))
        self._inverse = np.ascontiguousarray(inverse, fft.complex_type(self.right_side.dtype))

    def __call__(self, previous: Array, out: Array) -> None:
        self._update_inverse()
        spectrum = fft.forward(self.gather(previous, self.splits), self._axes)
        fft.inverse(np.einsum("ij...,j...->i...", self._inverse, spectrum), self._axes, out)
        for split in self.splits:
            buffered.apply(split.operator, out, split.mapped)
