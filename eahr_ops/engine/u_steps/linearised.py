"""The u-step for any operators that uses each once: near-circulant splitting (Ryu, Ko and Won, 2018)."""

from collections.abc import Container, Sequence

import numpy as np

from eahr_ops._compute import arrays, fft
from eahr_ops._types import AnyArray, Shape
from eahr_ops.engine.parts import calls
from eahr_ops.engine.parts.majorant import majorant
from eahr_ops.engine.parts.spectra import Spectrum
from eahr_ops.engine.splits import State
from eahr_ops.engine.u_steps.fourier import FourierStep

_MARGIN = 1.05  # on a bound that was found from below


class LinearisedStep(FourierStep):
    """S1 = Σ β(M − KᴴK), with a circulant M ≥ KᴴK for each K that is not circulant, leaves a Fourier step.

    S1 draws u towards an anchor, which is over-relaxed as the splits are.
    """

    name = "linearised"

    def bound(self, spectra: Sequence[Spectrum | None], axes: Shape, relaxation: float) -> "LinearisedStep":
        """`spectra` has None for those operators, each of which belongs to a split."""
        shape, self._first = tuple(self.data_side.shape), len(self.data_weights)
        self._near = [at for at, spectrum in enumerate(spectra[self._first :]) if spectrum is None]
        bounds = [
            spectrum or Spectrum(_MARGIN * majorant(operator, shape, axes, self.dtype))
            for spectrum, operator in zip(spectra, self.operators, strict=True)
        ]
        self._relaxation, self._calls = relaxation, 0
        self.diagonalise(bounds, axes)
        # The real FFT leaves out the mirror images of all frequencies but these two.
        is_mirrored = ~np.isin(fft.frequencies(shape, axes)[-1], (0, 0.5))
        self._counts = 1.0 if self.dtype.kind == "c" else self.held(1.0 + is_mirrored)
        return self

    def _invert(self) -> None:
        super()._invert()
        self._stiffness = sum(
            self.weights[self._first + at] * self._grams[self._first + at] for at in self._near
        )

    def gather(self, state: State, skipped: Container[int] = ()) -> AnyArray:
        splits = list(state.splits)
        for at, anchor in self._anchors.items():
            splits[at] = splits[at]._replace(pull=splits[at].pull - splits[at].penalty * anchor)
        return super().gather(state._replace(splits=splits), skipped)

    def _divided(self, spectrum: AnyArray) -> AnyArray:
        spectrum += self._anchor * self._stiffness
        self._move = (spectrum := super()._divided(spectrum)) - self._anchor
        return spectrum

    def _solve(self, state: State) -> State:
        if not self._calls:  # the anchor's spectrum, and K of it
            self._anchor = fft.forward(state.estimate, self._axes)
            near = ((at, state.splits[at]) for at in self._near)
            self._anchors = {
                at: calls.apply(split.operator, state.estimate, 0 * split.mapped) for at, split in near
            }
        self._calls, state = self._calls + 1, super()._solve(state)
        self._moves = {at: state.splits[at].mapped - anchor for at, anchor in self._anchors.items()}
        if self._calls % 3 == 0:
            self._keep_bounds(state)
        self._anchor = self._anchor + self._relaxation * self._move
        self._anchors = {at: self._anchors[at] + self._relaxation * move for at, move in self._moves.items()}
        return state

    def _keep_bounds(self, state: State) -> None:
        """A bound that is too low shows in the move, as what it misses grows from step to step."""
        rounding = float(1e3 * np.finfo(self.dtype).eps) ** 2
        for at, move in self._moves.items():
            bound, mapped = self._grams[self._first + at], state.splits[at].mapped
            pairs = (move, move), (self._move, self._counts * bound * self._move), (mapped, mapped)
            seen, allowed, whole = (arrays.number(arrays.inner(*pair)) for pair in pairs)
            if seen > allowed + rounding * whole and allowed:
                self._grams[self._first + at], self.weights = bound * min(_MARGIN * seen / allowed, 4), []

    def leftover(self, state: State) -> AnyArray:
        left = fft.inverse(-self._stiffness * self._move, self._axes, 0 * state.estimate)
        for at, move in self._moves.items():
            left = calls.add_adjoint(state.splits[at].operator, state.splits[at].penalty * move, left)
        return left
