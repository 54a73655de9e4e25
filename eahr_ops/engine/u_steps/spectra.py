"""Finding out whether the Fourier transform diagonalises every operator."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pylops import LinearOperator

from eahr_ops._compute import fft
from eahr_ops._types import Array, Shape
from eahr_ops.engine import buffered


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
    probe = np.random.default_rng(0).random(shape, dtype) - dtype.type(0.5)
    probe_spectrum = fft.forward(probe, axes)

    def explains(eigenvalues: Array, answer: Array) -> bool:
        predicted = fft.inverse(probe_spectrum * eigenvalues, axes, np.empty_like(probe))
        return bool(np.abs(predicted - answer).max() <= 1e-4 * np.abs(answer).max())

    spectra = []
    for operator in operators:
        declared = getattr(operator, "fft_axes", None) in (axes, ()) and tuple(operator.dims) == shape
        if declared and hasattr(operator, "transfer"):
            transfer, answer = operator.transfer(dtype), np.empty_like(probe)
            buffered.apply(operator, probe, answer)
            spectrum = Spectrum(transfer.real**2 + transfer.imag**2, transfer)
            verified = explains(transfer, answer)
        else:
            gram = operator.gram_spectrum() if declared else _probed_gram(operator, shape, axes, dtype)
            spectrum = Spectrum(np.asarray(gram, dtype), None)
            verified = explains(spectrum.gram, buffered.gram(operator, probe))
        if not verified:
            if declared:
                raise ValueError(
                    f"{type(operator).__name__} declares a spectrum that does not match its action"
                )
            return None
        spectra.append(spectrum)
    return spectra


def _probed_gram(operator: LinearOperator, shape: Shape, axes: Shape, dtype: np.dtype) -> Array:
    impulse = np.zeros(shape, dtype)
    impulse[(0,) * len(shape)] = 1
    return np.maximum(np.fft.rfftn(buffered.gram(operator, impulse), axes=axes).real, 0)
