"""The Richardson-Lucy iteration, over the observed pixels alone."""

import math
from collections.abc import Iterator

import numpy as np
import scipy.fft

from eahr_ops._compute import threads
from eahr_ops._compute.jit import kernel
from eahr_ops._types import Array
from eahr_ops.model.observation import Observation

_MOST_MOMENTUM = 0.9
_LEAST_COVERAGE = 0.05  # the far margin, which hardly any pixel sees, moves more slowly


@kernel
def _excess(blurred: Array, data: Array, kinds: Array, level: float, tiny: float) -> None:
    """blurred = data / model − 1; 0 where nothing was observed (kind 0), and at least 0 if clipped (2)."""
    zero = blurred.dtype.type(0)
    for index in range(blurred.size):
        model = max(blurred[index], zero) + level + tiny
        excess = (max(data[index] + level, zero) - model) / model
        is_free = (kinds[index] == 0) | ((kinds[index] == 2) & (excess < zero))
        blurred[index] = zero if is_free else excess


@kernel
def _grow(start: Array, rates: Array, reach: Array, out: Array) -> tuple[float, float]:
    """Take the multiplicative step, and leave it in `rates`. Returns its squared norm and that of `out`."""
    zero = moved = total = out.dtype.type(0)
    for index in range(out.size):
        before = start[index]
        after = max(before + before * rates[index] * reach[index], zero)
        rates[index], out[index] = after - before, after
        moved += (after - before) * (after - before)
        total += after * after
    return moved, total


@kernel
def _extrapolate(estimate: Array, previous: Array, momentum: float) -> None:
    """Overwrite `previous` with the next start: estimate · (estimate / previous)^momentum, by Padé.

    Going on along a straight line would cut values off at zero, and leave ripples.
    """
    one, tiny = estimate.dtype.type(1), estimate.dtype.type(1e-30)
    more, less = one + momentum, one - momentum
    for index in range(estimate.size):
        now, before = estimate[index], previous[index]
        previous[index] = now * ((more * now + less * before + tiny) / (less * now + more * before + tiny))


@kernel
def _dot(left: Array, right: Array) -> float:
    total = left.dtype.type(0)
    for index in range(left.size):
        total += left[index] * right[index]
    return total


class Lucy:
    """Fits A u + `level` to `data` + `level`. `data` is on the grid, and so is u, which is never negative.

    The normalisation for unknown borders is Bertero and Boccacci's (2005), and the acceleration Biggs and
    Andrews' (1997).
    """

    def __init__(self, seen: Observation, data: Array, level: float) -> None:
        self._data, self._level = data, level
        self._transfer = seen.blur.transfer(data.dtype)
        self._conjugate = self._transfer.conj()
        self._kinds = seen.on_grid(True if seen.observed is None else seen.observed).view(np.uint8)
        coverage = self._filtered(self._kinds.astype(data.dtype), self._conjugate)
        self._reach = np.reciprocal(np.maximum(coverage, _LEAST_COVERAGE, out=coverage), out=coverage)
        if seen.saturated is not None:
            self._kinds += seen.on_grid(seen.saturated)
        self._tiny = 1e-7 * float(np.abs(data).mean()) + 1e-30
        self.change = self.norm = 0.0  # of the last step, and of its result
        self.probes: Array = np.empty(0, np.intp)  # flat places at which to keep A u
        self.blurred: Array = np.empty(0)

    def _filtered(self, image: Array, response: Array) -> Array:
        workers = threads.available() if image.size > 2**16 else 1
        spectrum = scipy.fft.rfftn(image, workers=workers)
        spectrum *= response
        spectrum = scipy.fft.ifftn(spectrum, axes=range(image.ndim - 1), overwrite_x=True, workers=workers)
        return scipy.fft.irfft(spectrum, image.shape[-1], workers=workers)

    def steps(self, estimate: Array, is_accelerated: bool) -> Iterator[Array]:
        """Yield each estimate, without end. It and `estimate` are overwritten by later steps."""
        real, start, last = estimate.dtype.type, estimate.copy() if is_accelerated else estimate, None
        while True:
            values = self._filtered(start, self._transfer)
            self.blurred = values.ravel()[self.probes]
            _excess(
                values.ravel(), self._data.ravel(), self._kinds.ravel(), real(self._level), real(self._tiny)
            )
            values = self._filtered(values, self._conjugate)
            before = self.change
            squares = _grow(start.ravel(), values.ravel(), self._reach.ravel(), start.ravel())
            self.change, self.norm = map(math.sqrt, squares)
            yield start
            if is_accelerated:
                likeness = (
                    0.0 if last is None or not before else _dot(values.ravel(), last.ravel()) / before**2
                )
                _extrapolate(start.ravel(), estimate.ravel(), real(min(max(likeness, 0), _MOST_MOMENTUM)))
                start, estimate, last = estimate, start, values
