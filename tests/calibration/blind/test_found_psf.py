"""What a PSF that `auto` found carries to the next run, and what the user sees of the search."""

import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
import scenes
from PIL import Image
from scipy import ndimage
from skimage import data

import eahr_ops as eo
from eahr_ops.calibration.blind.search import watched
from eahr_ops.io import psf_files
from eahr_ops.pipeline.reporting.progress import after_search
from eahr_ops.psf.noted import Note

NOTE = '{"version": %d, "estimate": true, "linear": %s, "fields": [%s]}'
SHAKE = scenes.shake(9, np.random.default_rng(1))
SHARP, JPEG = scenes.photographed(data.astronaut()[30:190, 150:321] / 255, SHAKE, np.random.default_rng(0))


def estimate(psf, linear):
    return Note(True, linear).on(psf)


def told(image, size):
    return SHAKE


@pytest.fixture(scope="module")
def first():
    return eo.deblur(JPEG, "auto", psf_estimator=told)


def test_a_found_psf_restores_as_auto_did(first):
    for psf in (first.psf, first.psf_candidate, pickle.loads(pickle.dumps(2 * first.psf.copy()))):
        np.testing.assert_allclose(eo.deblur(JPEG, psf).image, first.image, atol=0.05)
    assert np.abs(eo.deblur(JPEG, np.asarray(first.psf)).image - first.image).mean() > 1
    assert isinstance(first.psf.sum(), float)


def test_its_curve_holds_where_the_picture_leaves_that_open():
    def is_linear(image, **options):
        return eo.deblur(image, estimate(SHAKE, options.pop("found")), **options).settings["linear"]

    stored = scenes.as_bytes(scenes.blurred(scenes.gray(120, 130), SHAKE))
    with warnings.catch_warnings(action="ignore"):
        assert is_linear(stored, found=True)
        assert not is_linear(JPEG, found=False)
        assert not is_linear(stored, found=True, linear=False)
        assert not is_linear(stored.astype(np.uint16) * 200, found=True)


@pytest.mark.parametrize("suffix", [".csv", ".txt", ".npy", ".tif", ".png", ".fits"])
@pytest.mark.parametrize("linear", [True, False, None])
def test_every_format_keeps_the_note_and_the_values(tmp_path, suffix, linear):
    psf_files.write_psf(path := tmp_path / f"found{suffix}", estimate(scenes.PSF, linear), False)
    loaded = eo.psf.load(path)
    assert loaded.note.linear is linear
    np.testing.assert_allclose(loaded / loaded.sum(), scenes.PSF, atol=1e-5)
    psf_files.write_psf(path, scenes.PSF, True)
    assert type(eo.psf.load(path)) is np.ndarray


@pytest.mark.parametrize(
    "line",
    [NOTE % (2, "true", ""), NOTE % (1, 3, ""), NOTE % (1, "true", '[[1, 1, 3, 3], "eA", null]'), '{"vers'],
)
def test_a_note_that_cannot_be_read_is_refused(tmp_path, line):
    (path := tmp_path / "found.csv").write_text(f"1,2\n3,4\n# eahr-ops psf note {line}\n")
    with pytest.raises(ValueError, match="damaged, or from a later release"):
        eo.psf.load(path)


def test_the_command_restores_the_same_with_the_psf_that_it_saved(eahr):
    Image.fromarray(JPEG).save("a.png")
    eahr("deblur", "a.png", "--psf", "auto", "--psf-size", 15, "--save-psf", "k.csv", "-o", "first.png")
    eahr("deblur", "a.png", "--psf", "k.csv", "-o", "again.png")
    first, again = (np.asarray(Image.open(f"{name}.png"), float) for name in ("first", "again"))
    assert np.abs(first - again).max() <= 1
    assert np.loadtxt("k.csv", delimiter=",").sum() == pytest.approx(1)


def test_a_kernel_that_is_turned_down_is_offered(eahr, offer):
    wrong = eo.psf.motion(25, 70)
    offer("eahr_psf_estimators", {"wrong": lambda: lambda *_: eo.PsfEstimate(wrong, is_tentative=True)})
    Image.fromarray(JPEG).save("a.png")
    options = ("--psf-estimator", "wrong", "--save-psf", "used.npy", "--save-candidate", "best.npy")
    with pytest.warns(UserWarning, match="psf_candidate.*best guess"):
        np.testing.assert_allclose(eo.deblur(JPEG, "auto", psf_estimator="wrong").psf_candidate, wrong)
    eahr("deblur", "a.png", "--psf", "auto", *options)
    assert np.load("used.npy").size == 1
    np.testing.assert_allclose(np.load("best.npy"), wrong)
    said = eahr("deblur", "a.png", "--psf", "disk:2", "--save-candidate", "other.npy", code=1).stderr
    assert "needs --psf auto" in said
    assert not Path("other.npy").exists()


def test_an_inexact_estimate_paints_no_colour_that_the_picture_lacks_nearby():
    def foreign_colour(psf):
        with warnings.catch_warnings(action="ignore"):
            restored = eo.deblur(JPEG, psf, linear=True).image
        seen, made = (image - image.mean(axis=2, keepdims=True) for image in (JPEG, restored))
        highest = ndimage.maximum_filter(seen, (25, 25, 1))
        return np.mean(made > highest + 5)

    wrong = scenes.shake(11, np.random.default_rng(1))
    assert foreign_colour(estimate(wrong, True)) < 0.3 * foreign_colour(wrong)


def test_an_estimator_moves_the_bar():
    def slow(image, size, *, progress):
        progress(0.5)
        return SHAKE

    shares = []
    with after_search(shares.append) as advance:
        eo.estimate_psf(JPEG, estimator=slow, workers=1)
        advance(0.5)
    assert shares == pytest.approx(np.array([1, 2, 3, 4, 4, 4.6667]) * 0.75 / 4, abs=1e-3)
    with watched(shares.append):
        eo.estimate_psf(scenes.blurred(scenes.gray(), SHAKE), 19)
    assert len(set(shares[6:])) > 2


def test_an_inexact_estimate_is_held_back_in_linear_light():
    shake = scenes.shake(15, np.random.default_rng(2))
    sharp, jpeg = scenes.photographed(data.coffee()[100:280, 200:400] / 255, shake, np.random.default_rng(0))
    psf = estimate(ndimage.rotate(shake, 12, reshape=False, order=1), True)
    with warnings.catch_warnings(action="ignore"):
        images = (
            eo.deblur(jpeg, psf, strength=factor, grain=0).image.clip(0, 255) / 255 for factor in (1, 2)
        )
        usual, doubled = (scenes.psnr(sharp, one) for one in images)
        plain = scenes.psnr(sharp, eo.deblur(jpeg, psf, preset="tv", grain=0).image.clip(0, 255) / 255)
    assert usual > max(doubled + 0.1, plain + 0.53)
