"""The u-step for any operators that uses each once: near-circulant splitting (Ryu, Ko and Won, 2020)."""

from collections.abc import Sequence

import numpy as np

from eahr_ops._compute import fft
from eahr_ops._types import Array, Shape
from eahr_ops.engine.parts import buffered
from eahr_ops.engine.parts.majorant import majorant
from eahr_ops.engine.parts.spectra import Spectrum
from eahr_ops.engine.splits import Split
from eahr_ops.engine.u_steps.fourier import FourierStep

_MARGIN = 1.05  # on a bound that was found from below


class LinearisedStep(FourierStep):
    """S1 = Σ β(M − KᴴK), with a circulant M ≥ KᴴK for each K that is not circulant, leaves a Fourier step.

    S1 draws u towards an anchor, which is over-relaxed as the splits are.
    """

    name = "linearised"

    def bound(self, spectra: Sequence[Spectrum | None], axes: Shape, relaxation: float) -> "LinearisedStep":
        """`spectra` has None for those operators, each of which belongs to a split."""
        shape, dtype = self.right_side.shape, self.right_side.dtype
        self._near = {
            at: self.splits[at - len(self.quadratics)]
            for at, spectrum in enumerate(spectra)
            if spectrum is None
        }
        bounds = [
            spectrum or Spectrum(_MARGIN * majorant(operator, shape, axes, dtype), None)
            for spectrum, operator in zip(spectra, self.operators, strict=True)
        ]
        self._relaxation, self._calls = relaxation, 0
        self._anchors = {at: np.empty_like(split.mapped) for at, split in self._near.items()}  # K of it
        self.diagonalise(bounds, axes)
        self._move = np.zeros_like(self._spectrum)
        return self

    def _invert(self) -> None:
        super()._invert()
        self._stiffness = sum(split.penalty * self._grams[at] for at, split in self._near.items())

    def gather(self, previous: Array, splits: Sequence[Split]) -> Array:
        super().gather(previous, [split for split in splits if split not in self._near.values()])
        for at, split in self._near.items():
            buffered.add_adjoint(
                split.operator, split.pull - split.penalty * self._anchors[at], self.right_side
            )
        return self.right_side

    def _divide(self, spectrum: Array) -> None:
        spectrum += np.multiply(self._anchor, self._stiffness, out=self._move)
        super()._divide(spectrum)
        np.subtract(spectrum, self._anchor, out=self._move)

    def __call__(self, previous: Array, out: Array) -> None:
        if not self._calls:
            self._anchor = fft.forward(previous, self._axes)
            for at, split in self._near.items():
                buffered.apply(split.operator, previous, self._anchors[at])
        self._calls += 1
        super().__call__(previous, out)
        self._moves = {at: split.mapped - self._anchors[at] for at, split in self._near.items()}
        if self._calls % 3 == 0:
            self._keep_bounds()
        self._anchor += self._relaxation * self._move
        for at, move in self._moves.items():
            self._anchors[at] += self._relaxation * move

    def _keep_bounds(self) -> None:
        """A bound that is too low shows in the move, as what it misses grows from step to step."""
        power = fft.power(self._move, self.right_side, self._axes)
        rounding = (1e3 * np.finfo(power.dtype).eps) ** 2
        for at, split in self._near.items():
            seen, allowed = buffered.inner(self._moves[at], self._moves[at]), np.sum(self._grams[at] * power)
            if seen > allowed + rounding * buffered.inner(split.mapped, split.mapped) and allowed:
                self._grams[at] = self._grams[at] * min(_MARGIN * seen / float(allowed), 4)
                self._inverted_for = []

    def leftover(self, estimate: Array) -> Array:
        left = fft.inverse(-self._stiffness * self._move, self._axes, np.empty_like(estimate))
        for at, split in self._near.items():
            buffered.add_adjoint(split.operator, split.penalty * self._moves[at], left)
        return left
