"""A failed check is told, and changes nothing."""

import emitters
import numpy as np
import pytest
import scenes
from scenes import psnr

import eahr_ops as eo

DISK, SHARP = eo.psf.disk(3), scenes.gray(150, 171)
BLURRED = scenes.blurred(SHARP, DISK, 0.008)


def restored(image, psf=DISK, **options):
    with eo.collected_warnings() as said:
        return eo.deblur(image, psf, **options), said


def test_the_users_own_bound_stays():
    result, said = restored(BLURRED, bounds=(0.6, None))
    assert result.image.min() == pytest.approx(0.6)
    assert (result.checks["residual"].held, len(said)) == (False, 1)


def test_no_choice_is_blamed_for_the_users_psf():
    random = np.random.default_rng(0)
    frame = emitters.exposed(emitters.stars(random, (90, 101)), eo.psf.moffat(3), 3e3, random)[0]
    result, said = restored(frame, eo.psf.moffat(6))
    assert result.settings["preset"] == "counts"
    assert ["does not fit" in one for one in said] == [True]


@pytest.mark.parametrize("budget", [None, "12MB"])
def test_a_found_psf_that_fails_is_named(budget):
    image = scenes.blurred(scenes.gray(260, 280), eo.psf.motion(11, 150), 0.004)
    result, said = restored(
        image, "auto", psf_estimator=lambda image, size: eo.psf.motion(17, 60), max_memory=budget
    )
    assert ["psf" in message for message in said] == [True]
    assert not all(check.held for check in result.checks.values())


@pytest.mark.slow
def test_each_frame_of_a_burst_gets_its_own_psf_and_a_steady_blur_is_shared():
    shakes = [eo.psf.motion(11, 10), eo.psf.motion(11, 70), eo.psf.motion(11, 70), np.ones((1, 1))]
    burst = np.stack([scenes.blurred(SHARP, one, 0.005, seed=seed) for seed, one in enumerate(shakes)])
    result, said = restored(burst, "auto", channel_axis=None)
    gains = [
        psnr(SHARP, after) - psnr(SHARP, before) for before, after in zip(burst, result.image, strict=True)
    ]
    assert min(gains[:3]) > 5
    assert gains[3] == pytest.approx(0, abs=0.01)
    assert [one[:25] for one in said] == ["in frame 3, found no blur"]
    np.testing.assert_array_equal(result.psfs[1], result.psfs[2])
    assert eo.deblur(burst[1:3], "auto").psfs is None


def test_a_sharp_middle_frame_does_not_speak_for_the_rest():
    burst = np.stack([BLURRED, scenes.blurred(SHARP, np.ones((1, 1)), 0.004)])
    assert psnr(SHARP, restored(burst, "auto")[0].image[0]) > psnr(SHARP, BLURRED) + 3
