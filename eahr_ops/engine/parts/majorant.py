"""A circulant M with KᴴK ≤ M, for an operator K that is not circulant itself."""

import math

import numpy as np
from pylops import LinearOperator
from scipy.linalg import eigvalsh_tridiagonal

from eahr_ops._compute import arrays, fft
from eahr_ops._types import Array, Shape
from eahr_ops.engine.parts import calls, probing

_PLACES = ((0.15, 0.2, 0.8), (0.8, 0.85, 0.2))  # of the impulses beside the middle one, as shares of the axes
_FLOOR = 0.1  # of the mean, for what the borders and other places leak into the weak frequencies
_LANCZOS_STEPS = 4


@probing.remembered
def majorant(operator: LinearOperator, shape: Shape, axes: Shape, dtype: np.dtype) -> Array:
    """The spectrum of M: the envelope of a few impulse responses, scaled to bound KᴴK.

    Lanczos' method finds the scale from below, so whoever relies on the bound has to watch it.
    """
    real, is_complex = np.finfo(dtype).dtype, dtype.kind == "c"
    if getattr(operator, "factors", None) and operator.fft_axes == axes and not is_complex:
        return arrays.HOST.asarray(operator.gram_spectrum(), real)
    axes = axes if len(axes) == len(shape) else ()
    probe, mapped, back = probing.random_probe(operator, is_complex)
    if not back.any():
        return np.zeros((), real)
    start = (back / arrays.norm(back)).reshape(shape).astype(dtype)
    typical = (arrays.norm(back) / arrays.norm(mapped)) ** 2  # the norm of KᴴK is at least this
    responses = [probing.impulse_response(operator, shape, is_complex)]
    responses += [probing.impulse_response(operator, shape, is_complex, place) for place in _PLACES]
    envelope = np.ones((), real)
    if axes and any(response.any() for response in responses):
        envelope = np.max([np.abs(fft.forward(response, axes)) for response in responses], axis=0)
        envelope = (envelope / envelope.mean() + _FLOOR).astype(real)
        envelope *= _largest_ratio(operator, envelope, probe.reshape(shape).astype(dtype), axes)
        if np.mean(np.log(envelope)) < math.log(typical):
            return envelope
    # An operator that is nothing like a convolution is bounded more closely by its norm.
    flat = _largest_ratio(operator, np.ones((), real), start, ())
    return (
        envelope if envelope.ndim and np.mean(np.log(envelope)) < math.log(flat) else np.asarray(flat, real)
    )


def _largest_ratio(operator: LinearOperator, spectrum: Array, probe: Array, axes: Shape) -> float:
    """The largest eigenvalue of M^-½ KᴴK M^-½."""
    root = spectrum**-0.5

    def preconditioned(image: Array) -> Array:
        return fft.filtered(image, root, axes) if axes else image

    vector, before = probe / arrays.norm(probe), np.zeros_like(probe)
    diagonal, beside = [], [0.0]
    for _ in range(_LANCZOS_STEPS):
        mapped = preconditioned(calls.gram(operator, preconditioned(vector)))
        diagonal.append(arrays.inner(vector, mapped))
        mapped -= diagonal[-1] * vector + beside[-1] * before
        beside.append(arrays.norm(mapped))
        if beside[-1] <= 1e-5 * max(diagonal):
            break
        vector, before = mapped / beside[-1], vector
    return float(eigvalsh_tridiagonal(diagonal, beside[1:-1])[-1])
