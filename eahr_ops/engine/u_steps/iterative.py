"""The u-steps for any operators."""

from collections.abc import Sequence

import numpy as np

from eahr_ops._types import Array
from eahr_ops.engine import buffered, probing
from eahr_ops.engine.u_steps.base import UStep


class _IterativeStep(UStep):
    def normal(self, image: Array) -> Array:
        result = self.proximal * image
        for weight, operator in zip(self.weights(), self.operators, strict=True):
            result += weight * buffered.gram(operator, image)
        return result

    def improve(self, estimate: Array, residual: Array) -> None:
        raise NotImplementedError

    def shortfall(self, estimate: Array) -> float:
        left = probing.norm(self.right_side - self.normal(estimate))
        return left if left > 30 * np.finfo(estimate.dtype).eps * probing.norm(self.right_side) else 0.0

    def __call__(self, previous: Array, out: Array) -> None:
        np.copyto(out, previous)
        self.improve(out, self.gather(previous, self.splits) - self.normal(previous))
        for split in self.splits:
            buffered.apply(split.operator, out, split.mapped)


class ConjugateGradientStep(_IterativeStep):
    """Cuts the residual of the previous u a hundredfold, so the error falls as the outer loop settles."""

    name = "cg"

    def improve(self, estimate: Array, residual: Array) -> None:
        direction, energy = residual.copy(), buffered.inner(residual, residual)
        rounding = float(np.finfo(estimate.dtype).eps) ** 2 * buffered.inner(self.right_side, self.right_side)
        target = max(1e-4 * energy, rounding)
        for _ in range(100):
            if not energy > target:
                break
            mapped = self.normal(direction)
            length = energy / buffered.inner(direction, mapped)
            estimate += length * direction
            residual -= length * mapped
            energy, previous_energy = buffered.inner(residual, residual), energy
            direction *= energy / previous_energy
            direction += residual


class LinearisedStep(_IterativeStep):
    """S1 = ρI − (Σ μAᵀA + Σ βKᵀK) with ρ above that sum's norm: no system to solve, but many more steps."""

    name = "linearised"
    _norms: Sequence[float] = ()

    def improve(self, estimate: Array, residual: Array) -> None:
        self._norms = self._norms or [  # power iteration approaches from below
            1.05 * probing.gain(operator, estimate.dtype.kind == "c", steps=40) ** 2
            for operator in self.operators
        ]
        bound = sum(weight * norm for weight, norm in zip(self.weights(), self._norms, strict=True))
        estimate += residual / (bound + self.proximal)
