"""The same problem in terms that a Fourier step can take.

A mask, a restriction or a diagonal weight D is split off a circulant operator C and moved into the prox,
where it costs next to nothing (Almeida and Figueiredo, 2013).
"""

import copy
import operator as infix
from functools import partial, reduce
from typing import Any, NamedTuple, Self

import numpy as np
import pylops
from pylops import LinearOperator
from pyproximal import ProxOperator

from eahr_ops._compute import arrays
from eahr_ops._compute.arrays import complex_type
from eahr_ops._types import AnyArray, Array, Shape
from eahr_ops.engine.parts import calls, probing
from eahr_ops.engine.parts.spectra import fourier_axes, is_circulant, spectrum_of
from eahr_ops.engine.parts.values import moved_by_prox, value_of
from eahr_ops.engine.problem import LeastSquares, Problem, Term
from eahr_ops.operators import Identity
from eahr_ops.operators.base import factors_of, parts_of
from eahr_ops.proximal import MaskedL2
from eahr_ops.proximal.base import BufferedProx
from eahr_ops.proximal.layout import Layout, layout_of


class Factors(NamedTuple):
    """K = `outer` @ `inner`. The second is circulant, and DᴴD of the first is `diagonal`."""

    outer: LinearOperator
    inner: LinearOperator
    diagonal: Array


def with_proxes(problem: Problem) -> Problem:
    """Give a prox to each function that has only a gradient."""
    terms = (
        Restated(term, Smooth(term), term.operator)
        if isinstance(term, Term) and not has_prox(term.function)
        else term
        for term in problem.terms
    )
    return problem.with_terms(list(terms))


def with_circulant_operators(problem: Problem, dtype: np.dtype) -> Problem:
    """Split off what can be. The user's own split terms keep their order, and come first."""
    terms: list[LeastSquares | Term] = [_split_off(problem, term, dtype) for term in problem.splits]
    for square in problem.quadratics:
        terms += _squares(square, problem.shape, dtype)
    return problem.with_terms(terms)


def with_split_squares(problem: Problem, dtype: np.dtype) -> Problem:
    """Make a split term of each `LeastSquares` that is not diagonal in the Fourier domain."""
    axes = fourier_axes(problem.operators, problem.shape)
    squares = (
        term
        if not np.ndim(term.weights) and spectrum_of(term.operator, problem.shape, axes, dtype)
        else _fit(_data(term), term.weights, term.operator, dtype)
        for term in problem.quadratics
    )
    return problem.with_terms([*problem.splits, *squares])


def _data(term: LeastSquares) -> AnyArray:
    return np.zeros(term.operator.shape[0]) if term.data is None else arrays.reshape(term.data)


def _fit(data: AnyArray, weights: AnyArray, operator: LinearOperator, dtype: np.dtype) -> Term:
    data = data if calls.has_imaginary_part(data) else arrays.real(data)
    data = arrays.as_array(data, complex_type(np.finfo(dtype).dtype, arrays.is_complex(data)))
    return Term(MaskedL2(data, weight=weights), operator)


def _squares(term: LeastSquares, shape: Shape, dtype: np.dtype) -> list[LeastSquares | Term]:
    """It stays whole in the u-step, unless a factor can be split off it or off each part of its stack."""
    operator, data, weights = term.operator, _data(term), term.weights
    if is_circulant(operator, shape, dtype):
        return [_fit(data, weights, operator, dtype) if np.ndim(weights) else term]
    found = _factored(operator, shape, dtype)
    if found and (not np.ndim(weights) or _diagonal(found.outer, arrays.to_host(weights)) is not None):
        # ‖D v − f‖² differs by a constant from Σ d·(v − Dᴴf / d)², if DᴴD is the diagonal d.
        data = arrays.backend_of(data, weights).asarray(arrays.as_floats(data))
        weights, ones = (arrays.like(values, data) for values in (weights, np.ones(found.diagonal.size)))
        diagonal, pull = (
            abs(calls.gram(found.outer, ones, weights)),
            calls.adjoint(found.outer, weights * data),
        )
        return [
            _fit(pull / arrays.namespace(data).where(diagonal > 0, diagonal, 1), diagonal, found.inner, dtype)
        ]
    parts = parts_of(operator) if isinstance(operator, pylops.VStack) else []
    if parts and all(is_circulant(part, shape, dtype) or _factored(part, shape, dtype) for part in parts):
        squares, stop = [], 0
        for part in parts:
            rows = slice(stop, stop := stop + part.shape[0])
            if arrays.peak(share := weights[rows] if np.ndim(weights) else weights):
                squares += _squares(LeastSquares(part, data[rows], share), shape, dtype)
        return squares
    return [term]


def _split_off(problem: Problem, term: Term, dtype: np.dtype) -> Term:
    operator = problem.operator_of(term)
    if dtype.kind == "c" or is_circulant(operator, problem.shape, dtype):
        return term
    found = _factored(operator, problem.shape, dtype)
    if found is None or not np.isin(found.diagonal, (0, 1)).all():
        return term
    function = Sampled(term, problem.layout_of(term), found.outer)
    return Restated(term, function, found.inner) if function.is_exact() else term


@probing.remembered
def _factored(operator: LinearOperator, shape: Shape, dtype: np.dtype) -> Factors | None:
    factors = [*factors_of(operator), Identity(shape)]
    for cut in range(1, len(factors)):
        outer = reduce(infix.matmul, factors[:cut])
        inner = reduce(infix.matmul, factors[cut:-1] or factors[-1:])
        if (diagonal := _diagonal(outer)) is not None and is_circulant(inner, shape, dtype):
            return Factors(outer, inner, diagonal)
    return None


def _diagonal(operator: LinearOperator, weights: Array | float = 1.0) -> Array | None:
    """That of Dᴴ·weights·D, flat, if it has nothing else."""
    gram, probe = partial(calls.gram, operator, weights=weights), probing.noise(operator.shape[1])
    diagonal = gram(np.ones(probe.size))
    is_diagonal = probing.agrees(gram, probe, gram(probe), diagonal * probe) is not None
    return diagonal.clip(0) if is_diagonal and not calls.is_learned(operator) else None


class Restated(Term):
    def __init__(self, stated: Term, function: ProxOperator, operator: LinearOperator | None) -> None:
        self._stated, self.function, self.operator = stated, function, operator

    @property
    def penalty(self) -> float | None:  # type: ignore[override]
        return self._stated.penalty


class _StandIn(BufferedProx):
    def __init__(self, stated: Term) -> None:
        super().__init__()
        self._stated = stated
        for name in ("is_complex", "depends_on_penalty", "is_portable"):
            setattr(self, name, getattr(stated.function, name, None))

    @property
    def stated_function(self) -> Any:
        function = self._stated.function
        return getattr(function, "stated_function", function)

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        other.__dict__.update(vars(self), _stated=Term(copy.copy(self._stated.function)))
        return other


class Sampled(_StandIn):
    """g(D v), for a D that keeps some values and drops the rest. Its prox leaves those as they are."""

    def __init__(self, stated: Term, layout: Layout, sampling: LinearOperator) -> None:
        super().__init__(stated)
        self._layout, self._sampling = layout, sampling

    def _kept(self, values: AnyArray) -> AnyArray:
        empty = arrays.backend_of(values).zeros(self._sampling.dimsd, arrays.dtype_of(values))
        return calls.apply(self._sampling, values, empty)

    def is_exact(self) -> bool:
        """A mask gives g zeros in the place of what it drops, and the prox has to leave them zero."""
        sampling, probe = self._sampling, probing.noise(self._sampling.shape[0])
        mapped = calls.forward(sampling, calls.adjoint(sampling, probe))
        if self.is_complex or calls.has_imaginary_part(mapped):
            return False
        if not (is_dropped := ~np.isclose(mapped, probe)).any():
            return True
        if getattr(self, "depends_on_penalty", False) or mapped[is_dropped].any():
            return False
        answer = moved_by_prox(
            copy.copy(self._stated.function), self._layout, mapped.real.reshape(sampling.dimsd), 1.0
        )
        return bool(answer.any()) and not answer.ravel()[is_dropped].any()

    def __call__(self, x: AnyArray) -> float:
        return value_of(self._stated.function, self._layout, self._kept(x))

    def apply_prox(self, values: AnyArray, tau: float) -> AnyArray:
        move = moved_by_prox(self._stated.function, self._layout, kept := self._kept(values), tau) - kept
        return calls.add_adjoint(self._sampling, move, 1 * values)


def has_prox(function: ProxOperator) -> bool:
    """PyProximal's base class makes `prox` and `proxdual` of each other, and `grad` of `prox`."""

    def is_own(name: str) -> bool:
        method = getattr(function, name, None)
        return method is not None and getattr(method, "__func__", method) is not getattr(ProxOperator, name)

    if not any(map(is_own, ("prox", "proxdual", "grad"))):
        raise TypeError(f"{calls.name_of(function)} needs a method prox, proxdual or grad")
    return is_own("prox") or is_own("proxdual")


class Smooth(_StandIn):
    """The prox of a function that has only a gradient, by descent from its last answer.

    The steps are those of Malitsky and Mishchenko (2020), which need no Lipschitz constant.
    """

    _last: AnyArray = None

    def __call__(self, x: AnyArray) -> float:
        function = self._stated.function
        return value_of(function, layout_of(x), x) if callable(function) else 0.0

    def apply_prox(self, values: AnyArray, tau: float) -> AnyArray:
        target = arrays.reshape(values)

        def slope_at(point: AnyArray) -> AnyArray:
            return point - target + tau * arrays.reshape(self._stated.function.grad(1 * point))

        point, slope = target, slope_at(target)
        if self._last is not None and arrays.norm(other := slope_at(self._last)) < arrays.norm(slope):
            point, slope = self._last, other
        enough = max(1e-3 * arrays.norm(slope), np.finfo(arrays.dtype_of(values)).eps * arrays.norm(target))
        step, growth = 1e-3 * min(1, (arrays.norm(target) or 1) / (arrays.norm(slope) or 1)), 1e6
        for _ in range(200):
            if not arrays.norm(slope) > enough:
                break
            point, before = point - step * slope, slope
            slope = slope_at(point)
            local = step * arrays.norm(before) / (2 * arrays.norm(slope - before) or 1e-300)
            longer = min((1 + growth) ** 0.5 * step, local, 1.0)
            step, growth = longer, longer / step
        self._last = 1 * point
        return arrays.reshape(point, values.shape)
