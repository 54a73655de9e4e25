"""A kernel of any shape, fitted in turn with a latent picture of few edges, from coarse to fine."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from eahr_ops._compute import filters, threads
from eahr_ops._types import Array
from eahr_ops.calibration.blind.kernel_fit import (
    KernelFit,
    centred,
    cropped_to_support,
    delta,
    pruned,
    resized,
)
from eahr_ops.calibration.blind.latent import Latent
from eahr_ops.calibration.blind.view import View

_ZOOM = math.sqrt(2)  # between levels
_FIRST, _LAST = 6, 54  # the widths of the window at the coarsest level, and at most at the finest
_EDGE = 0.45  # the cost of an edge pixel, over the level's mean squared gradient


class Schedule(NamedTuple):
    ridge: float
    smoothing: float
    cut: float  # taps under this share of a usual one are dropped
    border: float  # of the window; nearer to the frame, the latent picture is a guess
    momentum: float  # the share of the kernel's last change that it takes again
    splitting: tuple[float, float]  # its last penalty, and the growth


_ROUGH = Schedule(0.3, 0.0, 0.12, 0.3, 0.6, (6, 2.5))
_STEADY = Schedule(0.08, 0.02, 0.04, 0.25, 0.0, (60, 2))
_FINE = Schedule(0.0, 0.0, 0.04, 0.25, 0.0, (30, 2.5))  # for a kernel that is nearly right
_LOCAL, _LOCAL_COSTS = Schedule(0.01, 0.0, 0.04, 0.25, 0.0, (15, 2.5)), np.geomspace(1.5e-3, 2e-4, 5)
_STEADY_COSTS, _FINE_COSTS = np.geomspace(3e-3, 4e-4, 7), np.geomspace(3e-4, 1e-4, 8)


def _fitter(view: View, size: int, schedule: Schedule) -> Callable[[Array, float], KernelFit]:
    """From a kernel and the cost of an edge pixel to the equations for a better kernel."""
    latent, border = Latent(view.image, size), int(schedule.border * size)
    inner = tuple(slice(border, length - 1 - border) for length in view.image.shape)
    counted = np.zeros(latent.grid, np.float32)
    counted[inner] = ~view.clipped[inner]
    return lambda kernel, cost: latent.kernel_fit(
        latent.with_few_edges(kernel, cost, *schedule.splitting), counted, size
    )


def _solved(fit: KernelFit, kernel: Array, schedule: Schedule) -> Array:
    return pruned(fit.solve(kernel, schedule.ridge, smoothing=schedule.smoothing), schedule.cut)


def _alternate(view: View, kernel: Array, costs: Sequence[float], schedule: Schedule) -> Array:
    """One round for each of the `costs`. The kernel keeps its window."""
    fitter, ahead = _fitter(view, len(kernel), schedule), kernel
    for cost in costs:
        fitted = _solved(fitter(ahead, cost), ahead, schedule)
        ahead, kernel = np.maximum(fitted + schedule.momentum * (fitted - kernel), 0), fitted
        ahead /= ahead.sum()
    return centred(kernel)


def initial_kernel(view: View, size: int) -> Array:
    """A `size` × `size` kernel. The finest levels, which would take most of the time, are left out."""
    first, last = (max(math.ceil(math.log(size / width, _ZOOM)), 1) for width in (_FIRST, _LAST))
    kernel = (4 * delta(3) + 1) / 13
    for depth in range(first, last - 1, -1):
        level, width = view.reduced(_ZOOM**-depth), math.ceil(size * _ZOOM**-depth) | 1
        cost = _EDGE * float(np.mean(filters.gradient_squared(level.image, "edge"))) + 1e-7
        rounds = 10 if width < 22 else 5  # small levels cost little
        kernel = _alternate(level, resized(kernel, width, _ZOOM), [cost] * rounds, _ROUGH)
    return resized(kernel, size | 1, _ZOOM**last)


def finished(view: View, kernel: Array, size: int, side: int, is_fine: bool = False) -> Array:
    """At full size, on a crop of `side` or more, with ever fainter edges. It stays within `size` pixels."""
    kernel = cropped_to_support(kernel, 5 if is_fine else 3, size)
    crop = view.busiest(max(side, 5 * len(kernel)))
    costs, schedule = (_FINE_COSTS, _FINE) if is_fine else (_STEADY_COSTS, _STEADY)
    return cropped_to_support(_alternate(crop, kernel, costs.tolist(), schedule))


def refitted(views: Sequence[View], neighbours: Array, kernel: Array) -> list[Array]:
    """Refit a shared `kernel` on each view. `neighbours` weighs the equations of the other views."""
    fitters, kernels = [_fitter(view, len(kernel), _LOCAL) for view in views], [kernel] * len(views)
    for cost in _LOCAL_COSTS.tolist():
        fits = list(threads.each(lambda at, cost=cost: fitters[at](kernels[at], cost), range(len(views))))  # type: ignore[misc]
        sums = (
            np.einsum("ij,j...->i...", neighbours.astype(np.float32), np.array(part))
            for part in zip(*fits, strict=True)
        )
        kernels[:] = [
            _solved(KernelFit(*sides), local, _LOCAL) for *sides, local in zip(*sums, kernels, strict=True)
        ]
    return kernels
