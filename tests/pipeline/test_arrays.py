"""Whatever the type, units or layout, the picture comes back the same."""

import numpy as np
import pytest
import scenes
from hypothesis import given, strategies as st
from scenes import PSF, psnr

import eahr_ops as eo

SHARP = scenes.gray()
BYTES = scenes.as_bytes(scenes.blurred(SHARP))
COLOUR = scenes.blurred(scenes.colour())


def restored(image, psf=PSF, **options):
    return eo.deblur(image, psf, **options).image


@pytest.mark.parametrize(
    ("dtype", "gain", "offset"),
    [
        ("u2", 257, 0),
        ("u2", 16, 0),
        ("i2", 100, -12000),
        (">u2", 257, 0),
        (">f4", 1 / 255, 0),
        ("f8", 4095 / 255, 0),
        ("f4", 1e-6 / 255, 0),
        ("f8", 1, 1e9),
        ("f8", 0.01, -1),
        ("i8", 2**40, 0),
        ("f2", 1, 0),
        ("f8", 1e200, 0),
    ],
)
@pytest.mark.parametrize("sigma", [None, 3])
def test_units_do_not_matter(dtype, gain, offset, sigma):
    image = (BYTES.astype(float) * gain + offset).astype(dtype)
    image.flags.writeable = False
    result, reference = (
        eo.deblur(image, PSF, sigma=sigma and sigma * gain),
        eo.deblur(BYTES, PSF, sigma=sigma),
    )
    assert psnr(reference.image / 255, (result.image.astype(float) - offset) / gain / 255) > 60
    assert result.sigma / gain == pytest.approx(reference.sigma, rel=1e-3)


@pytest.mark.parametrize("value", [1e4, -1e4, 1e6, 1e30])
def test_a_hot_pixel_changes_neither_scale_nor_neighbours(value):
    image = BYTES.astype(float)
    image[30, 40] = value
    result, reference = eo.deblur(image, PSF), eo.deblur(BYTES, PSF)
    np.testing.assert_allclose(result.settings["data_range"], reference.settings["data_range"], atol=1)
    assert psnr(reference.image / 255, result.image / 255) > 45


def test_stars_are_not_taken_for_hot_pixels():
    sky = np.zeros((60, 70))
    sky[20, 30], sky[41, 12] = 1000, 300
    psf = eo.psf.gaussian(7, 0.8)
    result = restored(scenes.blurred(sky, psf, 0.5), psf)
    assert result[18:23, 28:33].sum() == pytest.approx(1000, rel=0.05)
    assert restored(scenes.blurred(sky, psf, 0.5), psf, sigma=0.5, resolution=0)[20, 30] > 800
    assert result[39:44, 10:15].sum() == pytest.approx(300, rel=0.05)


def test_data_range_overrides():
    assert eo.deblur(BYTES, PSF, data_range=1000).settings["data_range"] == [0, 1000]
    assert eo.deblur(BYTES, PSF, data_range=(-5, 300)).settings["data_range"] == [-5, 300]


def test_colour_layouts():
    reference = restored(COLOUR)
    np.testing.assert_array_equal(
        np.moveaxis(restored(np.moveaxis(COLOUR, -1, 0), channel_axis=0), 0, -1), reference
    )
    np.testing.assert_array_equal(restored(np.asfortranarray(COLOUR)), reference)
    alpha = np.random.default_rng(0).random(COLOUR.shape[:2])
    np.testing.assert_array_equal(restored(np.dstack([COLOUR, alpha])), np.dstack([reference, alpha]))
    np.testing.assert_allclose(restored(np.dstack([BYTES] * 3)), np.dstack([restored(BYTES)] * 3), atol=0.05)
    np.testing.assert_array_equal(restored(BYTES[..., None])[..., 0], restored(BYTES))


def test_an_empty_channel_stays_empty():
    result = restored(COLOUR * [1, 1, 0])
    assert not result[..., 2].any()
    assert psnr(scenes.colour()[..., :2], result[..., :2]) > psnr(scenes.colour(), COLOUR) + 3


def test_a_stack_goes_plane_by_plane():
    stack = np.stack([BYTES, BYTES[::-1], BYTES // 2])
    np.testing.assert_array_equal(restored(stack, channel_axis=None), [restored(plane) for plane in stack])


@pytest.mark.parametrize("shape", [(3, 20, 22), (4, 20, 22), (20, 22, 2), (20, 22, 5), (9, 20, 22, 3)])
def test_an_ambiguous_shape_is_not_guessed(shape):
    with pytest.raises(ValueError, match="channel_axis"):
        restored(np.zeros(shape))


@given(st.integers(1, 45), st.integers(1, 45), st.sampled_from(["auto", "periodic"]))
def test_any_size_keeps_its_flux(height, width, boundary):
    psf = np.ones((min(height, 3), min(width, 2)))
    image = scenes.blurred(scenes.gray(height, width), psf / psf.sum())
    assert restored(image, psf, boundary=boundary).mean() == pytest.approx(image.mean(), abs=0.02)


@pytest.mark.parametrize("value", [0, 7, 255])
def test_a_constant_comes_back_exactly(value):
    assert (restored(np.full((17, 19, 3), value, np.uint8)) == value).all()


def test_unobserved_pixels_are_filled_in():
    bad = np.random.default_rng(0).random(SHARP.shape) < 0.05
    bad[20:26, 30:36] = True
    masked = restored(np.where(bad, 0.0, BYTES), mask=bad)
    for fill in (np.nan, np.inf):
        np.testing.assert_array_equal(restored(np.where(bad, fill, BYTES)), masked)
    np.testing.assert_array_equal(restored(np.ma.array(BYTES.astype(float), mask=bad)), masked)
    assert psnr(SHARP, masked / 255) > psnr(SHARP, restored(BYTES) / 255) - 1.5


def test_clipped_highlights_do_not_ring():
    scene, lamp = 0.6 * SHARP, np.s_[30:36, 40:46]
    scene[lamp] = 30
    image, around = scenes.blurred(scene, sigma=0.005).clip(None, 1), np.ones(SHARP.shape, bool)
    around[26:40, 35:51] = False
    assert psnr(scene[around], restored(image)[around]) > 36  # 27 if the halo is fitted


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"image": np.zeros(())}, ValueError),
        ({"image": np.zeros((0, 9))}, ValueError),
        ({"image": {"a": 1}}, TypeError),
        ({"image": BYTES + 1j}, TypeError),
        ({"image": BYTES * np.nan}, ValueError),
        ({"sigma": -1}, ValueError),
        ({"sigma": np.nan}, ValueError),
        ({"sigma": "5"}, TypeError),
        ({"boundary": "wrap"}, ValueError),
        ({"noise": "pink"}, ValueError),
        ({"strength": 0}, ValueError),
        ({"mask": np.zeros((3, 3))}, ValueError),
        ({"mask": BYTES >= 0}, ValueError),
        ({"data_range": 0}, ValueError),
        ({"bounds": (1, 0)}, ValueError),
        ({"workers": 0}, ValueError),
        ({"max_memory": "lots"}, ValueError),
        ({"max_memory": 1000}, ValueError),
        ({"spacing": (1, 1, 1)}, ValueError),
        ({"channel_axis": 5}, ValueError),
        ({"callback": 3}, TypeError),
        ({"psf": np.zeros((3, 3))}, ValueError),
        ({"psf": PSF * np.nan}, ValueError),
        ({"psf": "disk"}, ValueError),
        ({"psf": None}, TypeError),
        ({"psf": np.ones((99, 3))}, ValueError),
        ({"psf": np.ones((3, 3, 3))}, ValueError),
        ({"psf": [1, 2]}, ValueError),
    ],
)
def test_bad_input_names_its_argument(options, error):
    with pytest.raises(error, match=next(iter(options))):
        eo.deblur(**{"image": BYTES, "psf": PSF, **options})
