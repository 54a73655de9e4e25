"""Convex models twice over: for the engine in any units, and for CVXPY on explicit matrices."""

from functools import cache

import cvxpy as cp
import numpy as np
import pylops
import pyproximal
import scenes
from scipy import ndimage, sparse

import eahr_ops as eo

SHARP = scenes.gray(45, 57)[::4, ::4]
SHAPE = SHARP.shape
SEEN = np.random.default_rng(1).random(SHAPE) < 0.6
BLURRED = scenes.blurred(SHARP, mode="wrap")
MIXER = np.random.default_rng(2).normal(size=(SHARP.size // 2, SHARP.size)) / SHARP.size**0.5


def matrix(function, shape):
    units = np.eye(np.prod(shape)).reshape(-1, *shape)
    return sparse.csr_array(np.array([np.ravel(function(one)) for one in units]).T)


def differences(shape):
    return [matrix(lambda u, axis=axis: np.roll(u, -1, axis) - u, shape) for axis in range(len(shape))]


def blur_matrix(shape, psf=scenes.PSF):
    return matrix(lambda u: ndimage.convolve(u, psf, mode="wrap"), shape)


def total_length(components):
    return cp.sum(cp.norm(cp.vstack(components), 2, axis=0))


def total_variation(u, shape):
    return total_length([one @ u for one in differences(shape)])


class Optimum:
    """The minimum of `model(u)`, which gives an expression, or one and its constraints."""

    def __init__(self, model, size):
        self.u = cp.Variable(size)
        self._objective, *constraints = found if isinstance(found := model(self.u), tuple) else (found,)
        self.value = cp.Problem(cp.Minimize(self._objective), constraints).solve(solver="CLARABEL")
        self.minimiser = self.u.value.copy()

    def excess(self, estimate):
        """How far the estimate's objective is above the minimum, as a share of it."""
        self.u.value = np.ravel(estimate).astype(float)
        return (self._objective.value - self.value) / abs(self.value)


# Each term is a pair. The first half takes CVXPY's u. The second takes the map `scaled` from u to the
# engine's unknown, its slope `unit`, a gain for the operator, and a weight for the whole objective.
def _blur(gain):
    return eo.Blur(gain * scenes.PSF, SHAPE)


def _residual(u):
    return blur_matrix(SHAPE) @ u - BLURRED.ravel()


DATA_TERMS = {
    "least squares": (
        lambda u: 250 * cp.sum_squares(_residual(u)),
        lambda scaled, unit, gain, weight: eo.LeastSquares(
            _blur(gain), gain * scaled(BLURRED), 500 * weight / (unit * gain) ** 2
        ),
    ),
    "masked": (
        lambda u: 250 * cp.sum_squares(_residual(u)[SEEN.ravel()]),
        lambda scaled, unit, gain, weight: eo.Term(
            eo.MaskedL2(gain * scaled(BLURRED), SEEN, 500 * weight / (unit * gain) ** 2), _blur(gain)
        ),
    ),
    "huber": (
        lambda u: 250 * cp.sum(cp.huber(_residual(u), 0.01)),
        lambda scaled, unit, gain, weight: eo.Term(
            eo.MaskedHuber(
                gain * scaled(BLURRED), None, 500 * weight / (unit * gain) ** 2, threshold=0.01 * unit * gain
            ),
            _blur(gain),
        ),
    ),
    "inpainting": (
        lambda u: 5000 * cp.sum_squares((u - SHARP.ravel())[SEEN.ravel()]),
        lambda scaled, unit, gain, weight: eo.Term(
            eo.MaskedL2(scaled(SHARP) * SEEN, SEEN, 1e4 * weight / unit**2)
        ),
    ),
    "absolute": (
        lambda u: 1.5 * cp.norm1(u - BLURRED.ravel()),
        lambda scaled, unit, gain, weight: eo.Term(
            pyproximal.L1(1.5 * weight / unit, g=scaled(BLURRED).ravel())
        ),
    ),
    "compressed": (
        lambda u: 250 * cp.sum_squares(MIXER @ (u - SHARP.ravel())),
        lambda scaled, unit, gain, weight: eo.LeastSquares(
            pylops.MatrixMult(gain * MIXER),
            gain * MIXER @ scaled(SHARP).ravel(),
            500 * weight / (unit * gain) ** 2,
        ),
    ),
}
PRIORS = {
    "tv": (
        lambda u: total_variation(u, SHAPE),
        lambda unit, weight: eo.Term(eo.WeightedNorm(weight / unit), eo.Gradient(SHAPE)),
    ),
    "anisotropic": (
        lambda u: sum(cp.norm1(one @ u) for one in differences(SHAPE)),
        lambda unit, weight: eo.Term(pyproximal.L1(weight), (1 / unit) * eo.Gradient(SHAPE)),
    ),
    "hybrid": (
        lambda u: total_variation(u, SHAPE) + 5 * sum(cp.sum_squares(one @ u) for one in differences(SHAPE)),
        lambda unit, weight: eo.Term(
            eo.WeightedNorm(weight / unit, 10 * weight / unit**2), eo.Gradient(SHAPE)
        ),
    ),
    "harmonic": (
        lambda u: 5 * sum(cp.sum_squares(one @ u) for one in differences(SHAPE)),
        lambda unit, weight: eo.LeastSquares(eo.Gradient(SHAPE), weight=10 * weight / unit**2),
    ),
}
BOUNDS = (0.1, 0.6)


@cache
def optimum(data, prior, smoothing, is_bounded):
    def model(u):
        bounds = (u >= BOUNDS[0], u <= BOUNDS[1]) if is_bounded else ()
        return DATA_TERMS[data][0](u) + smoothing * PRIORS[prior][0](u), *bounds

    return Optimum(model, SHARP.size)


def solve(
    data, prior, smoothing=1, is_bounded=False, *, unit=1, offset=0, gain=1, weight=1, start=None, **options
):
    """The solution in other units, and its excess. `offset` and `start` are in the units of `SHARP`."""

    def scaled(image):
        return unit * (image + offset)

    terms = [DATA_TERMS[data][1](scaled, unit, gain, weight), PRIORS[prior][1](unit, weight * smoothing)]
    terms += [eo.Term(pyproximal.Box(*map(scaled, BOUNDS)))] * is_bounded
    if (stiffness := options.pop("stiffness", None)) is not None:
        for term in terms:
            term.penalty = stiffness * weight / unit**2
    solution = eo.spadmm(eo.Problem(*terms), initial=None if start is None else scaled(start), **options)
    estimate = solution.estimate / unit - offset
    return solution, optimum(data, prior, smoothing, is_bounded).excess(
        estimate.clip(*BOUNDS) if is_bounded else estimate
    )
