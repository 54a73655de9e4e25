"""One semi-proximal ADMM for any sum of terms. Also Richardson-Lucy."""

from eahr_ops.engine.lucy import Lucy
from eahr_ops.engine.problem import LeastSquares, Problem, Term
from eahr_ops.engine.spadmm import spadmm
from eahr_ops.engine.state import RelativeResiduals, Residuals, SmallSteps, Solution, Step, WeightCurve

__all__ = [
    "LeastSquares",
    "Lucy",
    "Problem",
    "RelativeResiduals",
    "Residuals",
    "SmallSteps",
    "Solution",
    "Step",
    "Term",
    "WeightCurve",
    "spadmm",
]
