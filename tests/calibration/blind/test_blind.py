import warnings
from pathlib import Path

import numpy as np
import pytest
import scenes
from PIL import Image
from scipy import ndimage, optimize, signal
from skimage import data

import eahr_ops as eo
from eahr_ops.calibration.blind import regions
from eahr_ops.calibration.blind.kernel_fit import KernelFit
from eahr_ops.calibration.blind.latent import Latent
from eahr_ops.calibration.blind.likelihood import Likelihood
from eahr_ops.calibration.blind.score import PsfEstimate, Scorer
from eahr_ops.calibration.blind.view import View

SHARP = scenes.gray(171, 190)
HOOK = np.zeros((9, 9))
HOOK[[1, 2, 3, 4, 5, 6, 6, 6, 5, 4], [2, 2, 2, 2, 3, 4, 5, 6, 7, 7]] = [2, 1, 1, 1, 1, 1, 2, 3, 1, 1]
HOOK /= HOOK.sum()


def likeness(first, second):
    return signal.correlate(first, second).max() / np.linalg.norm(first) / np.linalg.norm(second)


def test_the_kernel_fit_is_non_negative_least_squares():
    random = np.random.default_rng(0)
    latent, blurred = random.normal(size=(2, 2, 12, 15))
    blurred += ndimage.convolve(latent, scenes.PSF[None, :, 1:6] * 5, mode="wrap")
    columns = [np.roll(latent, (down - 2, across - 2), (1, 2)).ravel() for down, across in np.ndindex(5, 5)]
    expected = optimize.nnls(np.transpose(columns), blurred.ravel())[0].reshape(5, 5)
    fitted = KernelFit.of_spectra(*np.fft.rfft2([latent, blurred]), (12, 15), 5).solve(
        np.ones((5, 5)) / 25, 0, steps=120
    )
    np.testing.assert_allclose(fitted, expected / expected.sum(), atol=1e-6)


def test_the_power_that_a_kernel_passes_is_that_of_its_fourier_transform():
    likelihood = Likelihood(SHARP[:-1, :-1])
    at = likelihood.down, likelihood.across
    waves = np.exp(-2j * np.pi * np.tensordot(np.transpose(at), np.indices(scenes.PSF.shape), 1))
    expected = np.abs(np.sum(waves * scenes.PSF, axis=(1, 2))) ** 2
    np.testing.assert_allclose(likelihood.mtf_squared(scenes.PSF), expected, atol=1e-5)


@pytest.mark.parametrize(
    "psf", [HOOK, eo.psf.motion(11, 30), eo.psf.disk(3)], ids=["shake", "motion", "disk"]
)
def test_the_blur_is_found_and_removed(psf):
    blurred = scenes.blurred(SHARP, psf, 0.005)
    result = eo.deblur(blurred, found := eo.estimate_psf(blurred, 19))
    assert (found.shape, found.min(), found.sum()) == ((19, 19), 0, pytest.approx(1))
    assert likeness(found, psf) > 0.8
    before, after = (scenes.psnr(*eo.metrics.aligned(SHARP, image)) for image in (blurred, result.image))
    assert after > before + 3


@pytest.mark.slow
def test_the_clock_was_moved_sideways():
    kernel = eo.deblur(data.clock(), "auto").psf
    rows, columns = (
        np.sqrt(np.cov(grid.ravel(), aweights=kernel.ravel(), ddof=0)) for grid in np.indices(kernel.shape)
    )
    assert columns > 4 * rows
    assert kernel.shape[1] > 33, "the window must have grown"


def test_a_sharp_picture_comes_back_unchanged():
    image = scenes.as_bytes(scenes.colour(150, 160))
    with pytest.warns(UserWarning, match="looks sharp"):
        np.testing.assert_allclose(eo.deblur(image, "auto").image, image, atol=1e-3)


@pytest.mark.parametrize(
    "image",
    [np.ones((90, 99)), np.random.default_rng(0).normal(size=(90, 99)), np.indices((90, 99))[0]],
    ids=["flat", "noise", "ramp"],
)
def test_a_featureless_picture_is_refused(image):
    with pytest.raises(ValueError, match=r"featureless.*try"):
        eo.estimate_psf(image)


@pytest.mark.parametrize("psf", [eo.psf.motion(21, 10), eo.psf.disk(8)], ids=["motion", "disk"])
def test_too_small_a_window_is_named(psf):
    with pytest.warns(UserWarning, match="larger psf_size"):
        eo.estimate_psf(scenes.blurred(SHARP, psf, 0.005), 11)


def test_a_large_picture_uses_its_textured_regions(offer, monkeypatch):
    monkeypatch.setattr(regions, "_SIDE", 64)
    image, spreads = np.random.default_rng(0).normal(0.5, 0.01, (320, 320)), []
    image[:128, :128] = scenes.blurred(SHARP)[:128, :128]

    def spy(region, size):
        spreads.append(np.abs(np.diff(region)).mean())
        return HOOK

    offer("eahr_psf_estimators", {"spy": lambda: spy})
    np.testing.assert_allclose(eo.estimate_psf(image, 10, estimator="spy"), np.pad(HOOK, ((1, 0), (1, 0))))
    assert len(spreads) == 4
    assert max(spreads) < 0.1  # noise alone, stretched to [0, 1], is far rougher


def test_the_command_saves_the_psf_that_it_found(eahr):
    Image.fromarray(scenes.as_bytes(scenes.blurred(SHARP, eo.psf.disk(3), 0.005))).save("a.png")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        eahr("deblur", "a.png", "--psf", "auto", "--psf-size", 15, "--save-psf", "k.npy")
    assert likeness(np.load("k.npy"), eo.psf.disk(3)) > 0.95
    assert Path("a-deblurred.png").exists()


@pytest.mark.parametrize(("height", "frequency"), [(0.1, 1.6), (0.3, 0.7)])
def test_a_sharp_pictures_stripes_are_no_blur(height, frequency):
    folds = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(200, 200)), 14)
    rows, columns = np.indices(folds.shape)
    cloth = height * np.sin(frequency * (columns + rows / 2) + 6 * folds / folds.std())
    with pytest.warns(UserWarning, match="looks sharp"):
        eo.estimate_psf(scenes.gray(200, 200) + cloth)


def test_the_score_tells_a_shake_from_its_mirror_image_by_the_ringing():
    shake = scenes.shake(15, np.random.default_rng(2))
    scorer = Scorer(View.of(scenes.blurred(SHARP, shake, 0.005)))
    true, mirrored = PsfEstimate(shake), PsfEstimate(np.flip(shake))
    assert scorer.spectral_gain(true) == pytest.approx(
        scorer.spectral_gain(mirrored)
    )  # the spectra are the same
    assert scorer.score(true) > 1.07 * scorer.score(mirrored)


def test_the_latent_picture_has_the_edges_of_the_scene_and_no_others():
    scene = np.zeros((41, 52), np.float32)
    scene[10:25, 14:40], scene[20:33, 8:22] = 1, 0.4
    latent = Latent(ndimage.convolve(scene, HOOK.astype(np.float32)), len(HOOK))
    np.testing.assert_allclose(latent.with_few_edges(HOOK, 1e-3, 1e3, 1.5)[latent.frame], scene, atol=0.02)
