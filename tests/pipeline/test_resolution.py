"""Restoring to a stated width."""

import numpy as np
import pytest
import scenes
from hypothesis import given, strategies as st
from scipy import ndimage

import eahr_ops as eo
from eahr_ops.psf.beam import Beam

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
FWHM = 2.3548
PSF = eo.psf.gaussian(15, (1.3, 1.6))
PLACES = np.mgrid[14:80:22, 14:90:22].reshape(2, -1).T + np.random.default_rng(0).uniform(-0.5, 0.5, (12, 2))
GRID = np.moveaxis(np.indices((73, 95)), 0, -1)
STARS = sum(4000 * np.exp(-0.5 * np.sum(((GRID - at) / (1.3, 1.6)) ** 2, axis=-1)) for at in PLACES)
FRAME = np.random.default_rng(1).poisson(STARS + 100)


def widths(image):
    """Of each star along each axis, from its second moments."""
    found = []
    for at in PLACES:
        weights = (image - 100) * (np.abs(GRID - at).max(axis=-1) < 4.5)
        found.append(FWHM * np.sqrt(np.tensordot(weights, (GRID - at) ** 2, 2) / weights.sum()))
    return np.array(found)


@pytest.mark.parametrize("resolution", [1.6, 2.4, (2.6, 1.8)])
def test_stars_between_pixels_come_out_at_the_stated_width(resolution):
    result = eo.deblur(FRAME, PSF, resolution=resolution)
    np.testing.assert_allclose(widths(result.image), np.resize(resolution, (12, 2)), rtol=0.12)
    np.testing.assert_array_equal(result.settings["resolution"], resolution)
    assert "resolution" not in result.decisions


def test_the_default_is_reported_and_a_low_strength_widens_it():
    usual, gentle = (eo.deblur(FRAME, PSF, strength=one) for one in (1, 0.1))
    assert usual.decisions["resolution"].value == usual.settings["resolution"] == 1.25
    assert "resolution 1.2" in usual.summary
    assert widths(gentle.image).mean() == pytest.approx(gentle.settings["resolution"], rel=0.12)
    assert gentle.settings["resolution"] > 1.7
    assert eo.deblur(FRAME, PSF, resolution=0).image.max() > 1.3 * usual.image.max()


def test_stars_on_a_nebula_get_no_moats():
    nebula = 3000 * np.exp(-np.sum((GRID - (36, 47)) ** 2, axis=-1) / 3000)
    frame = np.random.default_rng(1).poisson(5 * STARS + nebula + 100)
    left = (eo.deblur(frame, eo.psf.gaussian(15, (1.35, 1.66)), preset="counts").image - 100) / nebula
    assert left[8:-8, 8:-8].min() > 0.6


def test_a_strangers_preset_gets_it_too():
    def wiener(observation):
        problem = eo.Problem(
            observation.data_term(3e3),
            eo.LeastSquares(observation.gradient, np.zeros(observation.gradient.dimsd)),
        )
        return observation.solve(problem)

    blurred = scenes.blurred(scenes.gray(), PSF, 0.002)
    plain, wide = (eo.deblur(blurred, PSF, preset=wiener, resolution=one).image for one in (None, 3))
    assert scenes.psnr(ndimage.gaussian_filter(plain, 3 / FWHM), wide) > 45 > scenes.psnr(plain, wide)


def test_one_number_gives_round_points_on_unequal_voxels():
    psf, scene = eo.psf.gaussian(9, (1.0, 1.5, 1.5)), np.zeros((15, 31, 33))
    scene[7, 15, 16] = 1e6
    stack = np.random.default_rng(0).poisson(ndimage.convolve(scene, psf) + 10)
    image = eo.deblur(stack, psf, preset="counts", resolution=3, spacing=(2, 1, 1)).image - 10
    along = [np.moveaxis(image[3:12, 11:20, 12:21], axis, 0).sum(axis=(1, 2)) for axis in range(3)]
    found = [FWHM * np.sqrt(one @ np.arange(-4, 5) ** 2 / one.sum()) for one in along]
    assert found == pytest.approx([1.5, 3, 3], rel=0.1)


@given(st.floats(0, 4), st.sampled_from([PSF, scenes.PSF, eo.psf.disk(2), eo.psf.gaussian(7, 0.4)]))
def test_what_is_divided_out_and_what_is_smoothed_add_up_to_the_beam(width, psf):
    def variance(kernel):
        profile, places = kernel.sum(axis=0), np.arange(kernel.shape[1])
        return profile @ places**2 - (profile @ places) ** 2

    beam = Beam.of(np.pad(psf, 1), (width, width))
    assert beam.psf.sum() == pytest.approx(1)
    assert variance(psf) - variance(beam.psf) + beam.variances[1] == pytest.approx(
        (width / FWHM) ** 2, abs=0.03
    )


@pytest.mark.parametrize("resolution", [-1, np.nan, "2", (1, 2, 3), 40])
def test_a_bad_resolution_is_named(resolution):
    with pytest.raises((TypeError, ValueError), match="resolution"):
        eo.deblur(FRAME, PSF, resolution=resolution)
