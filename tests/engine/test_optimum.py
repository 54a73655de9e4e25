"""A solve that has converged is near CVXPY's optimum, in any units and from any start."""

import cvxpy as cp
import models
import numpy as np
import pyproximal
import pytest
import scenes
from hypothesis import given, settings, strategies as st
from models import BLURRED, DATA_TERMS, PRIORS, SEEN, SHAPE, SHARP

import eahr_ops as eo

STARTS = {"data": BLURRED, "holes": SHARP * SEEN, "wild": np.random.default_rng(0).normal(0, 30, SHAPE)}


def powers(low, high):
    return st.floats(low, high).map(lambda power: 10.0**power)


MODELS = st.tuples(
    st.sampled_from(list(DATA_TERMS)),
    st.sampled_from(list(PRIORS)),
    st.sampled_from([0.03, 1, 30]),
    st.booleans(),
)
UNITS = st.fixed_dictionaries(
    {
        "unit": powers(-18, 9),
        "offset": st.sampled_from([0, 100, -1e4]),
        "gain": powers(-6, 6),
        "weight": powers(-6, 6),
    }
)


@pytest.mark.slow
@settings(max_examples=120)
@given(MODELS, UNITS, st.sampled_from([None, "zero", *STARTS]), st.none() | powers(-3, 7))
def test_converged_is_within_one_percent(model, units, start, stiffness):
    first = np.full(SHAPE, -units["offset"]) if start == "zero" else STARTS.get(start)
    solution, excess = models.solve(*model, start=first, stiffness=stiffness, **units)
    assert solution.status != "converged" or excess < 0.01
    assert excess < 0.01 or stiffness or start == "zero", "left to itself, it has to get there"


@pytest.mark.parametrize("data", DATA_TERMS)
def test_units_change_neither_the_steps_nor_the_stop(data):
    plain, excess = models.solve(data, "tv")
    assert (plain.status, excess < 1e-3) == ("converged", True)
    for unit in (1e-18, 1e9):
        scaled, _ = models.solve(data, "tv", unit=unit, offset=100, gain=1e5, weight=1e-4)
        assert scaled.iterations == plain.iterations
        np.testing.assert_allclose(scaled.estimate / unit - 100, plain.estimate, atol=1e-4)


def test_a_tighter_tolerance_gets_closer():
    loose, tight = (models.solve("masked", "tv", tolerance=one, max_steps=5000) for one in (1e-2, 1e-7))
    assert loose[0].status == tight[0].status == "converged"
    assert abs(tight[1]) < 1e-6 < loose[1] < 0.1
    with pytest.raises(ValueError, match="tolerance"):
        models.solve("masked", "tv", tolerance=1e-3, stop=lambda step: True)


def tv_problem(data, weight=500, *more):
    prior = eo.Term(eo.WeightedNorm(), eo.Gradient(SHAPE))
    return eo.Problem(eo.LeastSquares(eo.Blur(models.scenes.PSF, SHAPE), data, weight), prior, *more)


@pytest.mark.parametrize(("unit", "offset"), [(1e-18, 0), (1e20, 0), (1, 3000)])
def test_float32_in_any_units(unit, offset):
    solution = eo.spadmm(tv_problem(np.float32(unit * (BLURRED + offset)), 500 / unit))
    assert (solution.status, solution.estimate.dtype) == ("converged", np.float32)
    assert models.optimum("least squares", "tv", 1, False).excess(solution.estimate / unit - offset) < 0.01


def test_float32_that_drowns_in_its_offset_has_not_converged():
    problem = tv_problem(data := np.float32(BLURRED + 3e4))
    problem.splits[0].penalty = 1e4
    assert eo.spadmm(problem, initial=data).status == "step_limit"


def test_counts_with_empty_sky():
    counts = np.random.default_rng(0).poisson(40 * (BLURRED - 0.3).clip(0))
    fit = eo.Term(eo.PoissonLikelihood(counts, weight=10), eo.Blur(models.scenes.PSF, SHAPE))
    problem = eo.Problem(fit, eo.Term(eo.WeightedNorm(), eo.Gradient(SHAPE)), eo.Term(pyproximal.Box(0)))
    solution, blur = eo.spadmm(problem), models.blur_matrix(SHAPE)

    def model(u):
        return 10 * cp.sum(cp.kl_div(counts.ravel(), blur @ u)) + models.total_variation(u, SHAPE), u >= 0

    assert solution.status == "converged"
    assert problem.objective(solution.estimate) == pytest.approx(
        models.Optimum(model, SHARP.size).value, rel=0.01
    )


def test_the_objective_and_its_history_are_cvxpys():
    problem = tv_problem(BLURRED, 500, eo.Term(pyproximal.Box(*models.BOUNDS)))
    solution = eo.spadmm(problem, record_objective=True)
    best = models.optimum("least squares", "tv", 1, True)
    assert len(solution.objectives) == solution.iterations
    assert solution.objectives[-1] == pytest.approx(best.value, rel=3e-3)
    assert problem.objective(best.minimiser) == pytest.approx(best.value, rel=1e-6)
    assert problem.objective(best.minimiser + 0.01) == np.inf


@pytest.mark.parametrize("level", [0, 0.3])
def test_an_exact_fit_converges(level):
    solution = eo.spadmm(tv_problem(np.full(SHAPE, level)))
    assert solution.status == "converged"
    np.testing.assert_allclose(solution.estimate, level, atol=1e-9)


def test_a_fit_that_is_exact_but_for_rounding_converges():
    flat = eo.LeastSquares(eo.Blur(eo.psf.gaussian(5, 0.9), (31, 40)), np.full((31, 40), 1.37), 100)
    solution = eo.spadmm(eo.Problem(flat, eo.Term(eo.WeightedNorm(), eo.Gradient((31, 40)))), max_steps=50)
    assert solution.status == "converged"
    np.testing.assert_allclose(solution.estimate, 1.37)


def test_bounds_that_are_not_reached_do_not_delay_the_stop():
    squares = (
        eo.LeastSquares(eo.Blur(eo.psf.disk(1), SHAPE), BLURRED),
        eo.LeastSquares(eo.Gradient(SHAPE), None, 0.01),
    )
    solution = eo.spadmm(eo.Problem(*squares, eo.Term(pyproximal.Box(-5, 5))), max_steps=50)
    assert solution.status == "converged"
    np.testing.assert_allclose(solution.estimate, eo.spadmm(eo.Problem(*squares)).estimate, atol=1e-3)


def test_a_denoiser_needs_no_penalty():
    sharp = models.scenes.gray(48, 56)
    blur = eo.Blur(eo.psf.disk(2), sharp.shape)
    blurred = models.scenes.blurred(sharp, eo.psf.disk(2), mode="wrap")
    for unit in (1, 1e4):
        prior = eo.Term(eo.Denoiser(eo.denoise.bm3d, sharp.shape, weight=0.4))
        fit = eo.LeastSquares(blur, unit * blurred, 1e4 / unit**2)
        estimate = eo.spadmm(eo.Problem(fit, prior), max_steps=60).estimate / unit
        assert models.scenes.psnr(sharp, estimate) > models.scenes.psnr(sharp, blurred) + 3


def test_a_far_start_tightens_the_stop_and_a_near_one_does_not():
    psf = eo.psf.disk(3)
    data = scenes.blurred(scenes.gray(40, 50), psf, mode="wrap")
    prior = eo.Term(eo.WeightedNorm(), eo.Gradient(data.shape))
    problem = eo.Problem(eo.LeastSquares(eo.Blur(psf, data.shape), data, 500), prior)
    least = problem.objective(eo.spadmm(problem, tolerance=1e-8, max_steps=3000).estimate)
    far = eo.spadmm(problem, initial=np.random.default_rng(0).normal(0, 30, data.shape))
    assert problem.objective(far.estimate) < (1 + 1e-4) * least
    assert eo.spadmm(problem, initial=data).iterations < 0.6 * far.iterations
