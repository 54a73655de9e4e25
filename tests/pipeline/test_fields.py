"""A PSF that varies over the frame: given, saved, and found."""

import warnings

import dask.array as da
import numpy as np
import pytest
import scenes
import zarr
from hypothesis import given, settings, strategies as st
from PIL import Image
from scipy import ndimage
from skimage import data

import eahr_ops as eo
from eahr_ops.calibration.blind import search
from eahr_ops.calibration.frames import find_frames
from eahr_ops.pipeline import tiles
from eahr_ops.pipeline.patches import patches_of
from eahr_ops.psf import stretch

FIELD = eo.psf.field(
    [[eo.psf.motion(7, 20 + 25 * row + 30 * column) for column in range(3)] for row in range(3)]
)
SHARP = scenes.gray(110, 131)


def shot(sharp, field=FIELD, sigma=0.005):
    blur = eo.Blur(field, sharp.shape, "unknown", axes=range(field.ndim))
    margins = [((wide - size) // 2,) * 2 for wide, size in zip(blur.dims, sharp.shape, strict=True)]
    return blur @ np.pad(sharp, margins, "symmetric") + np.random.default_rng(0).normal(0, sigma, sharp.shape)


BLURRED = shot(SHARP)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.data(), st.sampled_from(["periodic", "unknown"]), st.integers(2, 3))
def test_each_point_spreads_by_the_kernel_at_its_place(draw, boundary, ndim):
    nodes, taps, shape = (
        draw.draw(st.tuples(*[st.integers(*span)] * ndim)) for span in ((1, 3), (1, 4), (5, 8))
    )
    random = np.random.default_rng(0)
    field = eo.psf.field(random.random(nodes + taps) + 0.1)
    blur = eo.Blur(field, shape, boundary)
    scene, margin, expected = (
        random.normal(size=blur.dims),
        np.subtract(blur.dims, shape) // 2,
        np.zeros(shape),
    )
    for source in np.ndindex(*blur.dims):
        kernel = field.at((source - margin) / np.subtract(shape, 1))
        for tap in np.ndindex(*taps):
            target = source - margin + tap - np.array(taps) // 2
            if boundary == "periodic" or np.all((target >= 0) & (target < shape)):
                expected[tuple(target % shape)] += scene[source] * kernel[tap]
    np.testing.assert_allclose(blur @ scene, expected, atol=1e-10)
    other = random.normal(size=shape)
    assert np.vdot(expected, other) == pytest.approx(np.vdot(scene, blur.H @ other))
    assert blur.crop(scene).shape == shape


def test_a_composed_model_takes_a_field():
    def restored(psf):
        blur = eo.Blur(psf, SHARP.shape, "unknown")
        prior = eo.Term(eo.WeightedNorm(), eo.Gradient(blur.dims))
        problem = eo.Problem(eo.LeastSquares(blur, BLURRED, 1000), prior)
        return blur.crop(eo.spadmm(problem, max_steps=30, stop=lambda step: False).estimate)

    assert scenes.psnr(SHARP, restored(FIELD)) > scenes.psnr(SHARP, restored(FIELD.middle)) + 3


def test_the_command_degrades_with_a_field(eahr):
    eo.psf.save("field.npy", FIELD)
    np.save("a.npy", SHARP)
    eahr("degrade", "a.npy", "--psf", "field.npy", "--sigma", 0, "--boundary", "mirror", "-o", "b.npy")
    np.testing.assert_allclose(np.load("b.npy"), shot(SHARP, sigma=0), atol=1e-6)


def own_model(observation):
    norm = eo.WeightedNorm(components=2)
    return observation.solve(
        eo.Problem(observation.data_term(eo.tv_fidelity(observation)), observation.gradient_term(norm))
    )


@pytest.mark.parametrize("preset", ["eahr", "directed", "harmonic", own_model])
def test_every_preset_gains_from_a_field(preset):
    with warnings.catch_warnings(action="ignore"):
        middle = eo.deblur(BLURRED, FIELD.middle, preset=preset).image
    result = eo.deblur(BLURRED, FIELD, preset=preset)
    assert scenes.psnr(SHARP, result.image) > scenes.psnr(SHARP, middle) + 2
    assert (result.settings["psf_field"], result.psf.field) == ([3, 3], FIELD)


def test_the_weights_of_the_patches_sum_to_one_and_their_number_follows_the_change():
    def patches(field, tile):
        return patches_of(find_frames((300, 411), field.middle, None, None)[0].with_fields([field]), tile)

    whole, total = (slice(0, 300), slice(0, 411)), np.zeros((150, 211))
    for patch in patches(
        FIELD, tiles.Tile((slice(100, 200), slice(250, 411)), (slice(75, 225), slice(200, 411)))
    ):
        total[patch.window] += patch.weights
    np.testing.assert_allclose(total[25:125, 50:], 1, atol=1e-6)
    slow, quick = (eo.psf.field([[eo.psf.gaussian(15, 1.5), eo.psf.gaussian(15, std)]]) for std in (1.7, 4))
    assert len(patches(slow, tiles.Tile(whole, whole))) == 1
    assert 3 < len(patches(quick, tiles.Tile(whole, whole))) < 8


def test_tiles_dask_and_a_streamed_file_show_no_seam(eahr, monkeypatch):
    blurred = shot(scenes.gray(150, 330))
    whole = eo.deblur(blurred, FIELD, preset="tv").image
    monkeypatch.setitem(tiles._TILE_PIXELS, 2, 150**2)
    tiled = eo.deblur(da.from_array(blurred), FIELD, preset="tv")
    assert tiled.settings["tiles"] > 1
    np.testing.assert_allclose(tiled.image.compute(), whole, atol=0.01)
    zarr.save_array("a.zarr", blurred)
    eo.psf.save("field.npy", FIELD)
    eahr("deblur", "a.zarr", "--psf", "field.npy", "--preset", "tv", "-o", "b.zarr")
    np.testing.assert_allclose(zarr.open_array("b.zarr")[...], whole, atol=0.01)


def test_colour_with_a_mask_and_a_field_for_each_channel():
    sharp, fields = scenes.colour(70, 81), [FIELD, eo.psf.disk(2), eo.psf.field(np.flip(FIELD.kernels, 1))]
    each = [fields[0], eo.psf.field([[fields[1]]]), fields[2]]
    blurred, mask = np.dstack([shot(sharp[..., at], each[at]) for at in range(3)]), np.zeros((70, 81), bool)
    mask[:45, :45] = True  # whole patches
    result = eo.deblur(blurred, fields, mask=mask, preset="tv")
    assert np.isfinite(result.image).all()
    assert scenes.psnr(sharp[48:], result.image[48:]) > scenes.psnr(sharp[48:], blurred[48:]) + 3
    np.testing.assert_allclose(
        eo.deblur(blurred, result.psf, mask=mask, preset="tv").image, result.image, atol=1e-4
    )


def test_a_guide_goes_with_a_field():
    plain, guided = (
        eo.deblur(BLURRED, FIELD, guide=guide).image for guide in (None, np.kron(1 - SHARP, np.ones((2, 2))))
    )
    assert scenes.psnr(SHARP, guided) > scenes.psnr(SHARP, plain) + 2


def test_a_volume_may_vary_with_depth_and_a_signal_along_its_length():
    field = eo.psf.field([[[eo.psf.gaussian(9, (1, std, std))]] for std in (0.7, 2)])
    sharp = np.repeat(scenes.gray(40, 45)[None], 48, axis=0)
    blurred = shot(sharp, field)
    with warnings.catch_warnings(action="ignore"):
        one, varying = (eo.deblur(blurred, psf, preset="tv").image for psf in (field.middle, field))
    assert scenes.psnr(sharp, varying) > scenes.psnr(sharp, one) + 1
    line = eo.psf.field([np.r_[np.ones(taps)] for taps in (3, 5, 7, 9, 11)])
    steps = np.repeat(np.random.default_rng(0).random(40), 20)
    blurred = eo.Blur(line, steps.shape) @ steps + np.random.default_rng(0).normal(0, 0.003, 800)
    assert scenes.psnr(steps, eo.deblur(blurred, line, preset="tv").image) > scenes.psnr(steps, blurred) + 8


@pytest.mark.parametrize("suffix", [".npy", ".csv", ".tif", ".png", ".fits"])
def test_a_field_is_saved_and_loaded(tmp_path, suffix):
    eo.psf.save(path := tmp_path / f"field{suffix}", FIELD)
    loaded = eo.psf.load(path)
    np.testing.assert_allclose(loaded.field.kernels, FIELD.kernels, atol=1e-7)
    np.testing.assert_allclose(loaded / loaded.sum(), FIELD.middle, atol=1e-5)
    assert loaded.T.field is None, "another kernel is no longer that field's middle"
    with pytest.raises(ValueError, match="exists"):
        eo.psf.save(path, FIELD)


def test_the_command_draws_and_copies_a_field(eahr):
    eo.psf.save("field.npy", FIELD)
    assert "over the frame" in eahr("psf", "field.npy", "--figure", "field.png", "-o", "copy.tif").stdout
    assert np.asarray(Image.open("field.png")).std() > 20
    assert eo.psf.load("copy.tif").field.nodes == (3, 3)


@pytest.mark.parametrize(
    ("kernels", "cause"),
    [
        (np.ones((3, 3, 3)), "rows, columns, height, width"),
        (np.zeros((2, 2, 3, 3)), r"positive sum.*\(0, 0\)"),
        (np.full((1, 2, 3, 3), np.nan), "finite"),
        ([[np.ones((3, 3))] * 2, [np.ones((3, 3))]], "full grid"),
    ],
)
def test_a_bad_field_is_refused(kernels, cause):
    with pytest.raises(ValueError, match=cause):
        eo.psf.field(kernels)


def test_a_field_cannot_wrap():
    with pytest.raises(ValueError, match="varies needs boundary"):
        eo.deblur(BLURRED, FIELD, boundary="periodic")


def test_stars_that_widen_towards_the_corners_keep_their_flux():
    image, places, fluxes, radii = scenes.star_field(0.5, shape=(256, 320), count=60)
    result = eo.deblur(image, "stars")
    found = scenes.aperture_fluxes(result.image, places[radii > 0.7], 4)
    assert np.abs(found / fluxes[radii > 0.7] - 1).mean() < 0.02
    with pytest.warns(UserWarning, match=r"varies over a picture of shape \(256, 320\)"):
        assert eo.deblur(image[64:192, 96:224], result.psf).settings["psf_field"] is None


@pytest.mark.parametrize(("growth", "galaxies"), [(0, 1.5), (0.11, 0)])
def test_stars_that_hardly_change_keep_one_psf_even_beside_galaxies(growth, galaxies):
    image = scenes.star_field(growth, shape=(256, 320), count=60)[0]
    image[:64, :96] = ndimage.gaussian_filter(image[:64, :96], galaxies)
    assert eo.deblur(image, "stars").settings["psf_field"] is None


def test_a_trend_has_to_foretell_the_points_that_were_left_out():
    random = np.random.default_rng(0)
    places, scatter = random.random((26, 2)), random.normal(1, 0.03, 26)
    bowl = 1 + np.sum((places - 0.5) ** 2, axis=1)
    assert stretch._trend(places, scatter[:, None, None] * np.eye(2)) is None
    assert stretch._trend(places, (bowl + scatter / 3)[:, None, None] * np.eye(2))[0] == 2


@pytest.mark.slow
def test_auto_follows_a_turning_camera_but_not_in_a_picture_that_is_sharp_in_part(monkeypatch):
    sharp, shake = data.camera()[60:330, 110:400] / 255, scenes.shake(13, np.random.default_rng(1))
    turned = [ndimage.rotate(shake, angle, reshape=False, order=1) for angle in (-25, 0, 25)]
    blurred = shot(sharp, eo.psf.field([turned]))
    options = {"psf_estimator": lambda *_: eo.PsfEstimate(shake, is_tentative=True)}
    result = eo.deblur(blurred, "auto", **options)
    one = eo.deblur(blurred, "auto", psf_size=21, **options)
    assert scenes.psnr(sharp, result.image) > scenes.psnr(sharp, one.image) + 1
    assert eo.deblur(shot(sharp, eo.psf.field([[shake]])), "auto", **options).psf.field is None
    monkeypatch.setattr(search, "sharpness", lambda views: "subject")
    monkeypatch.setattr(search, "NO_BLUR", 0.01)  # so that the kernel is still accepted
    partly = eo.deblur(blurred, "auto", **options).psf
    assert (partly.size > 1, partly.field) == (True, None)
