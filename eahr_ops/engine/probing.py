"""What an operator's answers to random input say about it."""

import math

import numpy as np
from pylops import LinearOperator

from eahr_ops._types import Array, Shape
from eahr_ops._warnings import warn
from eahr_ops.engine import buffered


def noise(shape: int | Shape, is_complex: bool = False, seed: int = 0) -> Array:
    """White, and of variance 1 in each real number."""
    random = np.random.default_rng(seed)
    values = (random.random(shape) - 0.5) * 12**0.5
    return values + 1j * noise(shape, seed=seed + 1) if is_complex else values


def norm(values: Array) -> float:
    """‖values‖, summed in double precision."""
    doubles = np.ascontiguousarray(values, np.result_type(values, np.float64))
    return math.sqrt(buffered.inner(doubles, doubles))


def gain(operator: LinearOperator, is_complex: bool = False, steps: int = 4) -> float:
    """‖K‖: from its spectrum, or from below by power iteration."""
    if hasattr(operator, "gram_spectrum"):
        return math.sqrt(np.max(operator.gram_spectrum()))
    vector = noise(tuple(operator.dims), is_complex)
    length = norm(vector)
    for _ in range(steps):
        vector = buffered.gram(operator, vector / length)
        if not (length := norm(vector)):
            break
    return math.sqrt(length)


def check_adjoint(operator: LinearOperator, is_complex: bool) -> bool:
    """Hold a stock operator to the dot test. Returns whether its answers are complex."""
    name, image = buffered.name_of(operator), noise(operator.shape[1], is_complex)
    mapped = buffered.forward(operator, image.copy())
    gives_complex = buffered.has_imaginary_part(mapped)
    size, mismatch = norm(mapped), 0.0
    for probe in (noise(mapped.size, gives_complex, seed=2), mapped / (size or 1)):
        back = buffered.adjoint(operator, probe.copy())
        if not math.isfinite(size + norm(back)):
            raise FloatingPointError(f"the operator {name} gives values that are not finite")
        mismatch = max(mismatch, abs(float(np.vdot(probe, mapped).real - np.vdot(back, image).real)))
    if mismatch > 1e-3 * size:
        cure = "; give each of its parts a complex dtype" if is_complex or gives_complex else ""
        complaint = f"the adjoint of the operator {name} fails the dot test by {mismatch / (size or 1):.1%}"
        if mismatch > 0.2 * size:
            raise ValueError(complaint + cure)
        warn(f"{complaint}, so the result may miss the minimum; make rmatvec the exact transpose of matvec")
    return gives_complex
