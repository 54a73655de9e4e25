"""`auto` on pictures that are made as a camera makes them."""

import json
from pathlib import Path

import numpy as np
import pytest
import scenes
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, signal
from skimage import data

import eahr_ops as eo

CAT, MAN = data.chelsea()[20:280, 90:370] / 255, data.camera()[40:330, 130:410] / 255


def shot(scene, psf):
    return scenes.photographed(scene, psf, np.random.default_rng(0))


def gain(sharp, before, after):
    first, second = (
        scenes.psnr(*eo.metrics.aligned(sharp, one.clip(0, 255) / 255)) for one in (before, after)
    )
    return second - first


@pytest.mark.slow
def test_a_shake_wider_than_the_usual_window_is_found_in_light():
    sharp, jpeg = shot(data.camera()[30:370, 100:440] / 255, scenes.shake(38, np.random.default_rng(3)))
    result = eo.deblur(jpeg, "auto")
    assert (result.settings["linear"], result.settings["psf_name"]) == (True, None)
    assert gain(sharp, jpeg, result.image) > 4


@pytest.mark.slow
def test_a_shake_of_120_pixels_is_found():
    man, woman, random = data.camera(), data.astronaut(), np.random.default_rng(0)
    scene = np.block([[man, woman[..., 1]], [woman[::-1, :, 0].T, man.T]])[80:940, 80:940] / 255
    picture = signal.fftconvolve(scene, shake := scenes.shake(120, random), "valid")
    found = eo.estimate_psf(picture + random.normal(0, 0.002, picture.shape), None)
    found, shake = (ndimage.gaussian_filter(one, 1) for one in (found, shake))
    assert signal.correlate(found, shake).max() > 0.9 * np.linalg.norm(found) * np.linalg.norm(shake)


@pytest.mark.slow
def test_lamps_at_night_do_not_outvote_the_scene():
    dusk = 0.58 * data.coffee()[50:340, 150:440] / 255
    for row, column in np.random.default_rng(0).integers(30, 260, (6, 2)):
        dusk[row : row + 5, column : column + 5] = 4.0, 3.6, 3.0
    sharp, jpeg = shot(dusk, scenes.shake(17, np.random.default_rng(3)))
    assert gain(sharp.clip(0, 1), jpeg, eo.deblur(jpeg, "auto").image) > 2.5


@pytest.mark.slow
def test_a_shaken_picture_that_the_camera_sharpened_is_not_called_sharp():
    jpeg = shot(data.gravel()[:200, :200] / 255, scenes.shake(25, np.random.default_rng(0)))[1].astype(float)
    crisp = scenes.as_bytes((jpeg + 2 * (jpeg - ndimage.gaussian_filter(jpeg, 1.2))) / 255)
    with pytest.warns(UserWarning, match="may be blurred"):
        eo.estimate_psf(crisp, None)


@pytest.mark.slow
def test_a_shake_of_the_stored_values_gets_a_kernel_of_its_own():
    shake = scenes.shake(21, np.random.default_rng(5))
    result = eo.deblur(scenes.as_bytes(scenes.blurred(MAN, shake, 0.004)), "auto")
    assert not result.settings["linear"]
    assert gain(MAN, scenes.as_bytes(scenes.blurred(MAN, shake, 0.004)), result.image) > 7


def test_a_blur_of_the_stored_values_is_not_undone_in_light():
    result = eo.deblur(scenes.as_bytes(scenes.blurred(MAN[:200, :210], eo.psf.disk(4), 0.004)), "auto")
    assert not result.settings["linear"]


@pytest.mark.slow
def test_the_command_names_a_plain_shape_as_psf_takes_it(eahr):
    Image.fromarray(shot(CAT, eo.psf.disk(6))[1]).save("a.png")
    said = eahr("deblur", "a.png", "--psf", "auto", "--save-psf", "found.npy").stdout
    name = said.partition("found --psf ")[2].split(", ")[0].strip()
    assert float(name.removeprefix("disk:")) == pytest.approx(6, abs=0.2)
    eahr("psf", name, "-o", "named.npy")
    np.testing.assert_allclose(np.load("named.npy"), np.load("found.npy"), atol=1e-7)


def test_the_motion_of_print_is_found_and_its_rhythm_is_no_blur():
    page, random = Image.new("L", (230, 170), 235), np.random.default_rng(5)
    for top in range(2, 160, 19):
        words = "".join(random.choice(list("etaoinshrdlucmfwyp   "), 60))
        ImageDraw.Draw(page).text((3, top), words, font=ImageFont.load_default(14), fill=25)
    page = np.asarray(page) / 255
    name = eo.deblur(scenes.blurred(page, eo.psf.motion(11, 125)), "auto").settings["psf_name"]
    assert json.loads(f"[{name.removeprefix('motion:')}]") == pytest.approx([11, 125], abs=1.5)
    with pytest.warns(UserWarning, match="image looks sharp"):
        eo.estimate_psf(scenes.blurred(page, np.ones((1, 1))), None)


@pytest.mark.slow
def test_a_sharp_subject_is_told_apart_and_its_background_can_be_named(eahr):
    random = np.random.default_rng(1)  # with seed 0, the disk and a free kernel tie
    sharp, jpeg = scenes.photographed(data.astronaut()[:260, 60:480] / 255, eo.psf.disk(5), random)
    picture = np.hstack([scenes.as_bytes(sharp)[:, :190], jpeg[:, 190:]])
    with pytest.warns(UserWarning, match="subject looks sharp.*psf_region"):
        np.testing.assert_allclose(eo.deblur(picture, "auto").image, picture, atol=1e-3)
    Image.fromarray(picture).save("a.png")
    assert "disk:" in eahr("deblur", "a.png", "--psf", "auto", "--psf-region", "195,0,210,250").stdout


@pytest.mark.slow
def test_a_turning_camera_is_not_called_sharp():
    turned = np.mean([ndimage.rotate(MAN, angle, reshape=False) for angle in np.linspace(-4, 4, 25)], axis=0)
    moved = shot(turned[25:-25, 25:-25], eo.psf.gaussian(5, 0.6))[1]
    with pytest.warns(UserWarning, match="blurred, but no one psf|background does not"):
        eo.estimate_psf(moved, None)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--psf", "auto", "--psf-region", "0,0,500,50"], "reaches beyond"),
        (["--psf", "auto", "--psf-region", "1,2,3"], "left, top, width and height"),
        (["--psf", "auto", "--psf-region", "0,0,9,9"], "too small"),
        (["--psf", "disk:2", "--psf-region", "0,0,50,50"], "needs --psf auto"),
    ],
)
def test_a_bad_region_is_refused(eahr, options, cause):
    Image.fromarray(scenes.as_bytes(scenes.gray())).save("a.png")
    assert cause in eahr("deblur", "a.png", *options, code=1).stderr
    assert not Path("a-deblurred.png").exists()
