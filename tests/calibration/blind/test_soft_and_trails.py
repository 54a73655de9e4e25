"""The word `soft`, the trails of lamps, and pictures that `auto` turns down."""

from pathlib import Path

import conditions
import numpy as np
import pytest
import scenes
from PIL import Image
from scipy import ndimage
from skimage import data

import eahr_ops as eo
from eahr_ops.psf.kernels import rms_radius

SHARP = scenes.gray(200, 221)
SHAKE = scenes.shake(25, np.random.default_rng(3))


def restored(image, psf, **options):
    with eo.collected_warnings() as said:
        return eo.deblur(image, psf, preset="harmonic", **options), said


@pytest.mark.parametrize(("std", "expected"), [(0.2, 0.6), (1.1, 1.1), (3, 1.5)])
def test_soft_measures_a_gaussian_and_keeps_it_mild(std, expected):
    image = scenes.blurred(SHARP, eo.psf.gaussian(21, std), 0.004)
    name, numbers = restored(image, "soft")[0].decisions["psf"].value.split(":")
    assert (name, float(numbers.split(",")[1])) == ("gaussian", pytest.approx(expected, abs=0.2))


@pytest.mark.parametrize(
    "image",
    [SHARP[:9, :11], np.full((50, 60), 0.5), np.stack([SHARP[:60, :70]] * 2)],
    ids=["tiny", "flat", "series"],
)
def test_soft_is_never_turned_down(image):
    result = restored(image, "soft")[0]
    assert (result.image.shape, result.decisions["psf"].value[:8]) == (image.shape, "gaussian")


def at_night():
    light = 0.01 * conditions.decoded(SHARP)
    for place in ((50, 60), (140, 50), (120, 160)):
        light[place] = 0.7 / SHAKE.max()
    blurred = conditions.encoded(ndimage.convolve(light, SHAKE))
    return scenes.as_bytes(blurred + conditions.grain(blurred, 1))


def test_a_region_round_a_lamps_trail_gives_the_psf():
    result = restored(at_night(), "auto", psf_region=(30, 20, 60, 60))[0]
    assert result.decisions["psf"].value == "a lamp's trail"
    assert rms_radius(result.psf) == pytest.approx(rms_radius(SHAKE), rel=0.1)


def test_a_region_of_texture_is_no_trail():
    image = scenes.blurred(SHARP, eo.psf.disk(2), 0.004)
    assert restored(image, "auto", psf_region=(60, 60, 90, 90))[0].decisions["psf"].value != "a lamp's trail"


@pytest.mark.parametrize(
    ("psf", "is_named"), [(eo.psf.gaussian(5, 0.7), True), (SHAKE, False)], ids=["tiny", "right"]
)
def test_a_psf_far_shorter_than_the_trails_is_named(psf, is_named):
    said = restored(at_night(), "auto", psf_estimator=lambda image, size: psf)[1]
    assert any("trail" in message for message in said) == is_named


def test_a_picture_that_is_turned_down_keeps_its_pixels_fails_strict_and_is_listed(eahr):
    for name in ("a.jpg", "b.jpg"):
        Image.fromarray(scenes.as_bytes(scenes.colour(150, 160))).save(name, quality=85)
    said = eahr("deblur", "a.jpg", "--psf", "auto", "-o", "out.jpg").stderr
    assert "--psf soft" in said
    np.testing.assert_array_equal(Image.open("out.jpg"), Image.open("a.jpg"))
    eahr("deblur", "a.jpg", "--psf", "auto", "-o", "strict.jpg", "--strict", code=1)
    Path("all").mkdir()
    closing = eahr("deblur", "a.jpg", "b.jpg", "--psf", "auto", "-o", "all").output.strip().splitlines()[-3:]
    assert "b.jpg" in "".join(closing) and "check" in "".join(closing)


def test_soft_does_not_take_a_fine_texture_for_noise():
    gravel = scenes.as_bytes(data.gravel()[:300:2, :340:2] / 255)
    with eo.collected_warnings():
        sharpened = eo.deblur(gravel, "soft").image
    assert np.diff(sharpened).std() > np.diff(gravel.astype(float)).std()
