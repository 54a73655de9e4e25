"""Stars and fluorescence keep what scientists measure."""

import emitters
import numpy as np
import pytest
import scenes
from hypothesis import given, strategies as st
from scipy import ndimage, signal
from skimage.restoration import richardson_lucy

import eahr_ops as eo

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PSF = eo.psf.gaussian(13, (1.3, 1.6))
SKY, NOISE = 150, (150 + 16) ** 0.5
PLACES = np.array([(y, x) for y in range(12, 100, 19) for x in range(12, 112, 19)])


def field(fluxes, psf=PSF, sky=SKY, seed=0):
    scene = np.zeros((101, 121))
    scene[tuple(PLACES.T)] = fluxes
    rng = np.random.default_rng(seed)
    return rng.poisson(signal.fftconvolve(scene, psf, "same").clip(0) + sky) + rng.normal(0, 4, scene.shape)


def fluxes_in(image, radius=6):
    y, x = np.indices(image.shape)
    return np.array([image[np.hypot(y - row, x - column) <= radius].sum() for row, column in PLACES])


FLUXES = np.geomspace(4e3, 3e5, len(PLACES))
FRAME = field(FLUXES)


@pytest.mark.parametrize("options", [{}, {"sigma": NOISE}, {"noise": "poisson"}, {"preset": "counts"}])
def test_stars_are_sharpened_with_their_flux_and_without_rings(options):
    result = eo.deblur(FRAME, PSF, **options)
    assert result.settings["preset"] == "counts"
    assert result.status == "converged"
    assert np.abs(fluxes_in(result.image - SKY) / FLUXES - 1).mean() < 0.015
    assert result.image.min() > SKY - NOISE
    assert result.image.max() > 6 * FRAME.max()
    assert eo.deblur(FRAME, PSF, resolution=0, **options).image.max() > 8 * FRAME.max()
    assert result.sigma == pytest.approx(NOISE, rel=0.06)
    assert 0 < result.edges.min() < result.edges.max() <= 1


def test_faint_stars_keep_the_flux_that_the_frame_gives_them():
    frame = field(np.full(len(PLACES), 1000))
    kept = fluxes_in(eo.deblur(frame, PSF).image - SKY).sum() / fluxes_in(frame - SKY).sum()
    assert kept == pytest.approx(1, abs=0.05)


@given(st.floats(-12, 9), st.floats(-1e3, 1e3))
def test_the_camera_is_measured_in_any_units(exponent, offset):
    unit = 10**exponent
    found = eo.deblur((FRAME + offset) * unit, PSF, preset="counts:max_steps=1")
    assert found.settings["gain"] * unit == pytest.approx(1, rel=0.25)
    assert found.settings["background"] / unit - offset == pytest.approx(SKY, abs=0.2 * NOISE)
    assert found.sigma / unit == pytest.approx(NOISE, rel=0.1)


def test_a_sloping_sky_is_modelled():
    sky = SKY + 2.0 * np.indices(FRAME.shape)[1]
    restored = eo.deblur(field(FLUXES, sky=sky), PSF).image - sky
    assert restored.min() > -1.5 * NOISE
    assert np.abs(fluxes_in(restored) / FLUXES - 1).mean() < 0.02


def test_what_lies_under_the_sky_is_not_raised_to_it():
    sky = np.full(FRAME.shape, 400.0)
    sky[16:27, 34:47] = 200
    restored = eo.deblur(field(FLUXES, sky=ndimage.convolve(sky, PSF)), PSF).image
    assert restored[19:24, 37:44].mean() == pytest.approx(200, abs=20)


def test_a_given_camera_is_used_and_a_wrong_one_is_named():
    result = eo.deblur(FRAME, PSF, gain=1.1, read_noise=4, background=SKY)
    assert (result.settings["gain"], result.settings["background"]) == pytest.approx((1.1, SKY))
    assert result.image.min() == pytest.approx(SKY, abs=0.01)
    with pytest.warns(UserWarning, match="gain is 20"):
        eo.deblur(FRAME, PSF, gain=20, preset="counts:max_steps=1")
    with eo.collected_warnings() as said:
        result = eo.deblur(FRAME, PSF, background=250, preset="counts:max_steps=1")
    assert "under the background" in said[0]
    assert not result.checks["residual"].held
    with pytest.raises(ValueError, match="uses no gain"):
        eo.deblur(FRAME, PSF, gain=1, preset="tv")


def test_other_presets_and_a_wide_psf_are_warned_of():
    with pytest.warns(UserWarning, match="use the preset counts"):
        assert eo.deblur(FRAME, PSF, preset="eahr:points=false").settings["preset"].startswith("eahr")
    with pytest.warns(UserWarning, match="psf does not fit"):
        eo.deblur(FRAME, eo.psf.gaussian(15, 2.1))


def test_photographs_and_plain_shapes_stay_with_the_default():
    shapes = np.zeros((90, 100))
    shapes[20:50, 30:70], shapes[70, 20] = 1, 1
    for sharp in (scenes.gray(), shapes):
        assert eo.deblur(scenes.blurred(sharp, PSF), PSF).settings["preset"] == "eahr"


def test_an_empty_frame_of_a_series_is_treated_like_the_others_and_gains_no_stars():
    result = eo.deblur(np.stack([FRAME, field(0, seed=1)]), PSF)
    assert result.settings["frames_as_counts"] == 2
    assert result.image[1].max() < SKY + 5 * NOISE


@pytest.mark.slow
def test_tiles_masks_and_threads_change_no_flux():
    frame, mask = np.tile(FRAME, (3, 3)), np.zeros((303, 363), bool)
    mask[:, 40] = True
    tiled = eo.deblur(np.where(mask, 1e6, frame), PSF, mask=mask, max_memory="14MB", workers=1)
    assert tiled.settings["tiles"] > 1
    whole = fluxes_in(eo.deblur(FRAME, PSF).image - SKY)
    assert fluxes_in(tiled.image[101:202, 121:242] - SKY) == pytest.approx(whole, rel=0.02)
    np.testing.assert_array_equal(
        tiled.image, eo.deblur(frame, PSF, mask=mask, max_memory="14MB", workers=2).image
    )


@pytest.mark.parametrize(
    ("kind", "shape", "lead"), [("stars", (81, 90), 0), ("nuclei", (81, 90), 0.8), ("stars", (14, 31, 34), 0)]
)
def test_counts_needs_no_iteration_count_to_match_the_best(kind, shape, lead):
    rng, psf = np.random.default_rng(5), eo.psf.gaussian(9, (1.6, 1.2, 1.4)[-len(shape) :])
    frame, truth, noise = emitters.exposed(getattr(emitters, kind)(rng, shape), psf, 1000, rng)
    best, _ = emitters.best_lucy(frame, truth, psf, 20, noise, 300)
    assert emitters.psnr(eo.deblur(frame, psf, preset="counts", resolution=0).image, truth) > best + lead


def test_the_default_digs_no_rings_round_bright_cells():
    rng = np.random.default_rng(1)
    frame, _, noise = emitters.exposed(emitters.nuclei(rng, (90, 101)), PSF, 20000, rng, sky=500)
    result = eo.deblur(frame, PSF)
    assert result.settings["preset"] == "eahr"
    assert result.settings["suits_counts"]
    assert result.image.min() > 500 - 3 * noise


def test_a_spectrum_is_a_signal():
    sharp = 0.1 + emitters.lines(np.random.default_rng(3), (500,))
    profile = eo.psf.gaussian((25,), (3.5,))
    blurred = ndimage.convolve(sharp, profile) + np.random.default_rng(0).normal(0, 0.003, 500)
    shapes = set()
    result = eo.deblur(list(blurred), profile, callback=lambda step: shapes.add(step.estimate.shape))
    assert {result.image.shape, *shapes} == {(500,)}
    assert emitters.psnr(result.image, sharp) > emitters.psnr(blurred, sharp) + 8
    assert eo.estimate_noise(blurred, profile) == result.sigma


@pytest.mark.parametrize("depth", [(), (15,)])
def test_richardson_lucy_is_that_of_scikit_image(depth):
    psf = np.multiply.outer([0.1, 0.6, 0.3], scenes.PSF) if depth else scenes.PSF
    scene = 50 + 1e4 * emitters.stars(np.random.default_rng(0), (*depth, 61, 75))
    frame = np.random.default_rng(0).poisson(ndimage.convolve(scene, psf)).astype(float)
    inner = (*(slice(6, -6) for _ in depth), slice(16, -16), slice(20, -20))
    ours = eo.deblur(frame, psf, preset="richardson-lucy:iterations=4").image
    np.testing.assert_allclose(ours[inner], richardson_lucy(frame, psf, 4, clip=False)[inner], rtol=3e-3)


def test_acceleration_needs_fewer_steps_and_the_border_does_not_ring():
    sharp = scenes.gray() + 0.1
    frame = scenes.blurred(sharp, sigma=0.001)
    plain, quick, long = (
        scenes.psnr(sharp, eo.deblur(frame, scenes.PSF, preset=f"richardson-lucy:{options}").image)
        for options in ("iterations=12", "iterations=12,accelerated=true", "iterations=30")
    )
    assert quick > long - 0.5 > plain > scenes.psnr(sharp, frame) + 3


def test_richardson_lucy_keeps_the_flux_where_the_sky_was_taken_off():
    restored = eo.deblur(FRAME - SKY, PSF, preset="richardson-lucy:iterations=50").image
    assert restored.sum() == pytest.approx((FRAME - SKY).sum(), rel=0.005)


@pytest.mark.slow
def test_the_haze_of_a_stack_is_not_taken_for_its_background():
    z, y, x = np.ogrid[-12:12, -32:32, -32:32]
    shell = 3000.0 * (abs(np.sqrt((2.5 * z) ** 2 + y**2 + x**2) - 17) < 1.3)
    psf = eo.psf.widefield(na=1.4, wavelength=0.52, index=1.515, voxel=(0.25, 0.1, 0.1))
    stack = np.random.default_rng(0).poisson(signal.fftconvolve(shell, psf, "same").clip(0) + 20)
    by_plane = eo.deblur(stack, psf, preset="counts").image.mean(axis=(1, 2))
    np.testing.assert_allclose(by_plane[8:17], shell.mean(axis=(1, 2))[8:17] + 20, rtol=0.25)


@pytest.mark.parametrize("preset", ["eahr", "counts", "richardson-lucy"])
def test_single_photons_keep_their_light(preset):
    frame = (np.random.default_rng(0).random((120, 131)) < 0.015).astype(np.uint16)
    assert eo.deblur(frame, PSF, preset=preset).image.sum() == pytest.approx(frame.sum(), rel=0.1)


def test_other_presets_are_warned_of_single_photons():
    with pytest.warns(UserWarning, match="single photons"):
        eo.deblur(np.random.default_rng(0).poisson(0.1, (60, 71)), PSF, preset="tv")


def test_negative_sources_are_restored_as_positive_ones_are():
    scene = np.zeros(FRAME.shape)
    scene[tuple(PLACES.T)] = fluxes = FLUXES / 5 * (-1) ** np.arange(len(FLUXES))
    frame = ndimage.convolve(scene, PSF) + np.random.default_rng(0).normal(0, 1, scene.shape)
    assert fluxes_in(eo.deblur(frame, PSF).image, 1.5) == pytest.approx(fluxes, rel=0.25)


def test_dark_grains_in_a_volume_lower_its_floor_and_its_fill_stays():
    scene, psf = np.full((16, 41, 46), 2000.0), eo.psf.gaussian(9, (1.4, 1.4, 1.4))
    scene[7:10, 20:23, 20:23] = 300
    stack = np.random.default_rng(0).poisson(ndimage.convolve(scene, psf))
    assert eo.deblur(stack, psf).settings["bounds"][0] < 300
    stack = np.random.default_rng(0).poisson(2000 + ndimage.convolve(2000 - scene, psf))
    stack[..., :7] = 0
    with eo.collected_warnings():
        result = eo.deblur(stack, psf, preset="eahr:points=false")
    assert result.settings["bounds"][0] > 1800
    assert not result.image[..., :7].any()


def test_a_resampled_galaxy_does_not_break_into_grains():
    rng, drizzle = np.random.default_rng(0), np.outer([0.2, 0.6, 0.2], [0.2, 0.6, 0.2])
    scene = 3e4 * np.exp(-np.hypot(*np.ogrid[-60:61, -65:66]) / 7) + 50
    frame = ndimage.convolve(rng.poisson(ndimage.convolve(scene, PSF)).astype(float), drizzle)
    result = eo.deblur(frame, ndimage.convolve(PSF, drizzle), preset="counts")
    assert result.sigma == pytest.approx(50**0.5, rel=0.3)
    assert np.sum((result.image == ndimage.maximum_filter(result.image, 3)) & (result.image > 300)) <= 2


def test_a_resampled_spectrum_does_not_get_noisier():
    rng, profile = np.random.default_rng(0), eo.psf.gaussian((15,), (1.5,))
    sharp = 300 + 40 * np.sin(np.arange(1500) / 40)
    spectrum = sharp + np.convolve(rng.normal(0, 25, 1501), [0.5, 0.5], "valid")
    result = eo.deblur(spectrum, profile)
    assert result.sigma == pytest.approx(25, rel=0.35)
    assert np.std(result.image - sharp) < 0.7 * np.std(spectrum - sharp)
    assert eo.estimate_noise(sharp + rng.normal(0, 25, 1500), profile) == pytest.approx(25, rel=0.2)


@pytest.mark.parametrize("count", [3, 20, 200])
def test_bright_lines_do_not_pass_for_resampled_noise(count):
    rng, profile, sharp = np.random.default_rng(count), eo.psf.gaussian((25,), (2.1,)), np.zeros(1500)
    sharp[rng.integers(30, 1470, count)] = rng.uniform(0, 1e4, count)
    assert eo.estimate_noise(ndimage.convolve(sharp, profile) + rng.normal(size=1500), profile) < 2


def test_a_psf_that_is_slightly_off_makes_few_grains_beside_bright_stars():
    rng, psf = np.random.default_rng(0), eo.psf.gaussian(11, 1.5)
    frame, truth, _ = emitters.exposed(emitters.starry_galaxy(rng, (90, 101)), psf, 1e6, rng)
    image = eo.deblur(frame, eo.psf.gaussian(11, (1.55, 1.45)), preset="counts", resolution=0).image
    found, real = (np.sum((one == ndimage.maximum_filter(one, 3)) & (one > 2e4)) for one in (image, truth))
    assert found < 1.15 * real
