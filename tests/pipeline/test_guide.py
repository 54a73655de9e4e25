"""A sharp picture of the same scene."""

import json
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import scenes
import tifffile
import zarr
from scipy import ndimage

import eahr_ops as eo
from eahr_ops.pipeline.tile.task import Task

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PSF, COLOUR = eo.psf.gaussian(9, 1.6), scenes.colour(111, 130)
SHARP, GUIDE = COLOUR[..., 0], COLOUR[..., 1]
BLURRED = scenes.blurred(SHARP, PSF)


def gain(image=BLURRED, sharp=SHARP, psf=PSF, **options):
    plain = {name: one for name, one in options.items() if not name.startswith("guide")}
    with_guide, without = (eo.deblur(image, psf, **one).image for one in (options, plain))
    return scenes.psnr(sharp, with_guide) - scenes.psnr(sharp, without)


@pytest.fixture(scope="module")
def guided():
    return eo.deblur(BLURRED, PSF, guide=GUIDE)


def test_it_chooses_the_preset_and_gains_by_edges_and_by_detail(guided):
    assert guided.decisions["preset"] == ("directed", "a guide was given")
    assert gain(guide=GUIDE) - 1.5 > gain(guide=GUIDE, guide_detail=False) > 1
    assert guided.image.mean() == pytest.approx(eo.deblur(BLURRED, PSF).image.mean(), rel=1e-3)


@pytest.mark.parametrize(
    "guide",
    [
        4000 - 3000 * GUIDE,
        1e-18 * GUIDE,
        GUIDE.repeat(3, 0).repeat(2, 1),
        np.dstack([GUIDE] * 4),
        da.from_array(GUIDE),
    ],
    ids=["inverted", "tiny", "finer", "gray as RGBA", "lazy"],
)
def test_its_units_and_grid_do_not_matter(guide, guided):
    np.testing.assert_allclose(eo.deblur(BLURRED, PSF, guide=guide).image, guided.image, atol=2e-3)


def test_the_channels_of_a_colour_guide_are_mixed_to_suit():
    other = scenes.gray(*SHARP.shape)
    assert gain(guide=np.dstack([GUIDE + other, other, other[::-1]])) > gain(guide=GUIDE) - 1


def test_it_is_registered(guided):
    moved = eo.deblur(BLURRED, PSF, guide=ndimage.shift(GUIDE, (1.4, -5.3), mode="nearest"))
    shift = np.subtract(moved.decisions["guide_shift"].value, guided.settings["guide_shift"])
    np.testing.assert_allclose(shift, (-1.4, 5.3), atol=0.1)
    assert scenes.psnr(SHARP, moved.image) > scenes.psnr(SHARP, eo.deblur(BLURRED, PSF).image) + 2


@pytest.mark.parametrize(
    "guide", [GUIDE[::-1, ::-1], 0 * GUIDE, np.nan * GUIDE], ids=["other", "flat", "unknown"]
)
def test_one_that_does_not_match_is_named_and_changes_nothing(guide):
    with pytest.warns(UserWarning, match="guide does not match"):
        result = eo.deblur(BLURRED, PSF, guide=guide)
    assert not result.checks["guide"].held
    assert result.decisions["preset"].value == "eahr"
    np.testing.assert_array_equal(result.image, eo.deblur(BLURRED, PSF).image)


@pytest.mark.parametrize("fault", [GUIDE[::-1, 65:], np.nan], ids=["another scene", "unknown"])
def test_it_is_trusted_only_where_it_agrees(fault):
    guide = GUIDE.copy()
    guide[:, 65:] = fault
    ours, plain = (eo.deblur(BLURRED, PSF, guide=one).image for one in (guide, None))
    good, bad = (
        scenes.psnr(SHARP[at], ours[at]) - scenes.psnr(SHARP[at], plain[at])
        for at in (np.s_[:, :55], np.s_[:, 75:])
    )
    assert (good > 2, bad > -0.3) == (True, True)


def test_a_spot_in_the_guide_alone_is_mostly_left_out_and_adds_no_light(guided):
    spot = 0.3 * np.exp(-np.sum((np.indices(SHARP.shape) - [[[30]], [[100]]]) ** 2, axis=0) / 2)
    added = eo.deblur(BLURRED, PSF, guide=GUIDE + spot).image - guided.image
    assert added[30, 100] < 0.41 * 0.3
    assert abs(added[20:41, 90:111].sum()) < 0.1 * spot.sum()


def test_any_detector_sees_it_and_any_preset_gets_its_detail():
    seen = []

    def spy(image):
        seen.append(np.corrcoef(image[:111, :130].ravel(), GUIDE.ravel())[0, 1])
        return np.ones_like(image)

    assert eo.deblur(BLURRED, PSF, guide=GUIDE, edge_detector=spy).settings["preset"] == "directed"
    assert max(seen) > 0.999
    assert gain(guide=GUIDE, preset="tv") > 2
    assert gain(scenes.blurred(COLOUR, PSF), COLOUR, guide=COLOUR.mean(axis=2), preset="pnp:steps=4") > 2


def test_with_a_mask_and_bounds():
    mask = np.random.default_rng(0).random(SHARP.shape) < 0.2
    assert gain(np.where(mask, 9, BLURRED), guide=GUIDE, mask=mask, bounds=(0, 1)) > 3
    assert eo.deblur(BLURRED, PSF, guide=GUIDE, bounds=(0.1, 0.9)).image.max() == 0.9


def test_a_volume_and_a_series():
    volume = np.stack([np.roll(COLOUR[:50, 30:90], 2 * plane, 1) for plane in range(14)])
    psf = np.multiply.outer([0.25, 0.5, 0.25], eo.psf.gaussian(7, 1.3))
    blurred = scenes.blurred(volume[..., 0], psf)
    assert gain(blurred, volume[..., 0], psf, guide=volume[..., 1]) > 2
    with pytest.raises(ValueError, match="needs a volume"):
        eo.deblur(blurred, psf, guide=volume[0, ..., 1])
    assert gain(np.stack([BLURRED] * 2), np.stack([SHARP] * 2), guide=GUIDE) > 3


def test_tiles_and_dask_agree_with_the_whole():
    colour = scenes.colour(300, 110)
    blurred, guide = scenes.blurred(colour[..., 0], PSF), colour[..., 1].repeat(2, 0).repeat(2, 1)
    whole, tiled = (eo.deblur(blurred, PSF, guide=guide, max_memory=one) for one in (None, "7MB"))
    assert tiled.settings["tiles"] > 1
    assert scenes.psnr(colour[..., 0], tiled.image) == pytest.approx(
        scenes.psnr(colour[..., 0], whole.image), abs=0.1
    )
    lazy = eo.deblur(da.from_array(blurred, 64), PSF, guide=da.from_array(guide, 100), max_memory="7MB")
    np.testing.assert_array_equal(lazy.image.compute(), tiled.image)


def test_a_sharp_channel_guides_the_others_and_is_copied(eahr):
    image = np.dstack([BLURRED, GUIDE, scenes.blurred(COLOUR[..., 2], PSF)]).astype(np.float32)
    restored = eo.deblur(image, PSF, guide_channel=1).image
    np.testing.assert_array_equal(restored[..., 1], image[..., 1])
    assert scenes.psnr(SHARP, restored[..., 0]) > scenes.psnr(SHARP, eo.deblur(BLURRED, PSF).image) + 3
    tifffile.imwrite("in.tif", image, photometric="rgb")
    said = eahr(
        "deblur", "in.tif", "--psf", "gaussian:9,1.6", "--guide-channel", 1, "-o", "out.tif", "--json"
    ).stdout
    assert json.loads(said)["settings"]["preset"] == "directed"
    np.testing.assert_allclose(tifffile.imread("out.tif"), restored, atol=1e-4)


def test_a_streamed_job_resumes_with_its_guide_and_with_no_other(eahr, monkeypatch):
    colour = scenes.colour(300, 110)
    zarr.create_array("in.zarr", data=(blurred := scenes.blurred(colour[..., 0], PSF)))
    zarr.create_array("guide.zarr", data=colour[..., 1])
    np.save("other.npy", colour[..., 2])
    words = [
        "deblur",
        "in.zarr",
        "--psf",
        "gaussian:9,1.6",
        "--max-memory",
        "7MB",
        "--workers",
        1,
        "-o",
        "out.zarr",
    ]
    run = Task.run

    def failing(task, *arguments):
        if task.tile.core[0].stop == 300 and task.tile.core[0].start:
            raise OSError("no space left")
        return run(task, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Task, "run", failing)
        eahr(*words, "--guide", "guide.zarr", code=1)
    assert "guide" in eahr(*words, "--guide", "other.npy", code=1).output
    assert not Path("out.zarr").exists()
    eahr(*words, "--guide", "guide.zarr")
    expected = eo.deblur(blurred, PSF, guide=colour[..., 1], max_memory="7MB").image
    np.testing.assert_allclose(zarr.open("out.zarr")[...], expected, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"guide": GUIDE[:-1]}, "whole number of times finer"),
        ({"guide": GUIDE[::3, ::2]}, "whole number of times finer"),
        ({"guide": [["a", "b"]]}, "guide must be an array"),
        ({"guide": "pan.tif"}, "cannot read pan.tif"),
        ({"guide": GUIDE, "guide_channel": 0}, "give one of them"),
        ({"guide_channel": 0}, "two or more channels"),
        ({"guide_detail": False}, "needs a guide"),
        ({"guide": GUIDE, "preset": "counts"}, "no use of a guide"),
        ({"guide": GUIDE, "preset": "tv", "guide_detail": False}, "no use of a guide"),
    ],
)
def test_a_slip_is_named(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        eo.deblur(BLURRED, PSF, **options)


def test_its_detail_is_not_taken_for_ripples():
    sharp = 0.5 + 0.3 * ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(90, 101)), 1)
    blurred = scenes.blurred(sharp, psf := eo.psf.gaussian(15, 2.5), 0.001)
    assert eo.deblur(blurred, psf, guide=sharp).checks["roughness"].held
