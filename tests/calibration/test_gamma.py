"""Restoring in linear light, where the blur happened there."""

import json

import conditions
import numpy as np
import pytest
import scenes
from PIL import Image
from skimage import data

import eahr_ops as eo

SCENE, DISK = scenes.gray(220, 241), eo.psf.disk(4)
blurred_in_light = conditions.in_light(lambda f: conditions.encoded(f) + conditions.grain(f, 1))
IN_LIGHT = blurred_in_light(SCENE, DISK)
AS_STORED = conditions.NOISE["8 bits, σ = 1"](SCENE, DISK)


@pytest.mark.parametrize(
    ("shot", "is_linear"), [(IN_LIGHT, True), (AS_STORED, False)], ids=["light", "stored"]
)
def test_the_picture_decides_and_the_user_overrides(shot, is_linear):
    found, other = (eo.deblur(scenes.as_bytes(shot.image), DISK, linear=one) for one in (None, not is_linear))
    assert (found.settings["linear"], other.settings["linear"]) == (is_linear, not is_linear)
    assert shot.psnr(found.image / 255) > shot.psnr(other.image / 255) + 2


def test_sigma_and_bounds_stay_in_the_images_units():
    shot = blurred_in_light(SCENE.clip(30 / 255, 200 / 255), DISK)
    result = eo.deblur(scenes.as_bytes(shot.image), DISK, linear=True, sigma=1.1, bounds=(30, 200))
    assert result.sigma == pytest.approx(1.1)
    assert (result.image.min(), result.image.max()) == pytest.approx((30, 200))
    assert shot.psnr(result.image / 255) > shot.psnr(shot.image) + 6


def test_tiles_share_the_decision():
    whole, tiled = (eo.deblur(scenes.as_bytes(IN_LIGHT.image), DISK, max_memory=one) for one in (None, "6MB"))
    assert tiled.settings["tiles"] > 1
    assert IN_LIGHT.psnr(tiled.image / 255) == pytest.approx(IN_LIGHT.psnr(whole.image / 255), abs=0.3)


def test_the_command_says_what_it_measured(eahr):
    image = scenes.as_bytes(IN_LIGHT.image)
    image[np.arange(20, 120, 20), np.arange(30, 130, 20)] ^= 128
    Image.fromarray(image).save("a.png")
    line = eahr("deblur", "a.png", "--psf", "disk:4").stdout
    assert "linear light, 5 defective pixels" in line
    report = eahr("deblur", "a.png", "--psf", "disk:4", "--no-linear", "--no-defects", "--json", "--force")
    settings = json.loads(report.stdout)["settings"]
    assert (settings["linear"], settings["defective_pixels"]) == (False, 0)


def test_highlights_far_above_white_were_blurred_in_light():
    light = 0.3 * conditions.decoded(data.coffee()[50:230, 100:300] / 255)
    light[40:-40:45, 40:-40:50] = 150
    image = conditions.encoded(conditions.blur(light, psf := eo.psf.disk(3)))
    jpeg = conditions.jpeg(image + conditions.grain(image, 1), 90)
    assert "highlights" in eo.deblur(jpeg, psf, preset="harmonic").decisions["linear"].reason


def test_floats_are_decoded_only_on_request():
    assert [eo.deblur(IN_LIGHT.image, DISK, linear=word).settings["linear"] for word in (None, True)] == [
        False,
        True,
    ]
