"""Noise of any colour is measured, and is not taken for detail."""

import conditions
import emitters
import numpy as np
import pytest
import scenes
from conditions import NOISE
from hypothesis import given, strategies as st
from scipy import ndimage
from skimage import data, restoration

import eahr_ops as eo

SCENE, DISK = scenes.colour(170, 201), eo.psf.disk(3)


# In dB, 0.4 under what is reached.
LEAST_GAINS = {
    "white, σ = 2": 6.1,
    "white, σ = 10": 4.8,
    "8 bits, σ = 1": 7.7,
    "photon noise": 5.0,
    "high ISO": 1.9,
    "demosaiced": 2.8,
    "enlarged": 3.7,
    "smoothed": 3.1,
    "median-filtered": 3.0,
    "turned": 4.5,
    "banded": 6.7,
    "JPEG 50": 1.7,
    "JPEG 90": 3.8,
    "clean JPEG 75": 2.9,
    "resized JPEG": 1.7,
    "sharpened": 2.1,
}


@pytest.mark.parametrize("name", NOISE)
def test_no_kind_of_noise_is_amplified(name):
    shot = NOISE[name](SCENE, DISK)
    assert shot.psnr(eo.deblur(shot.image, DISK).image) > shot.psnr(shot.image) + LEAST_GAINS[name]


@pytest.mark.parametrize("name", ["photon noise", "enlarged"])
def test_bm3d_gains_from_the_measured_levels_and_spectrum(name):
    shot = NOISE[name](SCENE, DISK)
    told_white = eo.deblur(shot.image, DISK, preprocessor=lambda image, sigma: eo.denoise.bm3d(image, sigma))
    assert shot.psnr(eo.deblur(shot.image, DISK).image) > shot.psnr(told_white.image) + 0.15


def test_blotches_of_colour_are_allowed_for():
    shot = NOISE["high ISO"](SCENE, DISK)
    assert shot.psnr(eo.deblur(shot.image, DISK).image) > 28.2  # 28.13 at the level that the blocks show


# Blotches that are wider than the measuring blocks pass in part for the scene.
@pytest.mark.parametrize(("name", "slack"), [("high ISO", 0.35), ("demosaiced", 0.15), ("enlarged", 0.15)])
def test_coloured_noise_is_measured_at_its_true_level(name, slack):
    shot = NOISE[name](SCENE, DISK)
    result = eo.deblur(shot.image, DISK)
    assert result.settings["noise_is_coloured"]
    assert result.sigma == pytest.approx(np.std(shot.image - conditions.blur(SCENE, DISK)), rel=slack)
    assert eo.estimate_noise(shot.image, DISK) == result.sigma


def test_white_noise_gets_no_allowance():
    settings = eo.deblur(NOISE["white, σ = 10"](SCENE, DISK).image, DISK).settings
    assert not any(settings[name] for name in ("noise_is_coloured", "noise_follows_brightness", "banding"))
    assert settings["sigma_with_allowances"] == pytest.approx(10 / 255, rel=0.07)


def test_stars_are_not_taken_for_a_cameras_sharpening():
    random, psf = np.random.default_rng(0), eo.psf.moffat(3.2)
    frame = emitters.exposed(emitters.starry_galaxy(random, (112, 120)), psf, 3000, random)[0]
    with eo.collected_warnings():
        result = eo.deblur(frame, psf, preset="tv")
    assert result.settings["sigma_with_allowances"] < 1.5 * result.sigma


def test_photon_noise_follows_brightness():
    assert eo.deblur(NOISE["photon noise"](SCENE, DISK).image, DISK).settings["noise_follows_brightness"]


def test_banding_is_named():
    assert eo.deblur(NOISE["banded"](SCENE, DISK).image, DISK).settings["banding"] == ["columns"]


def test_a_bar_target_is_not_banding():
    bars, psf = (np.indices((45, 61))[1] // 6 % 2).astype(float), eo.psf.average(3)
    blurred = ndimage.convolve(bars, psf) + np.random.default_rng(0).normal(0, 0.01, bars.shape)
    assert eo.deblur(blurred, psf, sigma=0.01).settings["banding"] == []


def test_luminance_and_chroma_are_measured_apart():
    image = conditions.blur(SCENE, DISK)
    image += conditions.grain(image[..., :1], 6) + conditions.grain(image, 2, seed=1)
    settings = eo.deblur(image, DISK).settings
    assert 255 * settings["sigma_luminance"] == pytest.approx((3 * 6**2 + 2**2) ** 0.5, rel=0.1)
    assert 255 * settings["sigma_chroma"] == pytest.approx(2, rel=0.15)


@pytest.mark.parametrize("name", ["stars", "texture", "print"])
def test_fine_detail_is_not_noise(name):
    stars = np.random.default_rng(0).random((191, 230)) ** 300
    scene = {"stars": stars, "texture": data.brick()[:191, :230] / 255, "print": data.page()[:, :230] / 255}
    psf = eo.psf.gaussian(9, 1.2)
    assert eo.estimate_noise(scenes.blurred(scene[name], psf, 0.004), psf) == pytest.approx(0.004, rel=0.15)


@given(level=st.floats(0.004, 0.1), power=st.integers(-9, 9), offset=st.floats(-50, 50))
def test_the_estimate_is_in_the_images_units(level, power, offset):
    image = (scenes.blurred(scenes.gray(121, 140), DISK, level) + offset) * 10.0**power
    assert eo.estimate_noise(image, DISK) == pytest.approx(level * 10.0**power, rel=0.1)


def test_a_given_sigma_gets_no_allowance():
    result = eo.deblur(NOISE["high ISO"](SCENE, DISK).image, DISK, sigma=0.02, linear=False)
    assert result.sigma == pytest.approx(0.02) == result.settings["sigma_with_allowances"]


def test_a_smooth_subject_is_as_good_as_with_a_tuned_wiener_filter():
    sharp = data.cell()[250:431, 200:410] / 255
    image = scenes.blurred(sharp, DISK, 0.02)
    padded = np.pad(image, 20, "symmetric")
    rivals = (restoration.wiener(padded, DISK, 2.0**n, clip=False)[20:-20, 20:-20] for n in range(9))
    rival = max(scenes.psnr(sharp, one) for one in rivals)
    result = eo.deblur(image, DISK)
    assert scenes.psnr(sharp, result.image) > rival - 1
    own = eo.deblur(image, DISK, weight_rule="binary:tv=1,tikhonov=0.1")
    assert own.settings["added_tikhonov"] == 0 < result.settings["added_tikhonov"]
