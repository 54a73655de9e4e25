"""A problem as its formula, in plain text or in LaTeX."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyproximal
from pylops import LinearOperator

from eahr_ops._compute.arrays import peak, to_host
from eahr_ops._types import Shape
from eahr_ops.operators import Gradient, Hessian, Identity
from eahr_ops.operators.base import parts_of
from eahr_ops.operators.unknowns import Unknown
from eahr_ops.proximal import AnisotropicNorm, Bounds, MaskedL2, WeightedNorm
from eahr_ops.proximal.fidelities import Fidelity

_LATEX = {
    "‖": r"\|", "²": "^2", "₁": "_1", "ᴴ": r"^{H}", "∇": r"\nabla ", "Σ": r"\sum ", "·": r"\,",
    "−": "-", "≤": r"\leq ", "ι": r"\iota ", "μ": r"\mu ", "α": r"\alpha ", "½": r"\frac{1}{2}",
}  # fmt: skip
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def formula(terms: Sequence[Any], shape: Shape, is_latex: bool) -> str:
    parts = [_Writer(is_latex).term(term) for term in terms]
    if not is_latex:
        return f"minimise over u of shape {shape}:\n    " + "\n  + ".join(parts)
    text = " + ".join(parts).translate(str.maketrans(_LATEX))
    return r"$$\min_{u \in " + r" \times ".join(map(str, shape)) + r"}\; " + text + "$$"


class _Writer:
    """A map of weights stands as its symbol, and a part that we do not know as its class's name."""

    def __init__(self, is_latex: bool) -> None:
        self._is_latex = is_latex

    def name(self, part: object) -> str:
        name = type(part).__name__.strip("_").removesuffix("LinearOperator") or "K"
        return r"\operatorname{" + name.replace("_", r"\_") + "}" if self._is_latex else name

    def number(self, value: object, symbol: str) -> str:
        if isinstance(value, str) or len(values := np.unique(to_host(value))) != 1:
            return symbol
        text = f"{values[0]:.6g}"
        return r"\text{" + text + "}" if self._is_latex and "e" in text else text

    def times(self, value: object, symbol: str, text: str) -> str:
        return text if (factor := self.number(value, symbol)) == "1" else f"{factor}·{text}"

    def applied(self, operator: LinearOperator | None, inner: str) -> str:
        kind, parts = type(operator).__name__, parts_of(operator)
        if operator is None or isinstance(operator, Identity):
            return inner
        if isinstance(operator, Unknown):
            return f"{inner}[{operator.number}]"
        if isinstance(operator, Gradient):
            return self._nabla(operator) + inner
        if kind == "_ProductLinearOperator":
            return self.applied(parts[0], self._grouped(parts[1], inner))
        if kind == "_ScaledLinearOperator":
            factor, text = operator.args[1], self._grouped(parts[0], inner)
            return f"−{text}" if factor == -1 else self.times(factor, "c", text)
        if kind == "_SumLinearOperator":
            return " + ".join(self.applied(part, inner) for part in parts).replace("+ −", "− ")
        if kind.startswith("_Adjoint"):
            name = self._nabla(parts[0]) if isinstance(parts[0], Gradient) else self.name(parts[0])
            return f"({name})ᴴ{inner}"
        if kind == "VStack" and 0 < len(parts) <= 4:
            return "[" + "; ".join(self.applied(part, inner) for part in parts) + "]"
        is_grouped = inner.startswith("(") and inner.count("(") == 1 and inner.endswith(")")
        return self.name(operator) + (inner if is_grouped else f"({inner})")

    def _nabla(self, operator: Gradient) -> str:
        """With its axes, unless it takes them all."""
        axes = "" if len(operator.fft_axes) == len(operator.dims) else "".join(map(str, operator.fft_axes))
        index = f"_{{{axes}}}" if self._is_latex and axes else axes.translate(_SUBSCRIPTS)
        return f"∇{index}{'²' * isinstance(operator, Hessian)}"

    def _grouped(self, operator: LinearOperator, inner: str) -> str:
        text = self.applied(operator, inner)
        return f"({text})" if type(operator).__name__ == "_SumLinearOperator" else text

    def term(self, term: Any) -> str:
        values = self.applied(term.operator, "u")
        if not hasattr(term, "function"):  # a LeastSquares
            return self.times(term.weight, "μ", f"½‖{values}{'' if term.data is None else ' − f'}‖²")
        function = term.function
        if isinstance(function, Fidelity):
            text = f"½‖{values} − f‖²" if isinstance(function, MaskedL2) else None
            return self.times(function.weight, "μ", text or f"{self.name(function)}({values}; f)")
        if isinstance(function, WeightedNorm):
            length = f"‖{values}‖₁" if isinstance(function, AnisotropicNorm) else f"Σ|{values}|"
            sums = zip(function.weights, (length, f"½‖{values}‖²"), strict=True)
            return " + ".join(self.times(weight, "α", text) for weight, text in sums if peak(weight)) or "0"
        if isinstance(function, pyproximal.Box | Bounds):
            ends = (
                (function.low, function.high)
                if isinstance(function, Bounds)
                else (function.lower, function.upper)
            )
            low = "" if np.all(to_host(ends[0]) == -math.inf) else f"{self.number(ends[0], 'a')} ≤ "
            high = "" if np.all(to_host(ends[1]) == math.inf) else f" ≤ {self.number(ends[1], 'b')}"
            return f"ι({low}{values}{high})"
        return f"{self.name(function)}({values})"
