"""The u-step for any operators that solves its system."""

from collections.abc import Sequence

import numpy as np

from eahr_ops._compute import fft
from eahr_ops._types import Array, Shape
from eahr_ops.engine.parts import buffered, probing
from eahr_ops.engine.parts.majorant import majorant
from eahr_ops.engine.parts.spectra import Spectrum
from eahr_ops.engine.u_steps.fourier import UStep


class ConjugateGradientStep(UStep):
    """Cuts the residual of the previous u by a set factor, so the error falls as the outer loop settles."""

    name = "cg"

    def precondition(self, spectra: Sequence[Spectrum | None], axes: Shape) -> "ConjugateGradientStep":
        """By a circulant system near its own. A lone term keeps plain steps, and so its least-norm answer."""
        shape, dtype = self.right_side.shape, self.right_side.dtype
        self._axes = axes
        self._grams = [
            majorant(operator, shape, axes, dtype) if spectrum is None else spectrum.gram
            for spectrum, operator in zip(spectra, self.operators, strict=True)
            if len(spectra) > 1
        ]
        return self

    def _invert(self) -> None:
        pairs = zip(self._inverted_for, self._grams, strict=True)
        diagonal = np.asarray(self.proximal + sum(weight * gram for weight, gram in pairs))
        self._inverse = 1 / np.maximum(diagonal / (diagonal.max() or 1), 1e-6)

    def _apply_preconditioner(self, residual: Array) -> Array:
        if not self._grams:
            return residual.copy()
        self._update_inverse()
        spectrum = fft.forward(residual, self._axes)
        spectrum *= self._inverse
        return fft.inverse(spectrum, self._axes, np.empty_like(residual))

    def _normal(self, image: Array) -> Array:
        result = self.proximal * image
        for weight, operator in zip(self.weights(), self.operators, strict=True):
            result += weight * buffered.gram(operator, image)
        return result

    def leftover(self, estimate: Array) -> Array | float:
        left = self._normal(estimate) - self.right_side
        is_rounding = probing.norm(left) <= 30 * np.finfo(estimate.dtype).eps * probing.norm(self.right_side)
        return 0.0 if is_rounding else left

    def __call__(self, previous: Array, out: Array) -> None:
        np.copyto(out, previous)
        residual = self.gather(previous, self.splits) - self._normal(previous)
        rounding = float(np.finfo(out.dtype).eps) * probing.norm(self.right_side)
        target = max((0.1 if self.splits else 0.01) * probing.norm(residual), rounding)
        direction, energy = np.zeros_like(out), np.inf
        for _ in range(100):
            if not probing.norm(residual) > target:
                break
            energy, before = (
                buffered.inner(residual, preconditioned := self._apply_preconditioner(residual)),
                energy,
            )
            direction *= energy / before
            direction += preconditioned
            if not (curvature := buffered.inner(direction, mapped := self._normal(direction))) > 0:
                break
            out += energy / curvature * direction
            residual -= energy / curvature * mapped
        for split in self.splits:
            buffered.apply(split.operator, out, split.mapped)
