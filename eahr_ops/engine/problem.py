"""The two kinds of term, and the problem that is their sum."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from pylops import LinearOperator
from pyproximal import L2, ProxOperator

from eahr_ops._compute import arrays
from eahr_ops._types import AnyArray, Shape
from eahr_ops._warnings import warn
from eahr_ops.engine.formula import formula
from eahr_ops.engine.parts import calls, probing, values
from eahr_ops.operators import Identity
from eahr_ops.operators.base import parts_of
from eahr_ops.proximal.base import checked_weight, is_auto
from eahr_ops.proximal.layout import Layout


def _check_instance(part: object, name: str) -> None:
    if isinstance(part, type):
        raise TypeError(f"{name} is the class {part.__name__}; give an instance of it, {part.__name__}(...)")


def _check_operator(operator: object, usage: str) -> None:
    _check_instance(operator, "operator")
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
        g: any PyProximal prox. A smooth function needs only its value and `grad`.
    operator
        K: any PyLops operator, or None for the image itself.
    penalty
        β. None lets the engine choose and adapt it. It may be changed between steps.
    """

    function: ProxOperator
    operator: LinearOperator | None = None
    penalty: float | None = None

    def __post_init__(self) -> None:
        _check_instance(self.function, "function")
        if not hasattr(self.function, "prox") and not hasattr(self.function, "grad"):
            raise TypeError(
                "function must be a PyProximal prox, as in Term(prox, operator); "
                f"got {type(self.function).__name__}"
            )
        if isinstance(self.function, L2) and self.function.Op is not None and not self.function.Op.explicit:
            warn(
                "the prox of an L2 that holds an operator stops after niter steps, so the result may miss "
                "the minimum; state that term as LeastSquares(Op, b, sigma)"
            )
        if self.operator is not None:
            _check_operator(self.operator, "Term(prox, operator)")
        if self.penalty is not None and not 0 < self.penalty < math.inf:
            raise ValueError(f"penalty must be positive, or None to adapt it; got {self.penalty!r}")


class LeastSquares:
    """weight/2·‖A u − data‖², the fidelity for Gaussian noise.

    Parameters
    ----------
    operator
        A: any PyLops operator.
    data
        f, real or complex, or None for zero. float32 data make the whole solve float32. What a
        masked array masks does not count.
    weight
        The fidelity μ: a number, or a map with one for each datum. "auto" lets `spadmm` choose the number,
        by generalised cross-validation.
    """

    def __init__(
        self, operator: LinearOperator, data: ArrayLike | None = None, weight: ArrayLike = 1.0
    ) -> None:
        _check_operator(operator, "LeastSquares(operator, data)")
        self.operator, self.is_auto = operator, is_auto(weight)
        self.observed = ~np.ma.getmaskarray(np.ma.asarray(data)) if np.ma.is_masked(data) else None
        self.data = (
            None
            if data is None
            else arrays.as_array(data if self.observed is None else np.ma.filled(data, 0))
        )
        self.weight: Any = weight
        if self.is_auto and data is None:
            raise ValueError('weight="auto" belongs to the term that holds the data')
        if not self.is_auto:
            values = checked_weight(weight, "weight")
            if not arrays.peak(values):
                raise ValueError("weight must be positive and finite; got 0")
            if arrays.size(values) > 1:
                self.weight = self._fitting(values, "weight")
            else:  # a weight that is being learned stays an array
                self.weight = (
                    arrays.reshape(values, ()) if arrays.is_foreign(values) else float(values.item())
                )
        if self.data is not None and not math.isfinite(arrays.peak(self._fitting(self.data, "data"))):
            raise ValueError("data holds NaN or infinite values; give numpy.ma.masked_invalid(data)")

    def _fitting(self, values: AnyArray, name: str) -> AnyArray:
        dimsd = tuple(self.operator.dimsd)
        is_shaped = values.ndim > 1 and len(dimsd) == values.ndim
        if arrays.size(values) != self.operator.shape[0] or (is_shaped and values.shape != dimsd):
            raise ValueError(
                f"{name} has shape {values.shape}, but the operator {calls.name_of(self.operator)} "
                f"gives {dimsd}"
            )
        return values

    @property
    def weights(self) -> AnyArray:
        """The weight of each datum, flat; or one number if they are all alike."""
        weight = arrays.reshape(self.weight) if np.ndim(self.weight) else 1.0 if self.is_auto else self.weight
        return weight if self.observed is None else weight * arrays.like(1.0 * self.observed.ravel(), weight)

    @property
    def peak_weight(self) -> float:
        return arrays.peak(self.weights)

    def value(self, estimate: AnyArray) -> float:
        residual = calls.forward(self.operator, arrays.in_double(estimate))
        if self.data is not None:
            residual = residual - arrays.like(arrays.reshape(self.data), residual)
        return arrays.norm(arrays.like(self.weights, residual) ** 0.5 * residual) ** 2 / 2


class Problem:
    """The sum of its terms, to be minimised over u. It prints as its formula.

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
        self._given = terms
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
                raise ValueError(self._disagreement(other))
        self._identity = Identity(self.shape)

    @property
    def terms(self) -> list[LeastSquares | Term]:
        """`quadratics` and `splits`, in the order in which they were given."""
        held: list[LeastSquares | Term] = [*self.quadratics, *self.splits]
        is_as_given = sorted(map(id, held)) == sorted(map(id, self._given))  # a user may edit those lists
        return list(self._given) if is_as_given else held

    def _disagreement(self, other: Shape) -> str:
        operators = [term.operator for term in self.terms if term.operator is not None]
        names = {tuple(operator.dims): calls.name_of(operator) for operator in reversed(operators)}
        shapes = " and ".join(f"{shape} for {names.get(shape, 'shape=')}" for shape in (self.shape, other))
        is_wider = any(
            getattr(operator, "factors", None) and hasattr(operator, "crop") for operator in operators
        )
        cure = (
            "; with unknown borders the other operators take blur.dims, so pad all PSFs to one size"
            if is_wider
            else ""
        )
        return f"the terms disagree on the unknown's shape: {shapes}{cure}"

    def __repr__(self) -> str:
        return formula(self.terms, self.shape, is_latex=False)

    def _repr_latex_(self) -> str:
        return formula(self.terms, self.shape, is_latex=True)

    @property
    def automatic(self) -> list[LeastSquares | Term]:
        """The terms whose weight is "auto"."""
        return [term for term in self.terms if getattr(getattr(term, "function", term), "is_auto", False)]

    def with_terms(self, terms: Sequence[LeastSquares | Term]) -> "Problem":
        return Problem(*terms, shape=self.shape, dtype=self.dtype)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def split_shapes(self) -> tuple[Shape, ...]:
        return tuple(tuple(self.operator_of(term).dimsd) for term in self.splits)

    def operator_of(self, term: LeastSquares | Term) -> LinearOperator:
        return self._identity if term.operator is None else term.operator

    def layout_of(self, term: Term) -> Layout:
        return Layout.of(self.operator_of(term), self.shape)

    @property
    def operators(self) -> list[LinearOperator]:
        return [*map(self.operator_of, self.quadratics), *map(self.operator_of, self.splits)]

    def backend(self, first: AnyArray) -> arrays.Backend:
        """That of the start, or of any array that a term or one of its parts holds."""
        parts = [*self.terms, *(term.function for term in self.splits), *self.operators]
        for part in parts:
            parts += parts_of(part)
        return arrays.backend_of(first, *(array for part in parts for array in _held(part)))

    def precision(self, initial: AnyArray) -> np.dtype:
        """float32 if the data are, or without a `LeastSquares` term's data the start; otherwise float64."""
        if data := [term.data for term in self.quadratics if term.data is not None]:
            return np.result_type(*map(arrays.real_type, data))
        held = {
            arrays.real_type(array)
            for term in self.splits
            for array in _held(term.function)
            if arrays.dtype_of(array).kind in "fc" and arrays.size(array) == self.operator_of(term).shape[0]
        }
        return np.dtype("f") if held == {np.dtype("f")} else arrays.real_type(initial)

    def misfit(self, estimate: AnyArray) -> float:
        """The sum of the `LeastSquares` terms."""
        return sum(term.value(estimate) for term in self.quadratics)

    def objective(self, estimate: ArrayLike) -> float:
        """The value of the sum at `estimate`.

        It is infinite where a constraint is broken by more than 0.1% of the estimate's range.
        """
        if self.automatic:
            raise ValueError(
                'a weight is "auto"; state the problem with solution.weight to get its objective'
            )
        image = arrays.in_double(estimate)
        if arrays.size(image) != self.size or (image.ndim == len(self.shape) and image.shape != self.shape):
            raise ValueError(f"estimate has shape {image.shape}, but the unknown has {self.shape}")
        with calls.stated_in(self.backend(None).zeros((), self.precision(image))):
            return self.misfit(image) + sum(self._value(term, image) for term in self.splits)

    def _value(self, term: Term, image: AnyArray) -> float:
        operator, layout = self.operator_of(term), self.layout_of(term)
        mapped = arrays.in_double(calls.forward(operator, image))
        mapped = mapped if calls.has_imaginary_part(mapped) else 1 * arrays.real(mapped)
        if (value := values.value_of(term.function, layout, mapped)) < math.inf:
            return value
        slack = 1e-3 * probing.gain(operator, arrays.is_complex(image)) * values.extent(image)
        return values.value_nearby(term.function, layout, mapped, slack)


def _held(part: object) -> list[AnyArray]:
    """The arrays among its attributes, and in its lists and tuples."""
    attributes = getattr(part, "__dict__", {}).values()
    items = [item for value in attributes for item in (value if isinstance(value, list | tuple) else [value])]
    return [item for item in items if isinstance(item, np.ndarray) or arrays.is_foreign(item)]
