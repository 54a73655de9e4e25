"""Operators that are not circulant. Work is counted in their uses."""

import cvxpy as cp
import models
import numpy as np
import pylops
import pyproximal
import pytest
import scenes
from models import Optimum

import eahr_ops as eo
from eahr_ops.engine.u_steps import linearised

SHARP = scenes.gray(66, 78)[::3, ::3]
SHAPE, RANDOM = SHARP.shape, np.random.default_rng(0)
BLUR, RAMP = eo.Blur(scenes.PSF, SHAPE), np.tile(np.linspace(0, 1, SHAPE[1]), (SHAPE[0], 1))


class Counted(pylops.LinearOperator):
    def __init__(self, operator):
        super().__init__(dtype=operator.dtype, dims=operator.dims, dimsd=operator.dimsd)
        self.operator, self.uses = operator, 0

    def _matvec(self, x):
        self.uses += 1
        return self.operator.matvec(x)

    def _rmatvec(self, x):
        return self.operator.rmatvec(x)


FORWARD = {
    "varying blur": pylops.Diagonal(RAMP) @ BLUR + pylops.Diagonal(1 - RAMP) @ BLUR @ BLUR,
    "zero padding": pylops.signalprocessing.Convolve2D(SHAPE, scenes.PSF, offset=(2, 3)),
    "running sums": 0.1 * pylops.CausalIntegration(SHAPE, axis=1),
}


def restored(operator, **options):
    """The solution, its excess over CVXPY's optimum, and the uses of the operator."""
    data = operator @ SHARP + np.random.default_rng(1).normal(0, 0.01, operator.dimsd)
    fit = eo.LeastSquares(counted := Counted(operator), data, 800)
    solution = eo.spadmm(eo.Problem(fit, eo.Term(eo.WeightedNorm(), eo.Gradient(SHAPE))), **options)
    rows = models.matrix(operator.dot, SHAPE)
    best = Optimum(
        lambda u: 400 * cp.sum_squares(rows @ u - data.ravel()) + models.total_variation(u, SHAPE), SHARP.size
    )
    return solution, best.excess(solution.estimate), counted.uses


@pytest.mark.slow
@pytest.mark.parametrize(("u_step", "most"), [("auto", 130), ("cg", 330)])
@pytest.mark.parametrize("name", FORWARD)
def test_the_optimum_takes_few_uses(name, u_step, most):
    solution, excess, uses = restored(FORWARD[name], u_step=u_step)
    assert (solution.status, solution.u_step) == ("converged", u_step.replace("auto", "linearised"))
    assert excess < 3e-3
    assert uses < most


def test_a_bound_that_is_too_low_is_raised(monkeypatch):
    majorant = linearised.majorant
    monkeypatch.setattr(linearised, "majorant", lambda *arguments: 0.3 * majorant(*arguments))
    solution, excess, _ = restored(FORWARD["varying blur"], u_step="linearised")
    assert (solution.status, excess < 3e-3) == ("converged", True)


def test_conjugate_gradients_take_over_an_ill_conditioned_problem():
    turns = [np.linalg.qr(np.random.default_rng(seed).normal(size=(40, 40)))[0] for seed in (0, 1)]
    rows = turns[0] * np.geomspace(1, 1e-3, 40) @ turns[1]
    data = rows @ np.linspace(-1, 1, 40) + np.random.default_rng(2).normal(0, 1e-5, 40)
    problem = eo.Problem(eo.LeastSquares(pylops.MatrixMult(rows), data, 1e8), eo.Term(pyproximal.L1()))
    best = Optimum(lambda u: 5e7 * cp.sum_squares(rows @ u - data) + cp.norm1(u), 40)
    assert best.excess(eo.spadmm(problem, u_step="linearised").estimate) > 0.01
    assert best.excess(eo.spadmm(problem).estimate) < 3e-3


def test_a_lone_square_gives_the_answer_of_least_norm():
    rows = np.diff(np.eye(30), axis=0)[::2]
    solution = eo.spadmm(eo.Problem(eo.LeastSquares(pylops.MatrixMult(rows), data := np.arange(15.0))))
    np.testing.assert_allclose(solution.estimate, np.linalg.pinv(rows) @ data, atol=1e-6)


@pytest.mark.parametrize(("planes", "outputs"), [(3, 1), (14, 1), (14, 3)])
def test_many_planes_mixed_into_few_keep_the_fourier_step(planes, outputs):
    shape, random = (planes, 5, 7), np.random.default_rng(planes)
    banks = [eo.Blur(random.normal(size=(planes, 3, 2)), shape, axes=(1, 2)) for _ in range(outputs)]
    mixing = pylops.VStack([pylops.Sum(shape, axis=0) @ bank for bank in banks])
    data = mixing @ (random.random(mixing.shape[1]) < 0.05)
    solution = eo.spadmm(eo.Problem(eo.LeastSquares(mixing, data, 5), eo.Term(pyproximal.L1()), shape=shape))
    rows = models.matrix(lambda u: mixing.matvec(u.ravel()), shape)
    best = Optimum(lambda u: 2.5 * cp.sum_squares(rows @ u - data) + cp.norm1(u), mixing.shape[1])
    assert (solution.status, solution.u_step) == ("converged", "fourier")
    assert best.excess(solution.estimate) < 3e-3


def test_the_stop_comes_soon_after_the_accuracy_that_it_promises():
    data = scenes.blurred(scenes.gray(), mode="wrap")
    fit = eo.LeastSquares(eo.Blur(scenes.PSF, data.shape), data, 1000)
    problem = eo.Problem(
        fit, eo.Term(eo.WeightedNorm(), eo.Gradient(data.shape)), eo.Term(eo.Bounds(0.1, 0.8))
    )
    closest = eo.spadmm(problem, tolerance=1e-6, record_objective=True)
    needed = 1 + np.argmax(np.array(closest.objectives) < 1.001 * closest.objectives[-1])
    assert 0.9 * needed <= eo.spadmm(problem).iterations <= 1.7 * needed


def test_a_steady_creep_is_not_taken_for_the_end():
    start = np.full(models.SHAPE, 1e4)
    assert models.solve("inpainting", "harmonic", 0.03, True, offset=-1e4, start=start)[1] < 5e-3
