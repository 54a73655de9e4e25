"""Each preset minimises its own model, written out again for CVXPY. test_paper.py does that for `paper`."""

import dataclasses

import cvxpy as cp
import models
import numpy as np
import pytest
import scenes
from models import BLURRED, SHAPE, Optimum, differences
from scipy import ndimage

import eahr_ops as eo
from eahr_ops.builtin import detectors, weight_rules
from eahr_ops.builtin.presets import comparators
from eahr_ops.builtin.presets.best import Best
from eahr_ops.builtin.presets.bm3d_deblur import Inverter
from eahr_ops.builtin.presets.eahr import EAHR
from eahr_ops.hooks.tuning import tv_fidelity

FIDELITY, DETAIL, SLOPES = 300, 0.02, differences(SHAPE)
# So low a sigma makes the stop by eye a tight one.
SEEN = eo.Observation(
    image=BLURRED,
    raw=BLURRED,
    psf=scenes.PSF,
    axes=(0, 1),
    sigma=1e-6,
    detail=DETAIL,
    brightness=0.3,
    boundary="periodic",
)


def excess(estimate, prior, fidelity=FIDELITY):
    def model(u):
        return fidelity / 2 * cp.sum_squares(models.blur_matrix(SHAPE) @ u - BLURRED.ravel()) + prior(u)

    return Optimum(model, BLURRED.size).excess(estimate)


def slopes(image):
    return np.array([one @ image.ravel() for one in SLOPES])


def weighted_tv(weights):
    return lambda u: (
        np.broadcast_to(weights, SHAPE).ravel() @ cp.norm(cp.vstack([one @ u for one in SLOPES]), 2, axis=0)
    )


def squares(weights):
    return lambda u: sum(np.broadcast_to(weights, SHAPE).ravel() / 2 @ cp.square(one @ u) for one in SLOPES)


def test_tv():
    assert excess(comparators.TotalVariation(FIDELITY)(SEEN).image, weighted_tv(1)) < 5e-4


def test_harmonic():
    assert excess(comparators.Harmonic(FIDELITY)(SEEN).image, squares(1)) < 1e-6


def test_eahr():
    rule = weight_rules.Continuous(tv=1, tikhonov=5, floor=0.1)
    seen = dataclasses.replace(
        SEEN,
        edge_detector=lambda u: detectors.SmoothedGradient()(u / 3),
        weight_rule=lambda edges, balance=0: rule(edges),
    )
    answer = EAHR(FIDELITY)(seen)
    tv, tikhonov = rule(answer.edges)
    assert tv.max() > 1.3 * tv.min()
    assert excess(answer.image, lambda u: weighted_tv(tv)(u) + squares(tikhonov)(u)) < 5e-4


def test_mtv():
    steps = []
    seen = dataclasses.replace(SEEN, callback=lambda step: steps.append(step.estimate.copy()))
    image = comparators.MultiscaleTV(FIDELITY, contrast=3)(seen).image
    steepness = ndimage.gaussian_filter(np.hypot(*slopes(steps[9])).reshape(SHAPE), 1, mode="wrap")
    assert excess(image, weighted_tv(1 / (1 + steepness / (3 * DETAIL)))) < 5e-4


def test_dca_ends_at_the_minimum_of_its_own_tangent():
    image = comparators.DifferenceOfConvex(FIDELITY, rounds=20)(SEEN).image
    directions = slopes(image) / np.maximum(np.hypot(*slopes(image)), 0.1 * DETAIL)

    def prior(u):
        return sum(
            cp.norm1(one @ u) - 0.5 * way @ (one @ u) for one, way in zip(SLOPES, directions, strict=True)
        )

    assert excess(image, prior) < 1e-3


def test_trl2_smooths_all_but_its_own_edges():
    image = comparators.TruncatedL2(10, threshold=5)(SEEN).image
    is_smooth = (np.hypot(*slopes(image)) < 5 * DETAIL).reshape(SHAPE)
    assert 0.3 < is_smooth.mean() < 0.95
    assert excess(image, squares(is_smooth), 10) < 0.01


def test_socf():
    image = comparators.SharpenedFramelet(FIDELITY, guidance=1)(SEEN).image
    soft = ndimage.gaussian_filter(BLURRED, 1, mode="wrap")
    guide = soft + (soft - ndimage.gaussian_filter(soft, 2, mode="wrap"))
    taps = np.array([[1, 2, 1], [-(2**0.5), 0, 2**0.5], [-1, 2, -1]]) / 4
    bands = [models.blur_matrix(SHAPE, np.outer(down, across)) for down in taps for across in taps][1:]
    assert (
        excess(image, lambda u: sum(cp.norm1(one @ u) for one in bands) + cp.norm1(u - guide.ravel())) < 5e-3
    )


def test_the_flat_estimate_of_best_is_tv_under_its_own_weights():
    seen = dataclasses.replace(SEEN, sigma=0.01)
    image = Best(flat_share=1, smooth_share=0)(seen).image
    weights = 1 / (1 + np.hypot(*slopes(image)).reshape(SHAPE) / (12 * DETAIL))
    assert excess(image, weighted_tv(weights), 0.2 * tv_fidelity(seen)) < 2e-3


def test_the_inverse_of_bm3d_deblur_is_a_ridge_regression():
    image = Inverter(SEEN, BLURRED).invert(0.01)[0]
    assert excess(image, lambda u: 0.005 * cp.sum_squares(u - BLURRED.mean()), 1) < 1e-5


@pytest.mark.parametrize("preset", ["best:steps=1,flat_share=0", "eahr:penalty=1e6", "paper:penalty=1e7"])
def test_an_unsettled_picture_has_not_converged(preset):
    result = eo.deblur(scenes.blurred(scenes.gray()), scenes.PSF, preset=preset, preprocessor="bm3d")
    assert result.status == "step_limit"


def test_bm3d_deblur_heeds_a_stop():
    result = eo.deblur(
        scenes.blurred(scenes.gray()), scenes.PSF, preset="bm3d-deblur", callback=lambda at: True
    )
    assert result.status == "stopped"
