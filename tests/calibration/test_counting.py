"""Gain, background and points by themselves, against the camera that was simulated."""

import emitters
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import ndimage, signal
from skimage import data, transform

import eahr_ops as eo
from eahr_ops.calibration.photons.floor import Plane
from eahr_ops.calibration.photons.photon_transfer import leaks, photon_transfer
from eahr_ops.calibration.photons.points import share_in_points

SHAPE, PSF = (141, 160), eo.psf.gaussian(15, 1.8)
WHITE = np.random.default_rng(0).normal(size=SHAPE)
STARS = ndimage.convolve(emitters.stars(np.random.default_rng(1), SHAPE, 25), PSF)
NUCLEI = ndimage.convolve(emitters.nuclei(np.random.default_rng(2), SHAPE), PSF)


def plane(values, psf=PSF):
    return Plane(values.astype(np.float32), np.ones(values.shape, bool), psf)


def floor_of(values, sigma, psf=PSF):
    return (one := plane(values, psf)).floor(sigma, 0, one.lowest(sigma, 0))


@given(gain=st.floats(0.2, 5), read_noise=st.floats(1, 5))
def test_the_photon_transfer_curve_gives_the_gain_and_the_read_noise(gain, read_noise):
    frame = (np.random.default_rng(3).poisson(500 * NUCLEI) + read_noise * WHITE) / gain + 100
    curve = photon_transfer([plane(frame)], 3 / gain)
    assert curve.is_counted
    assert 1 / curve.inverse_gain == pytest.approx(gain, rel=0.25)
    assert curve.sigma * gain == pytest.approx(read_noise, rel=0.1)


def test_even_noise_is_not_counted_light():
    assert not photon_transfer([plane(500 * NUCLEI + 4 * WHITE)], 4).is_counted


def test_only_a_sharp_psf_leaks_into_the_differences():
    assert leaks(eo.psf.gaussian(9, 0.6), SHAPE)
    assert not leaks(PSF, SHAPE)


@pytest.mark.parametrize("tilt", [0, 20])
def test_the_floor_lies_just_under_the_sky(tilt):
    rows, columns = np.indices(SHAPE) / 150
    sky = 100 + tilt * (rows - columns**2)
    error = floor_of(sky + 3e4 * STARS + 2 * WHITE, 2) - sky
    assert error[6:-6, 6:-6].max() < 1.2
    assert error.mean() > (-4 if tilt else -0.6)


def test_dust_and_a_crowd_of_faint_stars_lie_above_the_floor():
    dust = 100.0 - 60 * (np.hypot(*np.ogrid[-70:71, -60:100]) < 2)
    floor = floor_of(ndimage.convolve(dust, PSF) + 2 * WHITE, 2)
    assert floor[70, 60] < 40
    assert floor[:40].min() > 98
    crowd = ndimage.convolve(400.0 * (np.random.default_rng(4).random(SHAPE) < 0.008), PSF)
    assert np.median(floor_of(100 + crowd + 2 * WHITE, 2)) < 100


def test_without_a_bare_background_the_floor_is_under_the_sharp_scene():
    scene = 100 + 60 * np.sin(np.indices(SHAPE)[0] / 2.5) * np.sin(np.indices(SHAPE)[1] / 3)
    frame = ndimage.convolve(scene, PSF) + 0.5 * WHITE
    assert np.max(floor_of(frame, 0.5) - scene) < 3
    assert frame.min() > scene.min() + 15


def test_neither_an_edge_nor_the_wings_of_a_star_raise_the_floor():
    psf, scene = eo.psf.moffat(3.5, 2), np.full(SHAPE, 100.0)
    scene[:, 110:], scene[70, 45] = 600, 3e5
    assert np.max(floor_of(ndimage.convolve(scene, psf) + WHITE, 1, psf) - scene) < 1


def test_points_explain_the_light_of_stars_and_not_that_of_bodies():
    stars, nuclei = (share_in_points([plane(1e3 * scene + 0.3 * WHITE)], 0.3) for scene in (STARS, NUCLEI))
    assert stars == pytest.approx(1, abs=0.15)
    assert nuclei < 0.01


def test_a_star_on_the_border_is_a_point_too():
    scene = np.zeros(SHAPE)
    scene[60, 0], scene[30, 70] = 1e4, 2e3
    assert share_in_points([plane(ndimage.convolve(scene, PSF, mode="constant") + WHITE)], 1) > 0.5


def test_a_few_photons_by_chance_are_no_point():
    frame = np.random.default_rng(5).poisson(0.01, SHAPE)
    assert share_in_points([plane(frame, eo.psf.gaussian(7, 0.9))], 0.1, inverse_gain=1) == 0


def test_the_photons_of_a_bright_star_are_no_defects():
    frame = np.random.default_rng(1).poisson(60 * STARS / STARS.max())
    frame[5, 5] += 40
    assert eo.deblur(frame, PSF, preset="richardson-lucy:iterations=1").settings["defective_pixels"] == 1


def undersampled(peak, count, width=0.5):
    random, psf = np.random.default_rng(0), eo.psf.gaussian(9, width)
    return psf, *emitters.exposed(emitters.stars(random, (112, 120), count), psf, peak, random)


@pytest.mark.parametrize(
    ("peak", "count", "least"), [(30000, 40, 73), (300, 400, 38)], ids=["bright", "crowded"]
)
def test_undersampled_stars_do_not_pass_for_noise(peak, count, least):
    psf, frame, truth, _ = undersampled(peak, count)
    assert emitters.psnr(eo.deblur(frame, psf, resolution=0).image, truth) > least


def test_resampling_does_not_hide_the_skys_noise():
    psf, frame, _, sigma = undersampled(300, 40, 1.5)
    frame, psf = (ndimage.convolve(one, np.outer([1, 2, 1], [1, 2, 1]) / 16) for one in (frame, psf))
    assert eo.estimate_noise(frame, psf) == pytest.approx(sigma, rel=0.35)  # what harms is its coarse part


def test_the_haze_of_a_wide_field_stack_does_not_raise_the_floor():
    psf = eo.psf.widefield(na=1.3, wavelength=0.52, index=1.4, voxel=(0.25, 0.1, 0.1), shape=(21, 31, 31))
    scene = 20 + 3e4 * emitters.filaments(np.random.default_rng(0), (24, 60, 64), 4)
    stack = signal.fftconvolve(np.pad(scene, [(10, 10), (15, 15), (15, 15)], "edge"), psf, "valid")
    stack += np.random.default_rng(1).normal(0, 2, stack.shape)
    assert np.max(floor_of(stack, 2, psf) - scene) < 2


@pytest.mark.parametrize("preset", ["eahr", "counts"])
def test_bodies_on_an_empty_background_get_no_grains_under_a_sharp_edged_psf(preset):
    scene, psf = 30 * transform.rescale(data.shepp_logan_phantom(), 0.5), eo.psf.disk(4)
    frame = np.random.default_rng(0).poisson(ndimage.convolve(scene, psf))
    result = eo.deblur(frame, psf, noise="poisson", preset=preset)
    assert result.settings["preset"] == preset
    assert emitters.psnr(result.image, scene) > emitters.psnr(frame, scene) + 2


def test_lamps_do_not_make_a_dim_photograph_a_star_field():
    frame = np.random.default_rng(0).poisson(60 * ndimage.convolve(data.rocket()[::2, ::2, 1] / 255, PSF))
    assert eo.deblur(frame, PSF, noise="poisson").settings["preset"] == "eahr"
