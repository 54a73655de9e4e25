"""Rims of another brightness, as stacking leaves them, and the seams of a mosaic."""

import conditions
import emitters
import numpy as np
import pytest
import scenes
from scipy import ndimage

import eahr_ops as eo
from eahr_ops.calibration.defects.rows import find_lines_and_seams

PSF, SCENE = eo.psf.motion(13, 30), scenes.gray(193, 230)
BLURRED = conditions.blur(SCENE, PSF)
ROWS, COLUMNS = np.indices(BLURRED.shape)
COVERS = {
    "dim": np.where((COLUMNS < 5) | (ROWS > 157), 0.7, 1),
    "bright": np.where(COLUMNS > 187, 1.3, 1),
    "stairs": 1 - 0.2 * (ROWS < 3) - 0.2 * (ROWS < 11),
    "all round": np.pad(np.ones(np.subtract(BLURRED.shape, 4)), 2, constant_values=0.6),
}


def find_rims(image, psf, least):
    return find_lines_and_seams(image, psf, least, wraps=False)[1]


def test_the_seam_of_a_mosaic_is_kept_and_does_not_ring():
    gains = np.where(COLUMNS < 90, 0.8, 1)
    image, sharp = BLURRED * gains + conditions.grain(BLURRED, 1), conditions.frame(SCENE) * gains
    assert set(np.flatnonzero(find_rims(image, PSF, 0.01).any(axis=0))) >= {89, 90}
    with eo.collected_warnings():
        kept, ringing = (eo.deblur(image, PSF, defects=word).image for word in (True, False))
    assert scenes.psnr(sharp, kept) > scenes.psnr(sharp, ringing) + 1


@pytest.mark.parametrize("name", COVERS)
def test_a_rim_is_found_and_little_else(name):
    found = find_rims(BLURRED * COVERS[name] + conditions.grain(BLURRED, 1), PSF, 0.01)
    rim = np.abs(COVERS[name] - 1) > 0.02
    assert found[rim].all()
    assert not found[~ndimage.maximum_filter(rim, 7)].any()


@pytest.mark.parametrize(
    "psf", [PSF, eo.psf.gaussian(7, 0.9), eo.psf.motion(9, 0)], ids=["motion", "narrow", "level"]
)
def test_an_edge_that_went_through_the_lens_is_no_rim(psf):
    scene = np.where(np.indices(SCENE.shape)[0] < conditions.MARGIN + 8, 0.9, 0.5 * SCENE)
    image = conditions.blur(scene, psf)
    assert not find_rims(image + conditions.grain(image, 1), psf, 0.01).any()


def test_a_dark_first_row_under_a_box_is_no_rim():
    scene = SCENE.copy()
    scene[0] = 0
    result = eo.deblur(scenes.blurred(scene, psf := eo.psf.average(9), 0.004, "wrap"), psf, preset="harmonic")
    assert (result.boundary, result.settings["overlay_pixels"]) == ("periodic", 0)


@pytest.mark.parametrize("name", ["dim", "all round"])
def test_the_rest_is_restored_and_the_rim_is_kept(name):
    cover = COVERS[name]
    image = BLURRED * cover + conditions.grain(BLURRED, 1)
    result = eo.deblur(image, PSF, linear=False)
    sharp = conditions.frame(SCENE) * cover
    assert result.boundary == "unknown"
    assert scenes.psnr(sharp, result.image) > scenes.psnr(sharp, image) + 5
    np.testing.assert_array_equal(result.image[cover < 1], image[cover < 1])


def test_a_dim_rim_is_not_taken_for_the_sky():
    random, psf = np.random.default_rng(3), eo.psf.moffat(3)
    frame = emitters.exposed(emitters.stars(random, (120, 131)), psf, 2e4, random, sky=2000)[0]
    frame[:, :5] *= 0.8
    assert eo.deblur(frame, psf).image[15:-15, 15:-15].min() > 1950


def test_banding_is_no_seam():
    offsets = np.random.default_rng(1).normal(0, 3 / 255, BLURRED.shape[1])
    assert not find_rims(BLURRED + offsets + conditions.grain(BLURRED, 1.5), PSF, 0.012).any()


@pytest.mark.parametrize("width", [3, 5, 7])
def test_the_edges_of_blurred_stripes_are_no_seams(width):
    sharp = (np.indices((33, 59))[1] // 12 % 2).astype(float)
    blurred = ndimage.uniform_filter1d(sharp, width) + np.random.default_rng(0).normal(0, 0.01, sharp.shape)
    restored = eo.deblur(blurred, np.ones((width, width)), sigma=0.01).image
    assert np.std(restored - sharp) < 0.3 * np.std(blurred - sharp)
