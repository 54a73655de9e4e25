"""A problem that reads like its formula."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from pylops import LinearOperator
from pyproximal import ProxOperator

from eahr_ops._types import Array, Shape
from eahr_ops.engine import buffered, probing, values
from eahr_ops.operators import Identity
from eahr_ops.operators.base import in_double, working_type
from eahr_ops.proximal.layout import Layout


def _check_operator(operator: object, usage: str) -> None:
    if not all(hasattr(operator, name) for name in ("matvec", "rmatvec", "dims", "dimsd")):
        raise TypeError(
            f"operator must be a PyLops LinearOperator, as in {usage}; got {type(operator).__name__}"
        )


@dataclass(eq=False)
class Term:
    """g(K u), which the engine splits off as k = K u.

    Attributes
    ----------
    function
        g: any PyProximal prox.
    operator
        K: any PyLops operator, or None for the image itself.
    penalty
        β. None lets the engine choose and adapt it. It may be changed between steps.
    """

    function: ProxOperator
    operator: LinearOperator | None = None
    penalty: float | None = None

    def __post_init__(self) -> None:
        if not hasattr(self.function, "prox"):
            raise TypeError(
                "function must be a PyProximal prox, as in Term(prox, operator); "
                f"got {type(self.function).__name__}"
            )
        if self.operator is not None:
            _check_operator(self.operator, "Term(prox, operator)")
        if self.penalty is not None and not 0 < self.penalty < math.inf:
            raise ValueError(f"penalty must be positive, or None to adapt it; got {self.penalty!r}")


class LeastSquares:
    """weight/2·‖A u − data‖², which the u-step solves without a split.

    Parameters
    ----------
    operator
        A: any PyLops operator.
    data
        f, real or complex, or None for zero. float32 data make the whole solve float32.
    weight
        The fidelity μ.
    """

    def __init__(self, operator: LinearOperator, data: ArrayLike | None = None, weight: float = 1.0) -> None:
        _check_operator(operator, "LeastSquares(operator, data)")
        if not 0 < weight < math.inf:
            raise ValueError(f"weight must be positive and finite; got {weight!r}")
        self.operator, self.weight = operator, float(weight)
        self.data = None if data is None else np.asarray(data)
        if self.data is None:
            return
        shaped = self.data.ndim > 1 and len(operator.dimsd) == self.data.ndim
        if self.data.size != operator.shape[0] or (shaped and self.data.shape != tuple(operator.dimsd)):
            raise ValueError(f"data has shape {self.data.shape}, but the operator gives {operator.dimsd}")
        if not np.isfinite(self.data).all():
            raise ValueError("data holds NaN or infinite values; use Term(MaskedL2(...), operator) for them")


class Problem:
    """The sum of its terms, to be minimised over u.

    Parameters
    ----------
    *terms
        Any number of `LeastSquares` and `Term` objects.
    shape
        The shape of u, needed only if no operator tells it.
    dtype
        `float` or `complex`. By default u is complex if the start, the data or an operator make it so.
    """

    def __init__(
        self, *terms: LeastSquares | Term, shape: Sequence[int] | None = None, dtype: DTypeLike | None = None
    ) -> None:
        self.dtype = None if dtype is None else np.dtype(dtype)
        if self.dtype is not None and self.dtype.kind not in "fc":
            raise ValueError(f"dtype must be float or complex; got {self.dtype}")
        self.quadratics = [term for term in terms if isinstance(term, LeastSquares)]
        self.splits = [term for term in terms if isinstance(term, Term)]
        if not terms or len(self.quadratics) + len(self.splits) != len(terms):
            raise TypeError(
                "terms must be one or more LeastSquares or Term objects; wrap a prox as Term(prox)"
            )
        shapes = [] if shape is None else [tuple(shape)]
        shapes += [tuple(map(int, term.operator.dims)) for term in terms if term.operator is not None]
        if not shapes:
            raise ValueError("no term has an operator, so the unknown's shape is open; give shape=")
        self.shape: Shape = max(shapes, key=len)
        for other in shapes:
            if other != self.shape and (len(other) == len(self.shape) or math.prod(other) != self.size):
                raise ValueError(f"the terms disagree on the unknown's shape: {self.shape} and {other}")

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def operator_of(self, term: Term) -> LinearOperator:
        return Identity(self.shape) if term.operator is None else term.operator

    def layout_of(self, term: Term) -> Layout:
        return Layout.of(self.operator_of(term), self.shape)

    @property
    def operators(self) -> list[LinearOperator]:
        return [term.operator for term in self.quadratics] + [self.operator_of(term) for term in self.splits]

    def precision(self, initial: Array | None) -> np.dtype:
        """float32 if the data, or without data the start, are float32; otherwise float64."""
        arrays = [term.data for term in self.quadratics if term.data is not None]
        arrays = arrays or [np.zeros(0) if initial is None else initial]
        return np.result_type(*(working_type(array.real) for array in arrays))

    def misfit(self, estimate: Array) -> float:
        """The sum of the `LeastSquares` terms."""
        value = 0.0
        for term in self.quadratics:
            data = 0 if term.data is None else term.data.ravel()
            value += (
                term.weight
                / 2
                * probing.norm(buffered.forward(term.operator, in_double(estimate)) - data) ** 2
            )
        return value

    def objective(self, estimate: ArrayLike) -> float:
        """The value of the sum at `estimate`.

        It is infinite where a constraint is broken by more than 0.1% of the estimate's range.
        """
        image = in_double(estimate)
        if image.size != self.size or (image.ndim == len(self.shape) and image.shape != self.shape):
            raise ValueError(f"estimate has shape {image.shape}, but the unknown has {self.shape}")
        total = self.misfit(image)
        for term in self.splits:
            operator, layout = self.operator_of(term), self.layout_of(term)
            mapped = in_double(buffered.forward(operator, image))
            mapped = mapped if buffered.has_imaginary_part(mapped) else np.ascontiguousarray(mapped.real)
            if (value := values.value_of(term.function, layout, mapped.copy())) == math.inf:
                slack = 1e-3 * probing.gain(operator, image.dtype.kind == "c") * values.extent(image)
                value = values.value_nearby(term.function, layout, mapped, slack)
            total += value
        return total
