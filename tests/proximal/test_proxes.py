import numpy as np
import pyproximal
import pytest
from scipy.optimize import minimize

import eahr_ops as eo

RANDOM = np.random.default_rng(0)
TV, DEFAULT_BALANCE, DATA = RANDOM.random((2, 3)), RANDOM.random((2, 3)), RANDOM.random(12)
OBSERVED, SATURATED = np.arange(12) % 4 != 0, np.arange(12) % 3 == 0


def lengths(x, components):
    return np.linalg.norm(x.reshape(components, -1), axis=0)


def misfit(x):
    return np.where(SATURATED, np.minimum(x - DATA, 0), x - DATA) * OBSERVED


CASES = {
    "weighted": (
        eo.WeightedNorm(TV, DEFAULT_BALANCE),
        lambda x: TV.ravel() @ lengths(x, 2) + DEFAULT_BALANCE.ravel() @ lengths(x, 2) ** 2 / 2,
    ),
    "anisotropic": (eo.AnisotropicNorm(TV), lambda x: np.sum(TV * np.abs(x).reshape(2, 2, 3))),
    "coupled": (eo.CoupledNorm(0.7), lambda x: 0.7 * lengths(x, 6).sum()),
    "masked": (eo.MaskedL2(DATA, OBSERVED, 3, saturated=SATURATED), lambda x: 1.5 * np.sum(misfit(x) ** 2)),
    "huber": (
        eo.MaskedHuber(DATA, OBSERVED, 3, threshold=0.2, saturated=SATURATED),
        lambda x: 3 * np.where(abs(misfit(x)) < 0.2, misfit(x) ** 2 / 2, 0.2 * abs(misfit(x)) - 0.02).sum(),
    ),
}


@pytest.mark.parametrize(("function", "formula"), CASES.values(), ids=CASES)
def test_prox_is_the_numerical_minimiser(function, formula):
    point, tau = np.random.default_rng(1).normal(0, 1.5, 12), 0.6
    assert function(point) == pytest.approx(formula(point))

    def objective(x):
        return tau * formula(x) + np.sum((x - point) ** 2) / 2

    numerical = minimize(objective, point, method="Powell", options={"xtol": 1e-9, "ftol": 1e-13})
    answer = function.prox(point, tau)
    assert objective(answer) <= numerical.fun + 1e-9
    np.testing.assert_allclose(answer, numerical.x, atol=0.02)
    np.testing.assert_allclose(function.prox(point.astype(np.float32), tau), answer, atol=1e-5)
    eo.testing.check_prox(function, 12)


def test_poisson_and_truncated_proxes_against_a_grid():
    grid, points = np.linspace(1e-6, 4, 40001)[:, None], np.linspace(-1, 3, 12)
    likelihood = 2 * (grid - DATA * np.log(grid))
    best = grid[np.argmin(0.6 * likelihood + (grid - points) ** 2 / 2, axis=0), 0]
    np.testing.assert_allclose(eo.PoissonLikelihood(DATA, weight=2).prox(points, 0.6), best, atol=1e-4)
    shifted = eo.PoissonLikelihood(DATA - 3, weight=2, shift=3)
    np.testing.assert_allclose(shifted.prox(points - 3, 0.6), best - 3, atol=1e-4)
    best = grid[np.argmin(0.6 * 2.5 * np.minimum(grid**2, 0.64) + (grid - abs(points)) ** 2 / 2, axis=0), 0]
    np.testing.assert_allclose(
        eo.TruncatedQuadratic(5, 0.8, components=1).prox(abs(points), 0.6), best, atol=1e-4
    )


def test_a_denoiser_gets_its_level_and_shape():
    denoiser = eo.Denoiser(lambda image, sigma: image * 0 + sigma + len(image), (3, 4), weight=8)
    np.testing.assert_allclose(denoiser.prox(DATA, 0.5), np.full(12, 5))


def test_masked_least_squares_in_pyproximals_own_solver():
    data, observed = np.linspace(-2, 2, 12), OBSERVED
    answer, _ = pyproximal.optimization.primal.ADMM(
        eo.MaskedL2(data, observed, 2), pyproximal.L1(), np.ones(12), 1.0, niter=200
    )
    np.testing.assert_allclose(answer, observed * np.sign(data) * np.maximum(abs(data) - 0.5, 0), atol=1e-6)


@pytest.mark.parametrize("weight", [-1, np.nan, [1, np.inf]])
def test_bad_weights_are_refused(weight):
    with pytest.raises(ValueError, match="tv must be"):
        eo.WeightedNorm(weight)
