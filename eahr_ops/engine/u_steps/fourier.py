"""What all u-steps share, and the exact ones, for operators that the Fourier transform diagonalises."""

import math
import operator
from collections.abc import Container, Sequence

import numpy as np

from eahr_ops._compute import arrays, fft, threads
from eahr_ops._types import AnyArray, Array, Shape
from eahr_ops.engine.parts import calls
from eahr_ops.engine.parts.spectra import Spectrum
from eahr_ops.engine.problem import Problem
from eahr_ops.engine.splits import State, is_same


class UStep:
    """Returns the state with the next u, and with K u for every split."""

    name: str
    least_change = 1.1  # the factor on a penalty for which it is worth inverting the system again
    both: threads.Pair = staticmethod(threads.in_turn)  # how to run two independent halves of a step

    def __init__(self, problem: Problem, backend: arrays.Backend, dtype: np.dtype, proximal: float) -> None:
        self.operators, self.proximal, self.dtype = problem.operators, proximal, dtype
        self.data_side = backend.zeros(problem.shape, dtype)
        self.data_weights = [self.held(term.weights) for term in problem.quadratics]
        for term, weights in zip(problem.quadratics, self.data_weights, strict=True):
            if term.data is not None:
                data = arrays.reshape(weights * arrays.reshape(self.held(term.data)), term.operator.dimsd)
                self.data_side = calls.add_adjoint(term.operator, data, self.data_side)
        self.right_side: AnyArray = None  # NumPy reuses its memory in each step
        self.weights: list[AnyArray] = []  # of each operator, in the system that was last inverted

    def held(self, values: AnyArray) -> AnyArray:
        """On the solve's device, and in its precision."""
        return arrays.like(values, self.data_side)

    def _invert(self) -> None:
        """Invert the system, or its preconditioner, for the `weights`."""
        raise NotImplementedError

    def _solve(self, state: State) -> State:
        raise NotImplementedError

    def __call__(self, state: State) -> State:
        weights = self.data_weights + [split.penalty for split in state.splits]
        if not (self.weights and all(map(is_same, weights, self.weights))):
            self.weights = weights
            self._invert()
        return self._solve(state)

    def weighted_sum(self, parts: Sequence[AnyArray], start: AnyArray) -> AnyArray:
        return sum(map(operator.mul, self.weights, parts), start)

    def gather(self, state: State, skipped: Container[int] = ()) -> AnyArray:
        """The right side, without the pulls of the splits at these places."""
        held_back = self.proximal * state.estimate if self.proximal else 0
        total = self.right_side = arrays.into(self.right_side, "add", self.data_side, held_back)
        for at, split in enumerate(state.splits):
            if at not in skipped:
                total = calls.add_adjoint(split.operator, split.pull, total)
        return total

    def moved_to(self, estimate: AnyArray, state: State, skipped: Container[int] = ()) -> State:
        splits = [
            split
            if at in skipped
            else split._replace(mapped=calls.apply(split.operator, estimate, split.mapped))
            for at, split in enumerate(state.splits)
        ]
        return State(estimate, arrays.into(state.estimate, "subtract", state.estimate, estimate), splits)

    def leftover(self, state: State) -> AnyArray:
        """The left side of the exact system less its right side, after the last call."""
        return 0.0


class FourierStep(UStep):
    """Exact, with one FFT pair, and one more for each split convolution."""

    name = "fourier"

    def diagonalise(self, spectra: Sequence[Spectrum], axes: Shape) -> "FourierStep":
        self._axes, self._grams = axes, [self.held(spectrum.gram) for spectrum in spectra]
        self._spectra: dict[int, AnyArray] = {}  # the last ones, whose memory NumPy reuses; -1 is that of u
        self._transfers = {
            at: (self.held(spectrum.transfer), self.held(arrays.conj(spectrum.transfer)))
            for at, spectrum in enumerate(spectra[len(self.data_weights) :])
            if spectrum.transfer is not None
        }
        return self

    def _invert(self) -> None:
        xp, diagonal = arrays.namespace(self.data_side), self.weighted_sum(self._grams, self.proximal)
        # A frequency that no term sees is left at zero.
        is_reached = diagonal > xp.max(diagonal) * xp.finfo(diagonal.dtype).eps ** 2
        self._inverse = arrays.as_array(
            1 / xp.where(is_reached, diagonal, math.inf), arrays.complex_type(self.dtype)
        )

    def _divided(self, spectrum: AnyArray) -> AnyArray:
        spectrum *= self._inverse
        return spectrum

    def _solve(self, state: State) -> State:
        """The transforms of the split convolutions run beside the rest."""
        axes, splits, spectra = self._axes, state.splits, self._spectra
        convolved = [at for at in self._transfers if not arrays.is_complex(splits[at].pull)]
        both = self.both if convolved else threads.in_turn

        def gather_convolved() -> None:
            for at in convolved:
                spectra[at] = fft.forward(splits[at].pull, axes, spectra.get(at))
                spectra[at] *= self._transfers[at][1]

        spectrum, _ = both(
            lambda: fft.forward(self.gather(state, convolved), axes, spectra.get(-1)), gather_convolved
        )
        for at in convolved:
            spectrum += spectra[at]
        spectrum = spectra[-1] = self._divided(spectrum)
        blurred = [arrays.into(spectra[at], "multiply", spectrum, self._transfers[at][0]) for at in convolved]
        state, mapped = both(
            lambda: self.moved_to(fft.inverse(spectrum, axes, state.move), state, convolved),
            lambda: [
                fft.inverse(values, axes, splits[at].mapped)
                for at, values in zip(convolved, blurred, strict=True)
            ],
        )
        for at, values in zip(convolved, mapped, strict=True):
            state.splits[at] = splits[at]._replace(mapped=values)
        return state


class BlockFourierStep(UStep):
    """Exact, for operators that mix a few planes: each frequency has its own small system."""

    name = "fourier"
    least_change = 1.5

    def diagonalise(self, matrices: Sequence[Array]) -> "BlockFourierStep":
        self._matrices = list(map(arrays.backend_of(self.data_side).asarray, matrices))
        return self

    def _invert(self) -> None:
        xp, identity = arrays.namespace(self.data_side), self.held(np.eye(self.data_side.shape[0]))
        system = self.weighted_sum(self._matrices, self.proximal * identity)
        # The ridge is of the size of rounding. It keeps a direction that no term sees from blowing up.
        ridge = 500 * xp.finfo(system.dtype).eps * xp.max(abs(system), axis=(-2, -1), keepdims=True)
        inverse = xp.linalg.inv(system + xp.where(ridge > 0, ridge, 1) * identity)
        inverse = self.held(xp.moveaxis(inverse @ system @ inverse, (-1, -2), (0, 1)))
        self._columns = xp.reshape(arrays.reshape(inverse), inverse.shape)  # in one piece

    def _solve(self, state: State) -> State:
        spectrum = fft.forward(self.gather(state), axes := tuple(range(1, state.estimate.ndim)))
        solved = sum(self._columns[at, ...] * spectrum[at, ...] for at in range(spectrum.shape[0]))
        return self.moved_to(fft.inverse(solved, axes, state.move), state)
