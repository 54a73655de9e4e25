"""A picture that comes out worse comes with one warning, and a sound one with none."""

from functools import cache

import dask.array as da
import emitters
import mistakes
import numpy as np
import pytest
import scenes

import eahr_ops as eo
from eahr_ops.calibration.noise.agreement import measure_agreement
from eahr_ops.calibration.samples import Sample

DISK, SHARP = eo.psf.disk(3), scenes.gray(150, 171)
BLURRED = scenes.blurred(SHARP, DISK, 0.008)
KINDS = {
    "gray": lambda random: mistakes.gray(scenes.gray(190, 200), random),
    "colour JPEG": lambda random: mistakes.colour_jpeg(scenes.colour(150, 160), random),
    "stars": lambda random: mistakes.stars(random, 90),
}


@cache
def calls(kind):
    return KINDS[kind](np.random.default_rng(1))


def restored(image, psf=DISK, **options):
    with eo.collected_warnings() as said:
        return eo.deblur(image, psf, **options), said


def failed(result):
    return {name for name, one in result.checks.items() if not one.held}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", mistakes.RIGHT)
def test_a_right_call_is_left_in_peace(kind, name):
    result, said = restored((call := calls(kind)[name]).image, **call.options)
    assert (said, failed(result)) == ([], set())


@pytest.mark.parametrize("kind", KINDS)
def test_no_mistake_loses_3_db_in_silence(kind):
    losses = {}
    for name in mistakes.WRONG:
        result, said = restored((call := calls(kind)[name]).image, **call.options)
        if call.gain(result.image) < -3:
            losses[name] = len(said), bool(failed(result))
    assert losses
    assert set(losses.values()) == {(1, True)}


@pytest.mark.parametrize("shape", [(1, 4000), (150, 171), (30, 50, 61)], ids=["signal", "plane", "volume"])
def test_the_spectrum_tells_the_noise_and_whether_the_psf_is_too_wide(shape):
    def gaussian(width):
        return eo.psf.gaussian([1 if size == 1 else 19 for size in shape], [width] * len(shape))

    random = np.random.default_rng(0)
    scene = emitters.stars(random, shape, 300)
    image = scenes.blurred(scene, gaussian(1.2), 0)
    image, known = image / image.std() + random.normal(0, 0.02, shape), np.ones((1, *shape), bool)
    right, wide = (
        measure_agreement([Sample(image[None], known, known, gaussian(width)[None])], 0.02, False)
        for width in (1.2, 2.2)
    )
    assert right.noise_floor == pytest.approx(0.02, rel=0.2)
    assert right.milder_blur < 0
    assert wide.milder_blur > 0.05


@pytest.mark.parametrize("preset", ["eahr", "paper:max_steps=20", "tv"])
def test_a_low_sigma_is_named_and_obeyed(preset):
    result, said = restored(BLURRED, sigma=0.002, preset=preset, preprocessor="none")
    assert result.checks["noise"].figure == pytest.approx(4, rel=0.15)
    assert [one for one in said if "as strong as sigma says" in one] == said[:1] != []
    assert result.sigma == 0.002


@pytest.mark.parametrize(
    ("spoil", "name"),
    [
        (lambda image: np.roll(image, 5, axis=1), "residual"),
        (lambda image: np.full_like(image, image.mean()), "residual"),
        (lambda image: image + 0.3 * np.sin(np.arange(image.shape[1])), "roughness"),
        (lambda image: np.where(np.indices(image.shape)[0] == 70, -2, image), "overshoot"),
    ],
    ids=["shifted", "blank", "rippled", "trench"],
)
def test_a_plugins_result_is_checked_too(spoil, name):
    result, said = restored(BLURRED, preset=lambda observation: spoil(observation.image))
    assert name in failed(result)
    assert len(said) == 1


def test_stars_that_are_taken_for_hot_pixels_are_missed_aloud():
    random = np.random.default_rng(0)
    frame = random.poisson(100 + 2e4 * emitters.stars(random, (90, 101)))
    result, said = restored(frame, eo.psf.moffat(4))
    assert failed(result) == {"defects"}
    assert "defects=False" in said[0]


def test_saturated_lamps_fail_no_check():
    light = 0.4 * SHARP
    light[30:-30:45, 30:-30:50] = 150
    assert restored(scenes.blurred(light, DISK, 0.004).clip(0, 1), linear=False)[1] == []


def test_the_warning_names_the_frames():
    frames = np.stack([BLURRED, scenes.blurred(SHARP, np.ones((1, 1)), 0.008)] * 2 + [BLURRED])
    result, said = restored(frames)
    assert [one[:15] for one in said] == ["in frames 1, 3:"]
    assert {box[0] for name in failed(result) for box in result.checks[name].regions} == {(1, 2), (3, 4)}


@pytest.mark.parametrize("max_memory", [None, "12MB"])
def test_the_regions_hold_the_harm(max_memory):
    image = scenes.blurred(scenes.gray(300, 310), DISK, 0.004)
    image[225:245:4, 20:60] = 1.5  # a caption
    result, _ = restored(image, defects=False, sigma=0.004, max_memory=max_memory)
    assert (result.settings["tiles"] > 1) == bool(max_memory)
    flags = np.zeros(image.shape, bool)
    for name in failed(result) & {"overshoot", "roughness"}:
        for (top, bottom), (left, right) in result.checks[name].regions:
            flags[top:bottom, left:right] = True
    assert flags[235, 40]
    assert flags.mean() < 0.3


def test_a_lazy_result_warns_as_it_is_computed():
    def shifted(observation):
        return np.roll(observation.image, 5, axis=1)

    result, said = restored(da.from_array(np.stack([BLURRED] * 2)), preset=shifted)
    assert (result.status, said) == ("lazy", [])
    with pytest.warns(UserWarning, match="does not"):
        result.image.compute(scheduler="synchronous")


def test_a_signals_regions_have_its_one_axis():
    line = scenes.blurred(np.tile(SHARP[70], 4), kernel := np.hanning(9), 0.2)
    assert restored(line, kernel, sigma=0.02)[0].checks["noise"].regions == (((0, len(line)),),)
