"""Finding out whether the Fourier transform diagonalises every operator."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from pylops import LinearOperator

from eahr_ops._compute import arrays, fft
from eahr_ops._types import AnyArray, Array, Shape
from eahr_ops.engine.parts import calls, probing

# The matrices take the square of the planes in memory, so more than a few have to be small.
_FEW_PLANES, _MOST_PLANES, _MOST_ENTRIES = 12, 64, 2**25


@dataclass(frozen=True)
class Spectrum:
    """Eigenvalues of KᵀK, and those of K itself if K is one convolution."""

    gram: AnyArray
    transfer: AnyArray = None


def fourier_axes(operators: Sequence[LinearOperator], shape: Shape) -> Shape:
    everything = range(len(shape))
    axes = {axis for operator in operators for axis in getattr(operator, "fft_axes", everything)}
    return tuple(sorted(axes or everything))


@probing.remembered
def spectrum_of(operator: LinearOperator, shape: Shape, axes: Shape, dtype: np.dtype) -> Spectrum | None:
    """Declared or else probed, and verified; None if the operator is not circulant."""
    if getattr(operator, "factors", None):
        return None
    if declares_spectrum(operator, shape, axes, dtype):
        is_exact = vars(type(operator)).get("has_exact_spectrum")  # a subclass does not inherit the claim
        return _declared(operator, dtype) if is_exact else verified_spectrum(operator, axes, dtype)
    matrix = _probed(operator, (1, *shape), tuple(axis + 1 for axis in axes), dtype, shape)
    return None if matrix is None else Spectrum(matrix[0, 0].real.clip(0).astype(np.finfo(dtype).dtype))


@probing.remembered
def matrices_of(operator: LinearOperator, shape: Shape, dtype: np.dtype) -> Array | None:
    """KᴴK as a matrix over the first axis at each frequency of the others; None if it is not like that."""
    is_small = shape[0] <= min(max(_MOST_ENTRIES // math.prod(shape), _FEW_PLANES), _MOST_PLANES)
    if len(shape) < 2 or not is_small or getattr(operator, "factors", None):
        return None
    matrix = _probed(operator, shape, tuple(range(1, len(shape))), dtype, shape)
    return None if matrix is None else np.moveaxis(matrix, (0, 1), (-2, -1))


def is_circulant(operator: LinearOperator, shape: Shape, dtype: np.dtype) -> bool:
    """Whether a Fourier step of some kind can take it."""
    if spectrum_of(operator, shape, fourier_axes([operator], shape), dtype) is not None:
        return True
    return matrices_of(operator, shape, dtype) is not None


def declares_spectrum(operator: LinearOperator, shape: Shape, axes: Shape, dtype: np.dtype) -> bool:
    is_real = "c" not in (dtype.kind, np.dtype(operator.dtype).kind)
    has_axes = getattr(operator, "fft_axes", None) in (axes, ())
    return is_real and has_axes and not getattr(operator, "factors", None) and tuple(operator.dims) == shape


def _declared(operator: LinearOperator, dtype: np.dtype) -> Spectrum:
    if not hasattr(operator, "transfer"):
        return Spectrum(arrays.as_array(operator.gram_spectrum(), dtype))
    transfer = operator.transfer(dtype)
    return Spectrum(arrays.real(transfer * arrays.conj(transfer)), transfer)


def verified_spectrum(operator: LinearOperator, axes: Shape, dtype: np.dtype) -> Spectrum | None:
    """The declared one, checked in the solve's own precision. None if it is only nearly right."""
    spectrum, probe = _declared(operator, dtype), probing.noise(operator.dims).astype(dtype)
    if spectrum.transfer is None:
        eigenvalues, answer = spectrum.gram, calls.gram(operator, probe)
    else:
        eigenvalues, answer = spectrum.transfer, calls.apply(operator, probe, np.empty_like(probe))
    predicted = fft.filtered(probe, arrays.to_host(eigenvalues), axes)
    error, size = np.abs(predicted - answer).max(), np.abs(answer).max()
    if not error <= 1e-4 * size:
        raise ValueError(f"{type(operator).__name__} declares a spectrum that does not match its action")
    return spectrum if error <= max(100 * np.finfo(dtype).eps, 1e-11) * size else None


def _probed(
    operator: LinearOperator, stack: Shape, axes: Shape, dtype: np.dtype, shape: Shape
) -> Array | None:
    """The spectra of KᴴK from each plane of `stack` to each, if they explain it down to its rounding."""
    if calls.is_learned(operator):
        return None
    probe, _, answer = probing.random_probe(operator, dtype.kind == "c")
    probe, answer = probe.reshape(stack), answer.reshape(stack)

    gram = partial(calls.gram, operator)
    if stack[0] > 1:  # a shift turns most operators down at less cost than an impulse in every plane
        moved = np.roll(answer, 1, axes)
        if not np.abs(gram(np.roll(probe, 1, axes)) - moved).max() <= 1e-4 * np.abs(moved).max():
            return None
    if len(axes) == len(shape):
        responses = [np.fft.ifftshift(probing.impulse_response(operator, shape, dtype.kind == "c"))[None]]
    else:
        at = tuple(0 if axis in axes else slice(None) for axis in range(1, len(stack)))
        responses = []
        for plane in range(stack[0]):
            (impulse := np.zeros_like(probe))[(plane, *at)] = 1
            responses.append(gram(impulse))
    matrix = np.stack([fft.forward(response, axes) for response in responses], axis=1)
    matrix *= math.sqrt(math.prod(stack[axis] for axis in axes))
    mixed = np.einsum("ij...,j...->i...", matrix, fft.forward(probe, axes))
    rounding = probing.agrees(gram, probe, answer, fft.inverse(mixed, axes, np.empty_like(probe)))
    return None if rounding is None else np.where(np.abs(matrix) > 10 * rounding, matrix, 0)
