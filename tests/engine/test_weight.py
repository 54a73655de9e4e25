import numpy as np
import pytest
import scenes
from scipy import ndimage

import eahr_ops as eo
from eahr_ops.psf.noted import Note

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SHARP, PSF = scenes.gray(131, 150), eo.psf.disk(2.5)
CLEAN, BLUR = scenes.blurred(scenes.gray(140, 160), PSF, 0)[:131, :150], eo.Blur(PSF, SHARP.shape, "unknown")
NOISE = np.random.default_rng(0).normal(size=SHARP.shape)
TV = eo.Term(eo.WeightedNorm(), eo.Gradient(BLUR.dims))
COUNTS = np.random.default_rng(0).poisson(100 * CLEAN) / 100
FITS = {
    "white": (lambda weight: eo.LeastSquares(BLUR, CLEAN + 0.01 * NOISE, weight), 0.1),
    "masked": (
        lambda weight: eo.Term(eo.MaskedL2(CLEAN + 0.03 * NOISE, NOISE[::-1] < 0.5, weight), BLUR),
        0.1,
    ),
    "counts": (lambda weight: eo.Term(eo.PoissonLikelihood(COUNTS, weight=weight), BLUR), 0.1),
    "coloured": (
        lambda weight: eo.LeastSquares(BLUR, CLEAN + 0.02 * ndimage.gaussian_filter(NOISE, 0.6), weight),
        1,
    ),
}


def quality(solution):
    return scenes.psnr(SHARP, BLUR.crop(solution.estimate))


@pytest.mark.parametrize("name", FITS)
def test_it_is_near_the_best_weight(name):
    fit, most = FITS[name]
    with eo.collected_warnings() as heard:
        chosen = eo.spadmm(eo.Problem(fit("auto"), TV))
    assert len(heard) == (name == "coloured")
    rivals = (eo.spadmm(eo.Problem(fit(chosen.weight * by), TV)) for by in (0.1, 0.5, 0.7, 1.4, 2))
    assert quality(chosen) > max(map(quality, rivals)) - most
    weights, scores = chosen.weight_curve
    assert 1 / 1.6 < chosen.weight / 1.15 / weights[np.argmin(scores)] < 1.6


def test_it_is_the_least_of_the_exact_score_for_a_linear_model():
    data = scenes.blurred(SHARP, PSF, 0.02, mode="wrap") * np.exp(0.5j) + 0.02j * NOISE[::-1] * np.exp(0.5j)
    blur, gradient = eo.Blur(PSF, SHARP.shape), eo.Gradient(SHARP.shape)
    chosen = eo.spadmm(eo.Problem(eo.LeastSquares(blur, data, "auto"), eo.LeastSquares(gradient)))
    bends = sum(4 * np.sin(np.pi * f) ** 2 for f in np.meshgrid(*map(np.fft.fftfreq, SHARP.shape[::-1])))
    weights = np.geomspace(1, 1000, 60)
    left = bends / (np.multiply.outer(weights, np.abs(blur.transfer(complex)) ** 2) + bends)
    scores = np.mean(np.abs(left * np.fft.fft2(data)) ** 2, axis=(1, 2)) / np.mean(left, axis=(1, 2)) ** 2
    assert chosen.weight == pytest.approx(1.15 * weights[np.argmin(scores)], rel=0.2)


def test_it_follows_the_units_and_leaves_the_problem_as_it_was():
    problems = [
        eo.Problem(eo.LeastSquares(BLUR, unit * (CLEAN + 0.01 * NOISE), "auto"), TV) for unit in (1, 4096)
    ]
    plain, scaled = map(eo.spadmm, problems)
    assert 4096 * scaled.weight == pytest.approx(plain.weight, rel=0.01)
    with pytest.raises(ValueError, match=r"solution\.weight"):
        problems[0].objective(plain.estimate)


def test_data_that_are_only_noise_get_a_warning():
    noise = NOISE[:30, :40]
    prior = eo.LeastSquares(eo.Identity(noise.shape))
    with pytest.warns(UserWarning, match="no best weight"):
        eo.spadmm(eo.Problem(eo.LeastSquares(eo.Identity(noise.shape), 0 * noise, "auto"), prior))


def test_it_needs_a_prior():
    with pytest.raises(ValueError, match="has none"):
        eo.spadmm(eo.Problem(eo.LeastSquares(BLUR, CLEAN, "auto"), eo.Term(eo.Bounds(0))))


def test_several_data_terms_share_one_weight():
    views = [CLEAN + 0.02 * NOISE, CLEAN + 0.02 * NOISE[::-1, ::-1]]
    both = eo.spadmm(eo.Problem(*(eo.LeastSquares(BLUR, view, "auto") for view in views), TV))
    mean = eo.spadmm(eo.Problem(eo.LeastSquares(BLUR, np.mean(views, axis=0), "auto"), TV))
    assert 2 * both.weight == pytest.approx(mean.weight, rel=0.3)


def test_it_suits_data_on_a_lattice():
    seen = np.zeros(SHARP.shape, bool)
    seen[::2, 1::2] = True
    lens = eo.Blur(eo.psf.gaussian(5, 0.8), SHARP.shape, "unknown")
    data = scenes.blurred(scenes.gray(140, 160), lens.psf, 0)[:131, :150] + 0.04 * NOISE
    prior = eo.Term(eo.WeightedNorm(), eo.Gradient(lens.dims))

    def psnr(weight):
        solution = eo.spadmm(eo.Problem(eo.Term(eo.MaskedL2(data, seen, weight), lens), prior))
        return scenes.psnr(SHARP, lens.crop(solution.estimate))

    assert psnr("auto") > max(map(psnr, (50, 120, 300))) - 0.5


def test_an_estimated_psf_gets_a_warning():
    blur = eo.Blur(Note(is_estimate=True).on(PSF), SHARP.shape, "unknown")
    with pytest.warns(UserWarning, match="estimated PSF"):
        eo.spadmm(eo.Problem(eo.LeastSquares(blur, CLEAN + 0.01 * NOISE, "auto"), TV))
