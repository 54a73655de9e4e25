from dataclasses import dataclass

import dask.array as da
import numpy as np
import pytest
import scenes
from hypothesis import given, strategies as st
from scenes import PSF, psnr

import eahr_ops as eo
from eahr_ops.pipeline import tiles
from eahr_ops.pipeline.check import check
from eahr_ops.pipeline.options import make_options
from eahr_ops.pipeline.run import make_plan

SHARP = scenes.gray(301, 277)
BUDGET = "12MB"


@given(st.integers(30, 5000), st.integers(30, 5000), st.integers(1, 29), st.booleans())
def test_cores_cover_the_picture_once_within_the_budget(height, width, taps, periodic):
    cut, memory = tiles.cut((height, width), (taps, taps), periodic, 200, 1e8)
    count = np.zeros((height, width), np.uint8)
    for tile in cut:
        count[tile.core] += 1
    assert (count == 1).all()
    assert memory <= 1e8


@pytest.mark.parametrize(
    ("preset", "mode"), [("eahr", "reflect"), ("eahr", "wrap"), ("tv", "reflect"), ("best", "reflect")]
)
def test_tiles_leave_no_seam(preset, mode):
    blurred, done = scenes.blurred(SHARP, mode=mode), []
    whole = eo.deblur(blurred, PSF, preset=preset)
    budget = "24MB" if preset == "best" else BUDGET
    tiled = eo.deblur(
        blurred, PSF, preset=preset, max_memory=budget, callback=lambda at: done.append(at.done / at.total)
    )
    assert len(done) == tiled.settings["tiles"] > 1
    assert (done[-1], tiled.sigma) == (1, whole.sigma)
    assert psnr(SHARP, tiled.image) == pytest.approx(psnr(SHARP, whole.image), abs=0.05)
    difference = (tiled.image - whole.image) ** 2
    cut = make_plan(check(blurred, PSF, make_options(preset=preset, max_memory=budget))).tiles
    for axis in (0, 1):
        lines = np.sqrt(np.moveaxis(difference, axis, 0)[:, 8:-8].mean(axis=1))
        for seam in {tile.core[axis].start for tile in cut} - {0}:
            assert lines[seam - 2 : seam + 2].max() < 1 / 255


@pytest.mark.parametrize("kind", ["periodic", "rgba", "stack"])
def test_dask_is_lazy_and_equal(kind):
    image = {
        "periodic": scenes.blurred(SHARP, mode="wrap"),
        "rgba": np.dstack([scenes.blurred(scenes.colour()), scenes.gray(61, 75)]),
        "stack": np.stack([scenes.blurred(scenes.gray(), seed=seed) for seed in range(2)]),
    }[kind]
    calls = []

    def detector(estimate):
        calls.append(1)
        return np.ones_like(estimate)

    mask = np.random.default_rng(0).random(image.shape) < 0.01
    options = {"max_memory": BUDGET, "edge_detector": detector, "mask": mask}
    lazy = eo.deblur(da.from_array(image, chunks=50), PSF, **options)
    assert isinstance(lazy.image, da.Array)
    sampled, pixels = len(calls), lazy.image.compute()
    assert len(calls) >= 2 * sampled
    np.testing.assert_array_equal(pixels, eo.deblur(image, PSF, **options).image)


def test_a_subject_between_the_samples_is_found():
    image = np.zeros((3000, 3000), np.uint8)
    image[:200, :200] = scenes.as_bytes(scenes.blurred(SHARP))[:200, :200]
    assert make_plan(check(image, PSF, make_options())).settings()["data_range"][1] > 200


def test_tiles_share_the_options_that_a_preset_settles():
    used = []

    @dataclass(frozen=True)
    class Mean(eo.Preset):
        settles = ("level",)
        level: float | None = None

        def __call__(self, observation):
            used.append(float(observation.image.mean()) if self.level is None else self.level)
            return eo.Restoration(observation.image, parameters={"level": used[-1]})

    result = eo.deblur(scenes.blurred(SHARP), PSF, preset=Mean, max_memory=BUDGET)
    assert len(used) > result.settings["tiles"] > 1
    assert set(used) == {result.settings["level"]}
