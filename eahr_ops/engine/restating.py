"""The same problem in terms that a Fourier step can take.

A mask, a restriction or a diagonal weight D is split off a circulant operator C and moved into the prox,
where it costs next to nothing (Almeida and Figueiredo, 2013).
"""

import copy
import functools
import operator as infix
from typing import Any, NamedTuple, Self

import numpy as np
import pylops
from pylops import LinearOperator
from pyproximal import ProxOperator

from eahr_ops._compute.fft import complex_type
from eahr_ops._types import Array, Shape
from eahr_ops.engine.parts import buffered, probing
from eahr_ops.engine.parts.spectra import fourier_axes, is_circulant, spectrum_of
from eahr_ops.engine.parts.values import value_of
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


def with_even_weights(problem: Problem) -> Problem:
    """Move each map of weights into its operator."""
    terms: list[LeastSquares | Term] = list(problem.splits)
    for term in problem.quadratics:
        if np.ndim(term.weights):
            top = float(np.max(term.weights))
            roots = np.sqrt(term.weights / top)
            data = None if term.data is None else roots * term.data.ravel()
            term = LeastSquares(pylops.Diagonal(roots) @ term.operator, data, top)
        terms.append(term)
    return problem.with_terms(terms)


def _data(term: LeastSquares) -> Array:
    return np.zeros(term.operator.shape[0]) if term.data is None else term.data.ravel()


def _fit(data: Array, weights: Array | float, operator: LinearOperator, dtype: np.dtype) -> Term:
    is_complex = buffered.has_imaginary_part(data)
    data = data.astype(complex_type(dtype)) if is_complex else data.real.astype(np.finfo(dtype).dtype)
    return Term(MaskedL2(data.ravel(), weight=np.ravel(weights)), operator)


def _squares(term: LeastSquares, shape: Shape, dtype: np.dtype) -> list[LeastSquares | Term]:
    """It stays whole in the u-step, unless a factor can be split off it or off each part of its stack."""
    operator, data, weights = term.operator, _data(term), term.weights
    if is_circulant(operator, shape, dtype):
        return [_fit(data, weights, operator, dtype) if np.ndim(weights) else term]
    if (found := _factored(operator, shape, dtype)) is not None:
        weighed = pylops.Diagonal(np.sqrt(weights)) @ found.outer if np.ndim(weights) else None
        diagonal = weights * found.diagonal if weighed is None else _diagonal(weighed)
        if diagonal is not None:  # ‖D v − f‖² differs by a constant from Σ d·(v − Dᴴf / d)²
            pull = buffered.adjoint(found.outer, weights * (1.0 * data))
            return [_fit(pull / np.where(diagonal > 0, diagonal, 1), diagonal, found.inner, dtype)]
    parts = parts_of(operator) if isinstance(operator, pylops.VStack) else []
    if parts and all(is_circulant(part, shape, dtype) or _factored(part, shape, dtype) for part in parts):
        cuts = np.cumsum([part.shape[0] for part in parts])[:-1]
        shares = np.split(weights, cuts) if np.ndim(weights) else [weights] * len(parts)
        blocks = zip(parts, np.split(data, cuts), shares, strict=True)
        return [
            term
            for block in blocks
            if np.any(block[2])
            for term in _squares(LeastSquares(*block), shape, dtype)
        ]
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
        outer = functools.reduce(infix.matmul, factors[:cut])
        inner = functools.reduce(infix.matmul, factors[cut:-1] or factors[-1:])
        if (diagonal := _diagonal(outer)) is not None and is_circulant(inner, shape, dtype):
            return Factors(outer, inner, diagonal)
    return None


def _diagonal(operator: LinearOperator) -> Array | None:
    """That of DᴴD, flat, if it has nothing else."""

    def gram(values: Array) -> Array:
        return buffered.adjoint(operator, buffered.forward(operator, values))

    probe, _, answer = probing.random_probe(operator, False)
    diagonal = gram(np.ones(probe.size)).real
    rounding = probing.agrees(gram, probe, answer, diagonal * probe)
    return None if rounding is None else diagonal.clip(0)


class Restated(Term):
    def __init__(self, stated: Term, function: ProxOperator, operator: LinearOperator | None) -> None:
        self._stated, self.function, self.operator = stated, function, operator

    @property
    def penalty(self) -> float | None:  # type: ignore[override]
        return self._stated.penalty


class _StandIn(BufferedProx):
    is_thread_safe = False

    def __init__(self, stated: Term) -> None:
        super().__init__()
        self._stated = stated
        for name in ("is_complex", "depends_on_penalty"):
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

    def _kept(self, values: Array) -> Array:
        buffered.apply(self._sampling, values, kept := np.empty(self._sampling.dimsd, values.dtype))
        return kept

    def is_exact(self) -> bool:
        """A mask gives g zeros in the place of what it drops, and the prox has to leave them zero."""
        sampling, probe = self._sampling, probing.noise(self._sampling.shape[0])
        mapped = buffered.forward(sampling, buffered.adjoint(sampling, probe))
        if self.is_complex or buffered.has_imaginary_part(mapped):
            return False
        if not (is_dropped := ~np.isclose(mapped, probe)).any():
            return True
        if getattr(self, "depends_on_penalty", False) or mapped[is_dropped].any():
            return False
        values = mapped.real.reshape(sampling.dimsd).copy()
        answer = np.empty_like(values)
        buffered.prox(copy.copy(self._stated.function), self._layout, values, 1.0, answer)
        return bool(answer.any()) and not answer.ravel()[is_dropped].any()

    def __call__(self, x: Array) -> float:
        return value_of(self._stated.function, self._layout, self._kept(x))

    def prox_into(self, values: Array, tau: float, out: Array) -> None:
        move = np.empty_like(kept := self._kept(values))
        is_ours = hasattr(self._stated.function, "prox_into")  # a stock prox may write to its input
        buffered.prox(self._stated.function, self._layout, kept if is_ours else kept.copy(), tau, move)
        move -= kept
        np.copyto(out, values)
        buffered.add_adjoint(self._sampling, move, out)


def has_prox(function: ProxOperator) -> bool:
    """PyProximal's base class makes `prox` and `proxdual` of each other, and `grad` of `prox`."""

    def is_own(name: str) -> bool:
        method = getattr(function, name, None)
        return method is not None and getattr(method, "__func__", method) is not getattr(ProxOperator, name)

    if not any(map(is_own, ("prox", "proxdual", "grad"))):
        raise TypeError(f"{buffered.name_of(function)} needs a method prox, proxdual or grad")
    return is_own("prox") or is_own("proxdual")


class Smooth(_StandIn):
    """The prox of a function that has only a gradient, by descent from its last answer.

    The steps are those of Malitsky and Mishchenko (2020), which need no Lipschitz constant.
    """

    _last: Array | None = None

    def __call__(self, x: Array) -> float:
        function = self._stated.function
        return value_of(function, layout_of(x), x) if callable(function) else 0.0

    def prox_into(self, values: Array, tau: float, out: Array) -> None:
        target = values.reshape(-1)

        def slope_at(point: Array) -> Array:
            return point - target + tau * np.ravel(self._stated.function.grad(point.copy()))

        point, slope = target, slope_at(target)
        if self._last is not None and probing.norm(other := slope_at(self._last)) < probing.norm(slope):
            point, slope = self._last, other
        enough = max(1e-3 * probing.norm(slope), np.finfo(values.dtype).eps * probing.norm(target))
        step, growth = 1e-3 * min(1, (probing.norm(target) or 1) / (probing.norm(slope) or 1)), 1e6
        for _ in range(200):
            if not probing.norm(slope) > enough:
                break
            point, before = point - step * slope, slope
            slope = slope_at(point)
            local = step * probing.norm(before) / (2 * probing.norm(slope - before) or 1e-300)
            longer = min((1 + growth) ** 0.5 * step, local, 1.0)
            step, growth = longer, longer / step
        self._last = point.copy()
        out.reshape(-1)[:] = point
