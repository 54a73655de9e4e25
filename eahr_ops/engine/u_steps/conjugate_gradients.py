"""The u-step for any operators that solves its system."""

import itertools
from collections.abc import Sequence

import numpy as np

from eahr_ops._compute import arrays, fft
from eahr_ops._types import AnyArray, Shape
from eahr_ops.engine.parts import calls
from eahr_ops.engine.parts.majorant import majorant
from eahr_ops.engine.parts.spectra import Spectrum
from eahr_ops.engine.splits import State
from eahr_ops.engine.u_steps.fourier import UStep


class ConjugateGradientStep(UStep):
    """Cuts the residual of the previous u by a set factor, so the error falls as the outer loop settles."""

    name = "cg"

    def precondition(self, spectra: Sequence[Spectrum | None], axes: Shape) -> "ConjugateGradientStep":
        """By a circulant system near its own. A lone term keeps plain steps, and so its least-norm answer."""
        self._axes, shape = axes, tuple(self.data_side.shape)
        self._grams = [
            self.held(majorant(operator, shape, axes, self.dtype) if spectrum is None else spectrum.gram)
            for spectrum, operator in zip(spectra, self.operators, strict=True)
            if len(spectra) > 1
        ]
        return self

    def _invert(self) -> None:
        if self._grams:
            pairs = zip(map(arrays.peak, self.weights), self._grams, strict=True)
            diagonal = self.proximal + sum(weight * gram for weight, gram in pairs)
            self._inverse = 1 / (diagonal / (arrays.peak(diagonal) or 1) + 1e-6)

    def _normal(self, image: AnyArray) -> AnyArray:
        grams = map(calls.gram, self.operators, itertools.repeat(image), self.weights)
        return sum(grams, self.proximal * image)

    def leftover(self, state: State) -> AnyArray:
        left = self._normal(state.estimate) - self._right_side
        return 0.0 if arrays.norm(left) <= 30 * self._rounding else left

    def _solve(self, state: State) -> State:
        self._right_side, estimate = self.gather(state), 1 * state.estimate
        self._rounding = float(np.finfo(self.dtype).eps) * arrays.norm(self._right_side)
        residual = self._right_side - self._normal(estimate)
        target = max((0.1 if state.splits else 0.01) * arrays.norm(residual), self._rounding)
        direction, energy = 0.0, None
        for _ in range(100):
            if not arrays.norm(residual) > target:
                break
            preconditioned = fft.filtered(residual, self._inverse, self._axes) if self._grams else residual
            energy, before = arrays.inner(residual, preconditioned), energy
            direction = preconditioned if before is None else preconditioned + energy / before * direction
            if not (curvature := arrays.inner(direction, mapped := self._normal(direction))) > 0:
                break
            estimate, residual = (
                estimate + energy / curvature * direction,
                residual - energy / curvature * mapped,
            )
        return self.moved_to(estimate, state)
