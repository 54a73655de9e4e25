"""What we chose is given up if it fails a check; what the user gave is not."""

from dataclasses import dataclass

import dask.array as da
import emitters
import numpy as np
import pytest
import scenes
from scenes import psnr

import eahr_ops as eo
from eahr_ops.optics.spots import Average
from eahr_ops.pipeline import find_psf

DISK, SHARP = eo.psf.disk(3), scenes.gray(150, 171)
BLURRED = scenes.blurred(SHARP, DISK, 0.008)
WAYS = {"whole": (np.asarray, None), "tiled": (np.asarray, "6MB"), "lazy": (da.from_array, None)}


def restored(image, psf=DISK, **options):
    with eo.collected_warnings() as said:
        return eo.deblur(image, psf, **options), said


@dataclass(frozen=True)
class Wishing(eo.Preset):
    wishes: dict

    def choose(self, calibration):
        return self.wishes

    def __call__(self, observation):
        prior = observation.gradient_term(eo.WeightedNorm(components=2))
        return observation.solve(eo.Problem(observation.data_term(eo.tv_fidelity(observation)), prior))


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    "wishes",
    [{"bounds": eo.Decision((0.6, None), "a guess")}, {"preset": eo.Decision("blank", "a guess")}],
    ids=["bounds", "preset"],
)
def test_a_choice_that_fails_gives_way_to_the_next(offer, wishes, way):
    offer("eahr_presets", {"blank": lambda: lambda observation: np.full_like(observation.image, 0.5)})
    convert, budget = WAYS[way]
    result, said = restored(convert(BLURRED), preset=Wishing(wishes), max_memory=budget)
    assert psnr(SHARP, np.asarray(result.image)) > psnr(SHARP, BLURRED) + 3
    assert ["is given up" in one for one in said] == [True]
    assert all(one.held for one in result.checks.values())
    if way != "lazy":  # whose frames decide as they are computed
        assert "failed a check" in result.decisions[next(iter(wishes))].reason
        assert (result.settings["bounds"], result.settings["preset"][:7]) == (None, "Wishing")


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


@pytest.mark.parametrize("way", WAYS)
def test_a_found_psf_that_fails_returns_the_input(way):
    convert, budget = WAYS[way]
    options = {"psf_estimator": lambda image, size: eo.psf.motion(17, 60), "max_memory": budget and "12MB"}
    image = scenes.blurred(scenes.gray(260, 280), eo.psf.motion(11, 150), 0.004)
    result, said = restored(convert(image), "auto", **options)
    np.testing.assert_allclose(np.asarray(result.image), image, atol=1e-5)
    assert ["returned as it was" in one for one in said] == [True]
    assert not all(one.held for one in result.checks.values())


def test_auto_searches_if_the_stars_give_a_psf_that_fails(monkeypatch):
    monkeypatch.setattr(find_psf, "of_star_field", lambda *_: Average(eo.psf.gaussian(25, 5), 9, 0, False))
    result, said = restored(BLURRED, "auto")
    assert (result.decisions["psf"].value[:5], said) == ("disk:", [])
    assert psnr(SHARP, result.image) > psnr(SHARP, BLURRED) + 3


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
