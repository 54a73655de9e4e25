"""Each search by itself, against what was planted."""

import numpy as np
import pytest
import scenes
from hypothesis import given, strategies as st
from scipy import ndimage

import eahr_ops as eo
from eahr_ops._compute import filters
from eahr_ops.calibration import gamma, samples
from eahr_ops.calibration.cleaning import cleaned
from eahr_ops.calibration.defects import plateaus, rows
from eahr_ops.calibration.defects.impulses import impulses
from eahr_ops.calibration.defects.outliers import filled_as_blurred, outliers
from eahr_ops.calibration.defects.plateaus import find_overlays
from eahr_ops.calibration.defects.rows import find_lines_and_seams
from eahr_ops.calibration.frames import find_frames
from eahr_ops.calibration.source import Source
from eahr_ops.pipeline import split
from eahr_ops.pipeline.options import make_options
from eahr_ops.psf.hot_pixels import hot_pixels

PSF = eo.psf.motion(9, 30)
SHARP = scenes.gray(121, 140)
IMAGE, ALL = scenes.blurred(SHARP, PSF, 0.004).astype(np.float32), np.ones(SHARP.shape, bool)
DRAW = np.random.default_rng(1).random(SHARP.shape)


def framed(image, psf=PSF):
    return Source(image), find_frames(image.shape, psf, 2 if image.ndim == 3 else None, None)


def test_outliers_are_the_planted_ones_and_no_points_of_light():
    planted, points = DRAW < 0.002, ndimage.convolve(6.0 * (DRAW > 0.9995), PSF)
    planted[60:62, 70:72] = True
    found = outliers(IMAGE + points + 0.4 * planted, ALL, PSF, 0.02)
    assert not (found & ~ndimage.binary_dilation(planted, iterations=4)).any()
    assert found[planted].mean() > 0.9


@pytest.mark.parametrize("mode", ["reflect", "wrap"])
def test_lines_are_the_planted_ones(mode):
    image, planted = scenes.blurred(SHARP, PSF, 0.004, mode), np.zeros(SHARP.shape, bool)
    planted[40] = planted[:, 77] = True
    np.testing.assert_array_equal(
        find_lines_and_seams(image * ~planted, PSF, 0.02, mode == "wrap")[0], planted
    )


def test_the_seam_of_a_periodic_picture_is_no_line():
    image = scenes.blurred(scenes.gray(200, 220), psf := eo.psf.disk(3), 0.004, "wrap")
    assert not np.any(find_lines_and_seams(image, psf, 0.02, wraps=True))


def test_a_thin_gap_is_filled_as_the_blur_would_have_it():
    known = DRAW > 0.2
    crude = filters.fill(IMAGE, known)
    errors = [np.std((one - IMAGE)[~known]) for one in (crude, filled_as_blurred(crude, known, PSF, 0.004))]
    assert errors[1] < 0.8 * errors[0]


def test_an_overlay_is_found_and_a_blurred_black_body_is_not():
    scene, bar = SHARP.copy(), np.zeros(SHARP.shape, bool)
    scene[20:60, 20:60], bar[100:104, 30:90] = 0, True
    image = np.where(bar, 0.95, scenes.as_bytes(scenes.blurred(scene, PSF, 0)) / 255)
    np.testing.assert_array_equal(find_overlays(image[None], ALL, PSF[None], 0.02), bar)


def test_impulses_of_any_value_are_found():
    image = np.where(planted := DRAW < 0.1, 10 * DRAW, IMAGE)
    found = impulses(image)
    assert found[np.abs(image - IMAGE) > 0.15].mean() > 0.99
    assert found[~planted].mean() < 0.01


def test_a_hot_pixel_is_told_from_a_star_that_is_as_bright():
    image, psf = np.zeros((20, 23)), eo.psf.gaussian(5, 0.6)
    image[3:8, 3:8], image[15, 17], image[0, 22] = psf / psf.max(), 1, -1
    assert np.argwhere(hot_pixels(image, psf, 1.0)).tolist() == [[0, 22], [15, 17]]


def test_banding_is_found_along_its_axis_and_taken_off():
    offsets = np.random.default_rng(3).normal(0, 0.02, SHARP.shape[1]).astype(np.float32)
    image = scenes.blurred(SHARP, psf := eo.psf.disk(3), 0.004).astype(np.float32)
    assert (rows.banded_axes(image, psf), rows.banded_axes(image + offsets, psf)) == ((), (1,))
    assert np.std(rows.without_bands((image + offsets)[None], [1])[0] - image) < 0.5 * offsets.std()


def test_a_plateau_is_saturation_and_a_peak_is_not():
    assert plateaus.find_ceiling([IMAGE]) is None
    clipped = IMAGE.clip(None, 0.75)
    assert plateaus.find_ceiling([clipped]) == 0.75
    found = plateaus.clipped_in_any_channel(clipped[None])
    assert found[IMAGE >= 0.75].all()
    assert not found[IMAGE < 0.65].any()


@given(top=st.integers(0, 40), left=st.integers(0, 40), mode=st.sampled_from(["wrap", "reflect"]))
def test_only_a_circular_blur_wraps(top, left, mode):
    source, (frame,) = framed(scenes.blurred(SHARP[top:, left:], PSF, 0.01, mode))
    assert samples.find_boundary(source, frame) == ("periodic" if mode == "wrap" else "unknown")


def test_stains_are_told_from_colours_and_a_picture_from_alpha():
    stains = np.dstack([IMAGE, IMAGE[::-1], IMAGE[:, ::-1]])
    for image, are_unrelated in ((stains, True), (scenes.blurred(scenes.colour()), False)):
        source, frames = framed(image)
        assert split.are_unrelated(source, frames[0]) == are_unrelated
    for fourth, is_alpha in ((IMAGE[::-1, ::-1], False), (SHARP > 0.4, True)):
        source, frames = framed(np.dstack([stains, fourth]))
        assert split.looks_exposed(source, frames[1:]) != is_alpha
        assert split.has_transparency(source, frames, False) == is_alpha


def test_the_extent_is_that_of_the_scene_without_a_fill_and_the_defects_that_it_hides():
    image = 1000 + 200.0 * IMAGE
    image[:20, :30], image[60:63, 70:73] = -9999, 1500
    source, (frame,) = framed(image)
    clean = cleaned(source, frame, make_options())
    assert clean.extent == pytest.approx(1000 + 200 * np.array([IMAGE.min(), IMAGE.max()]), abs=6)
    assert clean.white_noise == pytest.approx(200 * 0.004, rel=0.15)


@pytest.mark.parametrize(
    ("psf", "share"), [(eo.psf.disk(4), 0.3), (eo.psf.gaussian(13, 1.8), 0.2)], ids=["disk", "gaussian"]
)
def test_the_pattern_of_a_blur_in_light_is_measured(psf, share):
    given, found = make_options(), []
    for power in (1, 2.2):
        image = scenes.blurred(scenes.gray(200, 210) ** power, psf, 0) ** (1 / power)
        source, (frame,) = framed(scenes.as_bytes(scenes.blurred(image, np.ones((1, 1)), 0.004)), psf)
        crop = gamma.busiest_crop(cleaned(source, frame, given), given, np.dtype(np.uint8))
        found.append(gamma.pattern_share(crop)[0])
    assert abs(found[0]) < 0.08
    assert found[1] > share


def test_the_busiest_crop_lies_on_the_texture():
    image = np.zeros((200, 300))
    image[130:190, 40:100], image[20:80, 200:260] = IMAGE[:60, :60], 5 * IMAGE[:60, :60]
    usable = np.indices(image.shape)[0] > 100
    rows, columns = filters.busiest(image, usable, 72)[1]
    assert (rows.start, columns.start) == pytest.approx((124, 34), abs=7)
