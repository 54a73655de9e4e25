import json
from pathlib import Path

import numpy as np
import pytest
import scenes
from scenes import PSF
from scipy import ndimage

import eahr_ops as eo

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
WINDOW = np.s_[15:116, 15:135]
SCENE, PSFS = scenes.gray(131, 150), [PSF, PSF.T, PSF[::-1], PSF.T[:, ::-1]]
SHIFTS = [(0, 0), (2.4, -3.7), (-5.5, 1.2), (1.3, 6)]


def burst(scene=SCENE, psfs=PSFS, sigma=0.03):
    moved = (ndimage.shift(scene, (*shift, 0)[: scene.ndim], order=5, mode="reflect") for shift in SHIFTS)
    pairs = enumerate(zip(moved, psfs, strict=True))
    return [scenes.blurred(frame, psf, sigma, seed=seed)[WINDOW] for seed, (frame, psf) in pairs]


def gain(frames, psfs, scene=SCENE, **options):
    """Over the first frame alone."""
    merged = eo.deblur(frames, psfs, merge=True, **options).image
    alone = eo.deblur(frames[0], psfs[0], preset=options.get("preset", "eahr")).image
    return scenes.psnr(scene[WINDOW], merged) - scenes.psnr(scene[WINDOW], alone)


def test_each_frame_is_listed_with_its_shift_exposure_and_weight():
    frames = burst(sigma=0.01)
    frames[2] = 0.5 * frames[2] + np.random.default_rng(9).normal(0, 0.02, frames[2].shape)
    result = eo.deblur(np.array(frames), PSFS, merge=True)
    np.testing.assert_allclose([frame.shift for frame in result.frames], SHIFTS, atol=0.15)
    np.testing.assert_allclose([frame.exposure for frame in result.frames], [1, 1, 0.5, 1], rtol=0.06)
    assert result.frames[2].weight < 0.2 * result.frames[1].weight
    assert result.image.mean() == pytest.approx(frames[0].mean(), rel=0.01)


@pytest.mark.parametrize("options", [{}, {"preset": "learned"}, {"max_memory": "3MB"}], ids=str)
def test_four_frames_beat_one(options):
    assert gain(burst(), PSFS, **options) > 1.5


def test_colour():
    scene = scenes.colour(131, 150)
    assert gain(burst(scene), PSFS, scene) > 1.5


def test_a_frame_that_has_turned_gets_a_homography():
    frames = burst(sigma=0.01)
    frames[1] = scenes.blurred(ndimage.rotate(SCENE, 2, reshape=False, mode="reflect"), PSFS[1])[WINDOW]
    listed = eo.deblur(frames, PSFS, merge=True).frames
    assert [frame.homography is None for frame in listed] == [True, False, True, True]
    assert abs(np.degrees(listed[1].homography[0, 1])) == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize("is_masked", [False, True])
def test_what_one_frame_shows_leaves_no_ghost(is_masked):
    frames, masks = burst(sigma=0.01), np.zeros((4, 101, 120), bool)
    masks[1, 40:60, 50:62] = True
    frames[1][masks[1]] = 1
    image = eo.deblur(frames, PSFS, merge=True, mask=masks if is_masked else None).image
    assert abs((image - SCENE[WINDOW])[38:57, 54:65].mean()) < 0.01


def test_another_scene_is_left_out_and_named():
    frames = burst()
    frames[2] = scenes.blurred(scenes.colour(101, 120)[::-1, :, 0])
    with pytest.warns(UserWarning, match="frame 2"):
        assert eo.deblur(frames, PSFS, merge=True).frames[2].weight == 0


def test_stars_keep_their_flux():
    random, places, sky = np.random.default_rng(0), [(30, 40), (70, 90), (60, 25)], np.zeros((101, 120))
    sky[tuple(np.transpose(places))] = 3e4
    psfs = [eo.psf.gaussian(15, width) for width in (1.2, 1.6, 2)]
    frames = [random.poisson(ndimage.convolve(np.roll(sky, at, 1), psf) + 100) for at, psf in enumerate(psfs)]
    restored = eo.deblur(frames, psfs, merge=True, preset="counts").image
    np.testing.assert_allclose(scenes.aperture_fluxes(restored, places, 7), 3e4, rtol=0.03)


@pytest.mark.parametrize(
    ("frames", "cause"),
    [([SCENE], "two or more"), (SCENE, "two or more"), ([SCENE, SCENE[1:]], "frame 1 differs")],
)
def test_what_cannot_be_merged_is_named(frames, cause):
    with pytest.raises(ValueError, match=cause):
        eo.deblur(frames, PSF, merge=True)


def test_the_command_merges_files_or_a_part_of_a_series(eahr):
    frames = np.array(list(map(scenes.as_bytes, burst())))
    for number, (frame, psf) in enumerate(zip(frames, PSFS, strict=True)):
        eo.write(f"{number}.png", eo.Page(frame, "YX", dpi=(300.0 + number,) * 2))
        np.save(f"{number}.npy", psf)
    eo.write("series.tif", np.concatenate([frames[:1] * 0, frames]))
    psfs = [word for number in range(4) for word in ("--psf", f"{number}.npy")]
    said = eahr("deblur", *sorted(Path().glob("*.png")), "--merge", *psfs, "--json", "--figure", "a.svg")
    assert json.loads(said.stdout)["frames"][3]["shift"] == pytest.approx(SHIFTS[3], abs=0.3)
    assert "frame 3" in Path("a.svg").read_text()
    eahr("deblur", "series.tif", "--settings", "0-deblurred.png", "--frames", "1:")
    of_files = eo.read("0-deblurred.png")
    assert of_files.dpi == pytest.approx((300, 300), abs=0.1)
    np.testing.assert_array_equal(of_files, eo.read("series-deblurred.tif"))
    np.testing.assert_allclose(of_files, eo.deblur(frames, PSFS, merge=True).image.clip(0, 255), atol=0.51)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("a.png --merge", "one picture"),
        ("b.tif --frames 7:9", "none of its 2"),
        ("b.tif --frames 1", "START:STOP"),
        ("a.png b.tif --merge --frames 0:1", "name those"),
    ],
)
def test_the_command_names_a_mistake(eahr, words, cause):
    eo.write("a.png", scenes.as_bytes(SCENE))
    eo.write("b.tif", np.array([SCENE] * 2))
    assert cause in eahr("deblur", *words.split(), "--psf", "disk:2", code=1).stderr


@pytest.mark.slow
def test_with_auto_a_sharp_frame_leads():
    scene, random = scenes.gray(180, 200), np.random.default_rng(0)
    psfs = [scenes.shake(13, random), scenes.shake(15, random), np.ones((1, 1))]
    frames = [scenes.blurred(scene, psf, 0.005, seed=seed) for seed, psf in enumerate(psfs)]
    result = eo.deblur(frames, "auto", merge=True)
    assert result.frames[2].weight > 0.5
    assert scenes.psnr(*eo.metrics.aligned(scene, result.image)) > 35
