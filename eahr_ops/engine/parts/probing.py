"""What an operator's answers to random input say about it."""

import functools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np
from pylops import LinearOperator

from eahr_ops._compute.arrays import norm, peak
from eahr_ops._types import Array, Shape
from eahr_ops._warnings import warn
from eahr_ops.engine.parts import calls

Arguments = ParamSpec("Arguments")
Finding = TypeVar("Finding")
_answers: ContextVar[dict[object, Any] | None] = ContextVar("eahr_ops_probes", default=None)


@contextmanager
def remembering() -> Iterator[None]:
    """Probe each operator once in this block. Between solves a user may well change one."""
    token = _answers.set({})
    try:
        yield
    finally:
        _answers.reset(token)


def remembered(probe: Callable[Arguments, Finding]) -> Callable[Arguments, Finding]:
    @functools.wraps(probe)
    def ask(*arguments: Arguments.args, **options: Arguments.kwargs) -> Finding:
        if (answers := _answers.get()) is None:
            return probe(*arguments, **options)
        # By identity, as an operator need not be hashable. Keeping it alive keeps its id unique.
        key = (probe, id(arguments[0]), *arguments[1:], *options.items())
        if key not in answers:
            answers[key] = arguments[0], probe(*arguments, **options)
        return answers[key][1]

    return ask


def noise(shape: int | Shape, is_complex: bool = False, seed: int = 0) -> Array:
    """White, and of variance 1 in each real number."""
    random = np.random.default_rng(seed)
    values = random.uniform(-(3**0.5), 3**0.5, shape)
    return values + 1j * noise(shape, seed=seed + 1) if is_complex else values


class RandomProbe(NamedTuple):
    """A flat white `probe` z, with K z and KᴴK z. Several tests share it, as an operator may be costly."""

    probe: Array
    mapped: Array
    gram: Array


@remembered
def random_probe(operator: LinearOperator, is_complex: bool) -> RandomProbe:
    mapped = calls.forward(operator, (probe := noise(operator.shape[1], is_complex)).copy())
    back = calls.adjoint(operator, mapped.copy())
    return RandomProbe(probe, mapped, back if is_complex else back.real)


@remembered
def impulse_response(
    operator: LinearOperator, shape: Shape, is_complex: bool, place: tuple[float, ...] = (0.5,)
) -> Array:
    """KᴴK of an impulse. `place` gives its position as shares of the axes, and repeats if it is too short."""
    impulse = np.zeros(shape, complex if is_complex else float)
    impulse[tuple((np.resize(place, len(shape)) * shape).astype(int))] = 1
    return calls.gram(operator, impulse)


@remembered
def gain(operator: LinearOperator, is_complex: bool) -> float:
    """About ‖K‖. White noise shows it if many directions have it, and an impulse if K is like a filter."""
    if hasattr(operator, "spectral_norm"):
        return operator.spectral_norm()
    if hasattr(operator, "gram_spectrum"):
        return math.sqrt(peak(operator.gram_spectrum()))
    _, mapped, back = random_probe(operator, is_complex)
    response = impulse_response(operator, tuple(operator.dims), is_complex)
    return max(norm(back) / (norm(mapped) or 1), math.sqrt(abs(response.sum())))


def agrees(way: Callable[[Array], Array], probe: Array, answer: Array, predicted: Array) -> float | None:
    """The rounding of the linear map `way`, if its `answer` to `probe` is as predicted down to that."""
    error, size = np.abs(predicted - answer).max(), np.abs(answer).max()
    if not error <= 1e-4 * size:
        return None
    rounding = float(np.abs(way(3 * probe) / 3 - answer).max() + np.finfo(float).eps * size)
    return rounding if error <= 100 * rounding else None


@remembered
def check_adjoint(operator: LinearOperator, is_complex: bool) -> bool:
    """Hold a stock operator to the dot test. Returns whether its answers are complex."""
    name, (image, mapped, gram) = calls.name_of(operator), random_probe(operator, is_complex)
    gives_complex, size = calls.has_imaginary_part(mapped), norm(mapped)
    probe = noise(mapped.size, gives_complex, seed=2)
    back = calls.adjoint(operator, probe.copy())
    if not math.isfinite(size + norm(back) + norm(gram)):
        raise FloatingPointError(f"the operator {name} gives values that are not finite")

    def dot(left: Array, right: Array) -> float:
        return float(np.sum(left.conj() * right).real)

    mismatch = max(abs(dot(probe, mapped) - dot(back, image)), abs(size - dot(gram, image) / (size or 1)))
    if mismatch > 1e-3 * size:
        cure = "; give each of its parts a complex dtype" if is_complex or gives_complex else ""
        complaint = f"the adjoint of the operator {name} fails the dot test by {mismatch / (size or 1):.1%}"
        if mismatch > 0.2 * size:
            raise ValueError(complaint + cure)
        warn(f"{complaint}, so the result may miss the minimum; make rmatvec the exact transpose of matvec")
    return gives_complex
