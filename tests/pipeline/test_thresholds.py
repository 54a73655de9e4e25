"""Each automatic decision, on an input just to either side of its threshold."""

import emitters
import numpy as np
import pytest
import scenes
from PIL import Image
from scipy import ndimage

import eahr_ops as eo
from eahr_ops.calibration import gamma

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DISK = eo.psf.disk(3)
SHARP = scenes.gray(150, 170)


@pytest.mark.parametrize(
    ("modes", "boundary"),
    [(("wrap", "wrap"), "periodic"), (("wrap", "reflect"), "unknown"), (("reflect", "wrap"), "unknown")],
)
def test_a_series_is_periodic_only_if_every_frame_is(modes, boundary):
    series = np.array([scenes.blurred(SHARP, DISK, mode=mode) for mode in modes])
    assert eo.deblur(series, DISK, preset="harmonic").boundary == boundary


@pytest.mark.parametrize(("texture", "in_colour"), [(0.024, "counts"), (0.12, "eahr")])
def test_a_colour_picture_needs_more_of_its_light_in_points_than_a_gray_one(texture, in_colour):
    scene = 8 * emitters.stars(np.random.default_rng(0), SHARP.shape, 30) + texture * SHARP**3 + 0.02
    planes = [scenes.blurred(scene, DISK, sigma=0.002, seed=seed) for seed in range(3)]
    assert eo.deblur(planes[0], DISK).settings["preset"] == "counts"
    assert eo.deblur(np.dstack(planes), DISK).settings["preset"] == in_colour


@pytest.mark.parametrize(
    ("name", "share", "is_linear"),
    [("a.png", 0.1, False), ("a.png", 0.16, True), ("a.jpg", 0.02, True), ("a.jpg", -0.04, False)],
)
def test_a_cameras_picture_needs_less_evidence_of_linear_light(tmp_path, monkeypatch, name, share, is_linear):
    monkeypatch.setattr(gamma, "pattern_share", lambda crop: (share, 1.0))
    monkeypatch.setattr(gamma, "fall_in_misfit", lambda crop: 0.0)
    picture = scenes.as_bytes(scenes.blurred(0.1 + 0.8 * scenes.gray(200, 200), DISK))
    Image.fromarray(picture).save(tmp_path / name, quality=98)
    assert eo.deblur(tmp_path / name, DISK, preset="harmonic").settings["linear"] == is_linear


@pytest.mark.parametrize(("share", "is_used"), [(0.25, False), (0.35, True)])
def test_a_guide_is_used_only_if_enough_of_it_shows_the_scene(share, is_used):
    other = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=SHARP.shape), 1.5)
    guide = share * SHARP + (1 - share) * other * SHARP.std() / other.std()
    result = eo.deblur(scenes.blurred(SHARP, DISK), DISK, guide=guide)
    assert result.checks["guide"].held == is_used
    assert result.settings["preset"] == ("directed" if is_used else "eahr")


@pytest.mark.parametrize(("correlation", "is_colour"), [(0.25, False), (0.55, True)])
def test_channels_are_colours_only_if_they_are_correlated(correlation, is_colour):
    shared, *own = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(4, 150, 170)), (0, 2, 2))
    channels = [correlation**0.5 * shared + (1 - correlation) ** 0.5 * plane for plane in own]
    image = scenes.blurred(np.dstack(channels), DISK, sigma=0.002)
    assert eo.deblur(image, DISK, preset="harmonic").decisions["colour"].value == is_colour


@pytest.mark.parametrize(("too_low", "holds"), [(1.5, True), (2.3, False)])
def test_a_sigma_fails_its_check_only_if_it_is_far_too_low(too_low, holds):
    result = eo.deblur(scenes.blurred(SHARP, DISK, sigma=0.02), DISK, sigma=0.02 / too_low, preset="harmonic")
    assert result.checks["noise"].held == holds


@pytest.mark.parametrize(("stated", "is_used"), [(1 / 7, False), (1 / 2.5, True), (2.5, True), (7, False)])
def test_a_files_gain_is_believed_only_if_the_noise_roughly_agrees(stated, is_used):
    random = np.random.default_rng(0)
    light = ndimage.convolve(3e5 * emitters.stars(random, (150, 170)), eo.psf.gaussian(15, 2)) + 50
    page = eo.Page(random.poisson(light).astype(np.float32), "YX", camera={"gain": stated})
    gain = eo.deblur(page, eo.psf.gaussian(15, 2), preset="counts:max_steps=1").settings["gain"]
    assert gain == pytest.approx(stated if is_used else 1, rel=0.3)


@pytest.mark.parametrize(("step", "is_resampled"), [(0.101, False), (0.105, True)])
def test_a_psf_is_resampled_only_if_its_step_differs_by_more_than_rounding(step, is_resampled):
    psf = eo.Page(eo.psf.gaussian(15, 2), "YX", spacing={"Y": step, "X": step})
    image = eo.Page(scenes.blurred(SHARP, psf.pixels), "YX", spacing={"Y": 0.1, "X": 0.1})
    used = eo.deblur(image, psf, preset="harmonic").psf
    assert (used.max() != pytest.approx(psf.pixels.max(), rel=1e-3)) == is_resampled
