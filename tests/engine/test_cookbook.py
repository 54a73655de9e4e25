"""The recipes of docs/composing.md on a small picture, against CVXPY."""

import re
from pathlib import Path

import cvxpy as cp
import models
import numpy as np
import pylops
import pytest
import scenes
from models import Optimum, differences, total_length, total_variation
from scipy import sparse

import eahr_ops as eo

PAGE = (Path(__file__).parents[2] / "docs" / "composing.md").read_text(encoding="utf-8")
SHARP = scenes.gray(56, 64)[::4, ::4]
SHAPE, SIZE = SHARP.shape, SHARP.size
BLURRED = scenes.blurred(SHARP, mode="wrap")


def cooked(title):
    code = re.search(rf"### {title}\n.*?```python\n(.*?)```", PAGE, re.DOTALL)[1]
    assert len(code.splitlines()) <= 15
    names = {"eo": eo, "np": np, "pylops": pylops, "random": np.random.default_rng(0), "sharp": SHARP}
    names |= {
        "shape": SHAPE,
        "blurred": BLURRED,
        "blur": eo.Blur(scenes.PSF, SHAPE),
        "gradient": eo.Gradient(SHAPE),
    }
    exec(code, names)
    assert names["solution"].status == "converged"
    return names


def is_minimal(names, model, estimate=None):
    estimate = names["solution"].estimate if estimate is None else estimate
    best = Optimum(model, estimate.size)
    assert names["problem"].objective(names["solution"].estimate) == pytest.approx(best.value, rel=0.01)
    return best.excess(estimate) < 0.01


def test_tgv():
    names, (dy, dx) = cooked("Total generalised variation"), differences(SHAPE)

    def model(stack):
        u, across, down = (stack[at * SIZE : (at + 1) * SIZE] for at in range(3))
        shear = (dx.T @ down + dy.T @ across) / 2
        first = total_length([dy @ u - down, dx @ u - across])
        second = total_length([dy.T @ down, shear, shear, dx.T @ across])
        return 750 * cp.sum_squares(models.blur_matrix(SHAPE) @ u - BLURRED.ravel()) + first + 2 * second

    assert names["solution"].u_step == "fourier"
    assert is_minimal(names, model)


def test_mri():
    names = cooked("Undersampled MRI")
    rows = (
        np.fft.fft2(np.eye(SIZE).reshape(SIZE, *SHAPE), norm="ortho")[:, names["lines"]].reshape(SIZE, -1).T
    )
    rows = np.block([[rows.real, -rows.imag], [rows.imag, rows.real]])

    def as_reals(values):
        return np.concatenate([values.real.ravel(), values.imag.ravel()])

    def model(u):
        slopes = [one @ part for one in differences(SHAPE) for part in (u[:SIZE], u[SIZE:])]
        return 150 * cp.sum_squares(rows @ u - as_reals(names["k_space"])) + total_length(slopes)

    assert names["solution"].u_step == "fourier"
    assert is_minimal(names, model, as_reals(names["solution"].estimate))


def test_super_resolution():
    names = cooked("Super-resolution")
    shrink = models.blur_matrix(SHAPE, eo.psf.gaussian(5, 0.9))[np.flatnonzero(names["sampled"])]
    small = names["small"].ravel()
    assert is_minimal(names, lambda u: 1e4 * cp.sum_squares(shrink @ u - small) + total_variation(u, SHAPE))


@pytest.mark.slow
def test_ct():
    names = cooked("CT from few views")
    radon, shape = names["radon"], names["slab"].shape
    radon = models.matrix(lambda u: radon.matvec(u.ravel()), shape)
    assert is_minimal(
        names, lambda u: 10 * cp.sum_squares(radon @ u - names["sinogram"]) + total_variation(u, shape)
    )


def test_a_signal():
    names = cooked("A signal")
    trace, size = names["trace"], names["trace"].size
    (slope,) = differences((size,))

    def model(stack):
        steps, drift = stack[:size], stack[size:]
        bend = size**4 / 2e5 * cp.sum_squares(slope @ slope @ drift)
        return 0.35 * cp.sum_squares(steps + drift - trace) + cp.norm1(slope @ steps) + bend

    assert is_minimal(names, model)


def test_several_frames():
    names = cooked("Several frames into one sharper picture")
    rows = sparse.vstack([models.blur_matrix(SHAPE, psf)[names["kept"]] for psf in names["psfs"]])
    assert names["solution"].u_step == "fourier"
    assert is_minimal(
        names, lambda u: 1500 * cp.sum_squares(rows @ u - names["frames"]) + total_variation(u, SHAPE)
    )


def test_several_views():
    names = cooked("Several views, each with its own PSF")

    def model(u):
        pairs = zip(names["views"], names["psfs"], strict=True)
        misfits = (cp.sum(cp.kl_div(view.ravel(), models.blur_matrix(SHAPE, psf) @ u)) for view, psf in pairs)
        return 30 * sum(misfits) + total_variation(u, SHAPE), u >= 0

    assert is_minimal(names, model)
