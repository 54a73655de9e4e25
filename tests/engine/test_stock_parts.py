"""Models and stages as users of other libraries write them."""

import csv

import numpy as np
import pylops
import pyproximal
import pytest
import scenes
from scenes import PSF
from scipy import optimize
from skimage import feature

import eahr_ops as eo

SHARP = scenes.gray()
FRAME = scenes.blurred(scenes.gray(90, 110))[:75, :93]
TV = eo.Term(eo.WeightedNorm(), eo.Gradient(SHARP.shape))


def test_the_simplex_is_taken_for_convex():
    matrix = np.lib.stride_tricks.sliding_window_view(SHARP, (7, 7)).reshape(-1, 49)
    data = matrix[:, [3, 10, 24]].mean(axis=1)
    data = data + np.random.default_rng(0).normal(0, 0.005, len(data))
    best = optimize.nnls(np.vstack([matrix, np.full(49, 1e4)]), np.append(data, 1e4))[0]
    fit = eo.LeastSquares(pylops.MatrixMult(matrix), data)
    found = eo.spadmm(eo.Problem(fit, eo.Term(pyproximal.Simplex(49, 1.0))), max_steps=2000).estimate
    assert fit.value(found) < 1.01 * fit.value(best)


def test_an_l2_that_iterates_is_named():
    with pytest.warns(UserWarning, match="LeastSquares"):
        eo.Term(pyproximal.L2(Op=eo.Blur(PSF, SHARP.shape), b=FRAME.ravel()))


def test_a_stack_of_periodic_blurs_warns_of_the_view_that_does_not_wrap():
    wrapped, views = scenes.blurred(SHARP, mode="wrap"), pylops.VStack([eo.Blur(PSF, SHARP.shape)] * 2)
    for second, count in ((wrapped, 0), (FRAME, 1)):
        with eo.collected_warnings() as heard:
            eo.spadmm(eo.Problem(eo.LeastSquares(views, np.ravel([wrapped, second]), 500), TV), max_steps=2)
        assert len(heard) == count


def test_a_preset_bounds_only_the_first_of_its_unknowns():
    seen = []

    def with_an_offset(observation):
        picture, offset = eo.unknowns(observation.grid, observation.grid)
        problem = eo.Problem(
            eo.LeastSquares(picture, observation.start, 100),
            eo.LeastSquares(offset, -np.ones(observation.grid), 100),
        )
        seen.append(offset @ (estimate := observation.solve(problem).estimate))
        return eo.Restoration(picture @ estimate)

    with eo.collected_warnings():
        result = eo.deblur(FRAME, PSF, preset=with_an_offset, bounds=(0.2, 0.6), data_range=1)
    np.testing.assert_allclose(result.image, FRAME.clip(0.2, 0.6), atol=0.02)
    np.testing.assert_allclose(seen[-1], -1, atol=0.02)


def test_a_detector_the_wrong_way_round_is_named_and_zeros_do_no_harm():
    with pytest.raises(ValueError, match="one minus"):
        eo.deblur(FRAME, PSF, preset="directed", edge_detector=feature.canny)
    result = eo.deblur(FRAME, PSF, preset="directed", edge_detector=lambda image: 1.0 - feature.canny(image))
    assert result.edges.min() > 0 and scenes.psnr(SHARP, result.image) > scenes.psnr(SHARP, FRAME) + 4


def test_a_mosaic_as_a_mask_does_not_fail_the_check_of_noise():
    frame, seen = scenes.blurred(scenes.colour(), sigma=0.004), np.zeros((61, 75, 3), bool)
    seen[::2, ::2, 0] = seen[1::2, ::2, 1] = seen[::2, 1::2, 1] = seen[1::2, 1::2, 2] = True
    assert eo.deblur(frame * seen, PSF, mask=~seen, sigma=0.004, linear=False).checks["noise"].held


def test_bench_scores_the_other_presets_if_one_fails(eahr, offer):
    offer("eahr_presets", {"broken": lambda: lambda observation: 1 / 0})
    eo.write("a.png", scenes.as_bytes(SHARP))
    assert "broken" in eahr("bench", "a.png", "--preset", "broken", "--preset", "tv", code=1).stderr
    with open("eahr-bench/results.csv", encoding="utf-8-sig") as file:
        scores = {row["method"]: float(row["psnr"]) for row in csv.DictReader(file)}
    assert np.isnan(scores["broken"]) and scores["tv"] > scores["degraded"]
