"""What never went through the lens is found, and what did is left alone."""

import conditions
import dask.array as da
import numpy as np
import pytest
import scenes
from astropy.nddata import CCDData
from astropy.utils.masked import Masked
from conditions import DEFECTS, NOISE
from hypothesis import given, strategies as st
from scipy import ndimage
from skimage import data

import eahr_ops as eo

SCENE, PSF = scenes.gray(170, 201), eo.psf.motion(11, 30)
CLEAN = NOISE["white, σ = 2"](SCENE, PSF)


@pytest.mark.parametrize("options", [{}, {"preset": "tv"}, {"max_memory": "5MB"}], ids=str)
@pytest.mark.parametrize("name", DEFECTS)
def test_defects_cost_little_and_are_counted(name, options):
    shot = DEFECTS[name](SCENE, PSF)
    result, marks = eo.deblur(shot.image, PSF, **options), shot.image != CLEAN.image
    assert (result.settings["tiles"] > 1) == ("max_memory" in options)
    assert shot.psnr(result.image) > shot.psnr(eo.deblur(CLEAN.image, PSF, **options).image) - 1
    kind = "defective_pixels" if shot.paint is None else "overlay_pixels"
    assert result.settings[kind] == pytest.approx(marks.sum(), rel=0.1)
    if shot.paint is not None:
        np.testing.assert_array_equal(result.image[marks], shot.image[marks])


@given(row=st.integers(0, 137), column=st.integers(0, 168), height=st.sampled_from([-3, 1, 1e4]))
def test_a_wrong_pixel_is_found_anywhere(row, column, height):
    image = CLEAN.image.copy()
    image[row, column] += height
    result = eo.deblur(image, PSF, preset="tv")
    assert result.settings["defective_pixels"] == 1
    assert CLEAN.psnr(result.image) > CLEAN.psnr(CLEAN.image) + 5


def test_stars_a_wire_and_a_black_ground_are_real():
    scene, psf = np.zeros((151, 170)), eo.psf.gaussian(9, 1.1)
    scene[tuple(np.random.default_rng(0).integers(10, 140, (2, 30)))] = np.linspace(0.3, 6, 30)
    scene[40], scene[70:120, 60:130] = 0.6, scenes.gray(50, 70)
    settings = eo.deblur(scenes.as_bytes(scenes.blurred(scene, psf, 0)), psf).settings
    assert settings["defective_pixels"] == settings["overlay_pixels"] == 0


def test_the_search_can_be_turned_off():
    shot = DEFECTS["dead row and column"](SCENE, PSF)
    result = eo.deblur(shot.image, PSF, defects=False, sigma=2 / 255)
    assert result.settings["defective_pixels"] == 0
    assert shot.psnr(result.image) < shot.psnr(shot.image)


@pytest.mark.parametrize("is_lazy", [False, True])
def test_what_lies_under_alpha_zero_is_ignored_and_kept(is_lazy):
    shot = NOISE["white, σ = 2"](scenes.colour(130, 151), PSF)
    rows, columns = np.indices(shot.image.shape[:2])
    hidden = np.hypot(rows - 50, columns - 60) > 45
    image = np.dstack([shot.image + hidden[..., None] * conditions.grain(shot.image, 60, seed=4), ~hidden])
    restored = np.asarray(eo.deblur(da.from_array(image) if is_lazy else image, PSF).image)
    np.testing.assert_array_equal(restored[hidden], image[hidden])
    shot = shot._replace(paint=hidden)
    assert shot.psnr(restored[..., :3]) > shot.psnr(shot.image) + 4


@pytest.mark.parametrize(
    "wrap",
    [
        lambda image, mask: CCDData(image, mask=mask, unit="adu"),
        Masked,
        lambda image, mask: [np.ma.array(image, mask=mask)] * 2,
    ],
    ids=["CCDData", "Masked", "list"],
)
def test_a_mask_that_comes_with_the_array_counts(wrap):
    mask = np.zeros(CLEAN.image.shape, bool)
    mask[40:52, 60:75] = True
    image = np.where(mask, 1 - CLEAN.image, CLEAN.image)
    restored = eo.deblur(wrap(image, mask), PSF).image
    assert np.abs(restored - eo.deblur(image, PSF, mask=mask).image).max() < 1e-6


def test_the_ripples_of_a_jpeg_are_no_defects():
    shot = NOISE["JPEG 50"](data.shepp_logan_phantom()[::2, ::2], psf := eo.psf.disk(3))
    assert eo.deblur(shot.image, psf, preset="tv").settings["defective_pixels"] < 20


def test_the_fill_of_a_turned_picture_is_found_though_its_outline_is_soft():
    shot = NOISE["white, σ = 2"](data.brick()[:200, :200] / 255, psf := eo.psf.disk(3))
    cover = ndimage.rotate(np.ones(shot.image.shape), 7, reshape=False, order=1, mode="grid-constant")
    assert shot._replace(paint=cover < 1).psnr(eo.deblur(shot.image * cover, psf).image) > 33  # else 25


def test_masked_pixels_do_not_pass_for_a_wrong_psf():
    shot = NOISE["8 bits, σ = 1"](data.page()[:, :230] / 255, psf := eo.psf.motion(13, 30))
    mask = np.random.default_rng(0).random(shot.image.shape) < 0.05
    assert shot.psnr(eo.deblur(shot.image, psf, mask=mask).image) > 27  # 25.5 with a crude fill


def test_a_ramp_that_runs_into_the_border_is_no_line():
    shot = conditions.MISFIT["PSF 20% small"](scenes.colour(150, 171), eo.psf.disk(3))
    with eo.collected_warnings():
        assert eo.deblur(shot.image, shot.psf, preset="harmonic").settings["defective_pixels"] == 0
