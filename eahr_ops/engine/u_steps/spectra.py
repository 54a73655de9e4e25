"""Finding out whether the Fourier transform diagonalises every operator."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pylops import LinearOperator

from eahr_ops._compute import fft
from eahr_ops._types import Array, Shape
from eahr_ops.engine import buffered, probing

_MOST_PLANES = 12  # the matrices take the square of it in memory


@dataclass(frozen=True)
class Spectrum:
    """Eigenvalues of KᵀK, and those of K itself if K is one convolution."""

    gram: Array
    transfer: Array | None


def fourier_axes(operators: Sequence[LinearOperator], shape: Shape) -> Shape:
    everything = range(len(shape))
    axes = {axis for operator in operators for axis in getattr(operator, "fft_axes", everything)}
    return tuple(sorted(axes or everything))


def find_spectra(
    operators: Sequence[LinearOperator], shape: Shape, axes: Shape, dtype: np.dtype
) -> list[Spectrum] | None:
    """Each operator's spectrum, declared or else probed, and verified; None if one is not circulant."""
    spectra, real = [], np.finfo(dtype).dtype
    declared = Declarations(shape, axes, dtype)
    for operator in operators:
        if declared.covers(operator):
            is_ours = type(operator).__module__.startswith("eahr_ops.")  # the tests vouch for those
            spectrum = declared.spectrum(operator) if is_ours else declared.verified(operator)
        else:
            matrix = _probed(operator, (1, *shape), tuple(axis + 1 for axis in axes), dtype, shape)
            spectrum = None if matrix is None else Spectrum(matrix[0, 0].real.clip(0).astype(real), None)
        if spectrum is None:
            return None
        spectra.append(spectrum)
    return spectra


def find_matrices(operators: Sequence[LinearOperator], shape: Shape, dtype: np.dtype) -> list[Array] | None:
    """KᴴK as a matrix over the first axis at each frequency of the others; None if one is not like that."""
    if len(shape) < 2 or shape[0] > _MOST_PLANES:
        return None
    matrices = []
    for operator in operators:
        if (matrix := _probed(operator, shape, tuple(range(1, len(shape))), dtype, shape)) is None:
            return None
        matrices.append(np.moveaxis(matrix, (0, 1), (-2, -1)))
    return matrices


class Declarations:
    """Checks the spectra that operators declare, in the solve's own precision."""

    def __init__(self, shape: Shape, axes: Shape, dtype: np.dtype) -> None:
        self._axes, self._shape, self._dtype = axes, shape, dtype

    def covers(self, operator: LinearOperator) -> bool:
        is_real = "c" not in (self._dtype.kind, np.dtype(operator.dtype).kind)
        has_axes = getattr(operator, "fft_axes", None) in (self._axes, ())
        return is_real and has_axes and tuple(operator.dims) == self._shape

    def spectrum(self, operator: LinearOperator) -> Spectrum:
        if not hasattr(operator, "transfer"):
            return Spectrum(np.asarray(operator.gram_spectrum(), self._dtype), None)
        transfer = operator.transfer(self._dtype)
        return Spectrum(transfer.real**2 + transfer.imag**2, transfer)

    def verified(self, operator: LinearOperator) -> Spectrum | None:
        spectrum = self.spectrum(operator)
        probe = np.random.default_rng(0).random(self._shape, self._dtype) - self._dtype.type(0.5)
        if spectrum.transfer is None:
            eigenvalues, answer = spectrum.gram, buffered.gram(operator, probe)
        else:
            eigenvalues, answer = spectrum.transfer, np.empty_like(probe)
            buffered.apply(operator, probe, answer)
        predicted = fft.inverse(fft.forward(probe, self._axes) * eigenvalues, self._axes, probe)
        error, size = np.abs(predicted - answer).max(), np.abs(answer).max()
        if not error <= 1e-4 * size:
            raise ValueError(f"{type(operator).__name__} declares a spectrum that does not match its action")
        return spectrum if error <= max(100 * np.finfo(self._dtype).eps, 1e-11) * size else None


def _probed(
    operator: LinearOperator, stack: Shape, axes: Shape, dtype: np.dtype, shape: Shape
) -> Array | None:
    """The spectra of KᴴK from each plane of `stack` to each, if they explain it down to its rounding."""
    probe = probing.noise(stack, dtype.kind == "c")

    def gram(planes: Array) -> Array:
        return buffered.gram(operator, planes.reshape(shape)).reshape(stack)

    columns = []
    for plane in range(stack[0]):
        impulse = np.zeros_like(probe)
        impulse[(plane, *(0 if axis in axes else slice(None) for axis in range(1, len(stack))))] = 1
        columns.append(fft.forward(gram(impulse), axes) * np.sqrt(np.prod([stack[axis] for axis in axes])))
    matrix, answer = np.stack(columns, axis=1), gram(probe)
    mixed = np.einsum("ij...,j...->i...", matrix, fft.forward(probe, axes))
    error = np.abs(fft.inverse(mixed, axes, np.empty_like(probe)) - answer).max()
    size = np.abs(answer).max()
    rounding = np.abs(gram(3 * probe) / 3 - answer).max() + np.finfo(float).eps * size
    if not error <= min(100 * rounding, 1e-4 * size):
        return None
    return np.where(np.abs(matrix) > 10 * rounding, matrix, 0)
