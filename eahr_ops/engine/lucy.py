"""The Richardson-Lucy iteration, over the observed pixels alone."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from eahr_ops._compute import arrays
from eahr_ops._compute.jit import kernel
from eahr_ops._compute.slabs import Slabs
from eahr_ops._types import AnyArray, Array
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


def _extrapolated(now: AnyArray, before: AnyArray, more: float, less: float, tiny: float) -> AnyArray:
    """now · (now / before)^momentum, by Padé. `more` and `less` are 1 ± momentum.

    Going on along a straight line would cut values off at zero, and leave ripples.
    """
    return now * ((more * now + less * before + tiny) / (less * now + more * before + tiny))


_compiled_extrapolated = kernel(_extrapolated)


class Lucy:
    """Fits A u + `level` to `data` + `level`. `data` is on the grid, and so is u, which is never negative.

    The normalisation for unknown borders is Bertero and Boccacci's (2005), and the acceleration Biggs and
    Andrews' (1997). It works where `data` are, which may be on a GPU.
    """

    def __init__(
        self,
        blur: Blur,
        data: AnyArray,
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
        self._blur, self._data, self._lag = blur, data, lag
        kinds = np.add(
            arrays.to_host(observed),
            False if saturated is None else arrays.to_host(saturated),
            dtype=np.uint8,
        )
        self._kinds = arrays.backend_of(data).asarray(kinds)
        self._trust, self._weights = (
            None if part is None else arrays.like(part, data) for part in (trust, weights)
        )
        coverage = blur.apply_adjoint(self._trusted(arrays.like(kinds.clip(0, 1), data)))
        self._normalisation = 1 / arrays.namespace(data).clip(coverage, _LEAST_COVERAGE, None)
        usual = np.abs(arrays.to_host(arrays.reshape(data)[:: kinds.size // 10007 + 1])).mean()
        self._level, self._tiny = float(level), float(1e-7 * usual + 1e-20)
        self._slabs = None if arrays.is_foreign(data) else Slabs(data.shape, data.dtype)
        # Of the last step. They are scalars of the data's library, so that its device is not stalled.
        self.change = self.norm = self.misfit = 0.0

    def steps(self, estimate: AnyArray, is_accelerated: bool) -> Iterator[AnyArray]:
        """Yield each estimate, without end. With NumPy, it and `estimate` are overwritten by later steps."""
        xp, estimate = arrays.namespace(self._data), arrays.like(estimate, self._data)
        start, last = (
            (1 * estimate, xp.zeros_like(estimate)) if is_accelerated else (estimate, estimate[:0, ...])
        )
        while True:
            before = self.change
            start, last, (moved, total, correlation) = self._step(start, last)
            self.change, self.norm = moved**0.5, total**0.5
            yield start
            if is_accelerated:
                momentum = xp.clip(correlation / (before**2 + 1e-30), 0.0, _MOST_MOMENTUM)
                start, estimate = self._ahead(start, estimate, (1 + momentum, 1 - momentum, 1e-30)), start

    def _trusted(self, values: AnyArray, part: Any = ...) -> AnyArray:
        return values if self._trust is None else values * self._trust[part]

    def _ahead(self, now: AnyArray, before: AnyArray, factors: tuple[float, ...]) -> AnyArray:
        if self._slabs is None:
            return _extrapolated(now, before, *factors)
        scalars = np.array(factors, now.dtype)
        self._slabs.each(
            lambda slab: np.copyto(before[slab], _compiled_extrapolated(now[slab], before[slab], *scalars))
        )
        return before

    def _step(self, estimate: AnyArray, last: AnyArray) -> tuple[AnyArray, AnyArray, Sequence[Any]]:
        """The next estimate, the move to it, and the sums that `_multiplicative_step` returns."""
        if self._slabs is not None:
            return estimate, last, self._step_in_place(self._slabs, estimate, last)
        xp, blurred = arrays.namespace(estimate), self._blur.apply(estimate)
        if self._weights is not None:
            residual, weights, kinds = map(arrays.reshape, (self._data - blurred, self._weights, self._kinds))
            fine = xp.where(kinds[: -self._lag] == 1, residual[self._lag :] - residual[: -self._lag], 0)
            self.misfit = xp.sum(
                weights[self._lag :] * (fine**2 / 2 + _HAZE_WEIGHT * residual[self._lag :] ** 2)
            )
        model = xp.clip(blurred, 0.0, None) + (self._level + self._tiny)
        excess = xp.clip(self._data + self._level, 0.0, None) / model - 1
        excess = xp.where((self._kinds == 0) | ((self._kinds == 2) & (excess < 0)), 0, excess)
        rates = self._blur.apply_adjoint(self._trusted(excess)) * self._normalisation
        after = estimate + (move := estimate * xp.clip(rates, -1.0, None))
        correlation = arrays.inner(last, move) if last.shape[0] else 0
        return (
            after,
            move if last.shape[0] else last,
            (arrays.inner(move, move), arrays.inner(after, after), correlation),
        )

    def _step_in_place(self, slabs: Slabs, estimate: Array, last: Array) -> list[float]:
        """The same by kernels, slab by slab."""
        transfer, real = self._blur.transfer(estimate.dtype), estimate.dtype.type

        def compare(slab: slice) -> float:
            if not (kinds := self._kinds[slab].ravel()).any():  # all margin
                slabs.put(slab, None)
                return 0.0
            blurred, data, misfit = slabs.take(slab), self._data[slab].ravel(), 0.0
            if self._weights is not None:
                misfit = float(_misfit(blurred.ravel(), data, self._weights[slab].ravel(), kinds, self._lag))
            _excess(blurred.ravel(), data, kinds, real(self._level), real(self._tiny))
            slabs.put(slab, self._trusted(blurred, slab))
            return misfit

        def grow(slab: slice) -> tuple[float, float, float]:
            parts = estimate[slab], slabs.take(slab), self._normalisation[slab], last[slab]
            return _multiplicative_step(*map(np.ravel, parts))

        slabs.each(lambda slab: slabs.put(slab, estimate[slab]))
        slabs.filter(transfer)
        self.misfit = sum(slabs.each(compare))
        slabs.filter(transfer, adjoint=True)
        return np.sum(slabs.each(grow), axis=0, dtype=float).tolist()
