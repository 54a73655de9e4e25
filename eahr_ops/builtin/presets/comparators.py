"""The variational models that the paper compares with, each one `Problem`."""

from dataclasses import dataclass, fields

import numpy as np
import pyproximal
from scipy import ndimage

from eahr_ops import (
    AnisotropicNorm,
    Framelet,
    LeastSquares,
    Observation,
    Preset,
    Problem,
    Restoration,
    Term,
    TruncatedQuadratic,
    WeightedNorm,
    require_positive,
    tv_fidelity,
)
from eahr_ops.engine import Step


@dataclass(frozen=True)
class _Comparator(Preset):
    fidelity: float | None = None

    def __post_init__(self) -> None:
        require_positive(self, *(option.name for option in fields(self)))


@dataclass(frozen=True)
class TotalVariation(_Comparator):
    """Isotropic TV (Rudin, Osher and Fatemi, 1992): μ/2‖Au − f‖² + ‖∇u‖."""

    def __call__(self, observation: Observation) -> Restoration:
        fidelity = self.fidelity or tv_fidelity(observation)
        norm = WeightedNorm(components=len(observation.axes))
        problem = Problem(observation.data_term(fidelity), observation.gradient_term(norm))
        return Restoration.of(observation.solve(problem), fidelity=fidelity)


@dataclass(frozen=True)
class Harmonic(_Comparator):
    """Tikhonov smoothing: μ/2‖Au − f‖² + ½‖∇u‖²."""

    def __call__(self, observation: Observation) -> Restoration:
        fidelity = self.fidelity or observation.power_law(61, 1.75, 1.12, 0.53)
        problem = Problem(observation.data_term(fidelity), LeastSquares(observation.gradient))
        return Restoration.of(observation.solve(problem), fidelity=fidelity)


@dataclass(frozen=True)
class MultiscaleTV(_Comparator):
    """TV with a weight that falls where the estimate has detail: μ/2‖Au − f‖² + Σ α(x)|∇u(x)|."""

    contrast: float = 10.0  # the gradient that halves the weight, in units of the picture's mean gradient

    def __call__(self, observation: Observation) -> Restoration:
        fidelity = self.fidelity or observation.power_law(425, 1.48, 0.27, 0.45)
        norm = WeightedNorm(components=len(observation.axes))

        def reweight(step: Step) -> None:
            if step.number in (5, 10):
                gradient = np.linalg.norm(observation.gradient @ step.estimate, axis=0)
                gradient = ndimage.gaussian_filter(gradient, 1, mode="wrap")
                norm.set_weights(1 / (1 + gradient / (self.contrast * observation.detail)))

        problem = Problem(observation.data_term(fidelity), observation.gradient_term(norm))
        solution = observation.solve(problem, reweight=reweight, stop=observation.stop(after=15))
        return Restoration.of(solution, fidelity=fidelity)


@dataclass(frozen=True)
class DifferenceOfConvex(_Comparator):
    """Anisotropic less isotropic TV (Lou et al., 2015): μ/2‖Au − f‖² + ‖∇u‖₁ − concavity·‖∇u‖₂,₁."""

    concavity: float = 0.5
    rounds: int = 3

    def __call__(self, observation: Observation) -> Restoration:
        fidelity = self.fidelity or observation.power_law(485, 1.59, 0.39, 0.5)
        convex = observation.gradient_term(AnisotropicNorm())
        problem = Problem(observation.data_term(fidelity), convex)
        solution = observation.solve(problem)
        history = solution.history
        for _ in range(self.rounds):  # the concave part gives way to its tangent at the last estimate
            if solution.status == "stopped":
                break
            gradients = observation.gradient @ solution.estimate
            directions = gradients / np.maximum(np.linalg.norm(gradients, axis=0), 0.1 * observation.detail)
            convex.function = AnisotropicNorm().affine_addition(-self.concavity * directions.ravel())
            solution = observation.solve(problem, initial=solution, stop=observation.stop(after=4))
            history = history + solution.history
        return Restoration(solution.estimate, solution.status, history, parameters={"fidelity": fidelity})


@dataclass(frozen=True)
class TruncatedL2(_Comparator):
    """The truncated quadratic (Wu, Liu and Wen, 2018): μ/2‖Au − f‖² + ½ Σ min(|∇u|², τ²)."""

    threshold: float = 10.0  # τ, in units of the picture's mean gradient

    def __call__(self, observation: Observation) -> Restoration:
        fidelity = self.fidelity or observation.power_law(40, 1.7, 1.4, 0.55)
        norm = TruncatedQuadratic(1.0, self.threshold * observation.detail, components=len(observation.axes))
        truncated = Term(norm, observation.gradient, penalty=1.0)

        def stiffen(step: Step) -> None:  # a rising penalty settles a term that is not convex
            truncated.penalty = min(1.08**step.number, 1e3)

        problem = Problem(observation.data_term(fidelity), truncated)
        stop = observation.stop(after=25)
        solution = observation.solve(problem, reweight=stiffen, relaxation=1.0, stop=stop)
        return Restoration.of(solution, fidelity=fidelity)


@dataclass(frozen=True)
class SharpenedFramelet(_Comparator):
    """Framelets and a sharpened guide (Liu et al., 2020): μ/2‖Au − f‖² + ‖Wu‖₁ + guidance·‖u − B(f)‖₁."""

    memory = 2.5

    guidance: float = 0.02

    def __call__(self, observation: Observation) -> Restoration:
        fidelity = self.fidelity or observation.power_law(1070, 1.49, 0.32, 0.67)
        smooth = ndimage.gaussian_filter(observation.start, 1, mode="wrap")
        sharpened = 2 * smooth - ndimage.gaussian_filter(smooth, 2, mode="wrap")  # an unsharp mask
        framelet = Framelet(observation.grid)
        detail_bands = np.ones(framelet.dimsd, np.float32)
        detail_bands[0] = 0
        sparse = Term(AnisotropicNorm(detail_bands), framelet, 4 * observation.penalty)
        guided = Term(pyproximal.L1(self.guidance, g=sharpened.ravel()), penalty=0.05 * observation.penalty)
        problem = Problem(observation.data_term(fidelity), sparse, guided)
        return Restoration.of(observation.solve(problem), fidelity=fidelity)
