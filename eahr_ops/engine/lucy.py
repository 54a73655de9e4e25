"""The Richardson-Lucy iteration, over the observed pixels alone."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from eahr_ops._compute.jit import kernel
from eahr_ops._compute.slabs import Slabs
from eahr_ops._types import Array
from eahr_ops.operators import Blur

_MOST_MOMENTUM = 0.9
_HAZE_WEIGHT = 0.25  # in `misfit`, of the whole residual beside its fine detail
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
def _misfit(blurred: Array, data: Array, weights: Array, kinds: Array, lag: int) -> float:
    """The weighted squares of the residual's fine detail (differences over `lag` pixels), and of the rest."""
    fine = whole = blurred.dtype.type(0)
    for index in range(lag, blurred.size):
        residual = data[index] - blurred[index]
        difference = residual - (data[index - lag] - blurred[index - lag])
        fine += weights[index] * (kinds[index - lag] == 1) * difference * difference
        whole += weights[index] * residual * residual
    return fine / 2 + _HAZE_WEIGHT * whole


@kernel
def _multiplicative_step(
    estimate: Array, rates: Array, normalisation: Array, last: Array
) -> tuple[float, float, float]:
    """Take the multiplicative step. Returns its squared norm, the estimate's, and its product with `last`.

    Unless `last` is empty, the step is kept there.
    """
    zero = moved = total = correlation = estimate.dtype.type(0)
    for index in range(estimate.size):
        before = estimate[index]
        after = max(before + before * rates[index] * normalisation[index], zero)
        rates[index], estimate[index] = after - before, after
        moved += (after - before) * (after - before)
        total += after * after
    for index in range(last.size):
        correlation += last[index] * rates[index]
        last[index] = rates[index]
    return moved, total, correlation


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


def _extrapolate_slab(estimate: Array, previous: Array, momentum: float, slab: slice) -> None:
    _extrapolate(estimate[slab].ravel(), previous[slab].ravel(), momentum)


class Lucy:
    """Fits A u + `level` to `data` + `level`. `data` is on the grid, and so is u, which is never negative.

    The normalisation for unknown borders is Bertero and Boccacci's (2005), and the acceleration Biggs and
    Andrews' (1997).
    """

    def __init__(
        self,
        blur: Blur,
        data: Array,
        level: float,
        observed: Array,
        *,
        saturated: Array | None = None,
        trust: Array | None = None,
        weights: Array | None = None,
        lag: int = 1,
    ) -> None:
        """`blur` is periodic. `observed` and `saturated` are masks, and `trust` weighs pixels from 0 to 1.

        With `weights`, each step measures `misfit` where it starts: the χ² of the residual's differences over
        `lag` pixels. Smooth haze, which is fitted much more slowly, counts for little.
        """
        self._trust, self._lag = trust, lag
        self._data, self._level, self._weights = data, data.dtype.type(level), weights
        self._transfer, self._slabs = blur.transfer(data.dtype), Slabs(data.shape, data.dtype)
        self._kinds = observed.astype(np.uint8)
        self._normalisation = np.empty_like(data)
        self._slabs.each(lambda slab: self._put(slab, self._kinds[slab].astype(data.dtype)))
        self._slabs.filter(self._transfer, adjoint=True)
        self._slabs.each(
            lambda slab: np.divide(
                1, self._slabs.take(slab).clip(_LEAST_COVERAGE), out=self._normalisation[slab]
            )
        )
        if saturated is not None:
            self._kinds += saturated
        usual = float(np.abs(data.ravel()[:: data.size // 10007 + 1]).mean())
        self._tiny = data.dtype.type(1e-7 * usual + 1e-20)
        self.change = self.norm = self.misfit = 0.0  # of the last step

    def steps(self, estimate: Array, is_accelerated: bool) -> Iterator[Array]:
        """Yield each estimate, without end. It and `estimate` are overwritten by later steps."""
        start = estimate.copy() if is_accelerated else estimate
        last = np.zeros_like(estimate) if is_accelerated else estimate[:0]
        while True:
            before = self.change
            correlation = self._step(start, last)
            yield start
            if is_accelerated:
                momentum = min(max(correlation / before**2, 0), _MOST_MOMENTUM) if before else 0
                self._slabs.each(partial(_extrapolate_slab, start, estimate, start.dtype.type(momentum)))
                start, estimate = estimate, start

    def _step(self, estimate: Array, last: Array) -> float:
        slabs = self._slabs

        def grow(slab: slice) -> tuple[float, float, float]:
            parts = estimate[slab], slabs.take(slab), self._normalisation[slab], last[slab]
            return _multiplicative_step(*map(np.ravel, parts))

        slabs.each(lambda slab: slabs.put(slab, estimate[slab]))
        slabs.filter(self._transfer)
        self.misfit = sum(slabs.each(self._compare))
        slabs.filter(self._transfer, adjoint=True)
        moved, total, correlation = np.sum(slabs.each(grow), axis=0, dtype=float)
        self.change, self.norm = math.sqrt(moved), math.sqrt(total)
        return float(correlation)

    def _compare(self, slab: slice) -> float:
        if not self._kinds[slab].any():  # all margin
            self._slabs.put(slab, None)
            return 0.0
        blurred, data, misfit = self._slabs.take(slab), self._data[slab], 0.0
        if self._weights is not None:
            parts = blurred, data, self._weights[slab], self._kinds[slab]
            misfit = float(_misfit(*map(np.ravel, parts), self._lag))
        _excess(blurred.ravel(), data.ravel(), self._kinds[slab].ravel(), self._level, self._tiny)
        self._put(slab, blurred)
        return misfit

    def _put(self, slab: slice, values: Array) -> None:
        self._slabs.put(slab, values if self._trust is None else values * self._trust[slab])
