"""What is left to us is settled in one step, by a method that any preset can have, and is reported."""

import json
from dataclasses import dataclass, field

import emitters
import numpy as np
import pytest
import scenes
from PIL import Image

import eahr_ops as eo

DISK = eo.psf.disk(3)
BLURRED = scenes.blurred(scenes.gray(), DISK)
STARS = emitters.exposed(emitters.stars(random := np.random.default_rng(0), (70, 80)), DISK, 3000, random)[0]


@dataclass(frozen=True)
class Wishing(eo.Preset):
    wishes: object = field(default_factory=dict)

    def choose(self, calibration):
        return self.wishes

    def __call__(self, observation):
        return observation.image


def test_only_what_was_left_to_us_is_reported():
    left = eo.deblur(BLURRED, DISK)
    assert set(left.decisions) == {"preset", "boundary", "linear", "sigma", "data_range"}
    assert all(one.value == left.settings[name] and one.reason for name, one in left.decisions.items())
    options = {"preset": "tv", "boundary": "unknown", "linear": False, "sigma": 0.01, "data_range": 1}
    assert eo.deblur(BLURRED, DISK, **options).decisions == {}


@pytest.mark.parametrize(
    ("options", "preset", "reason"),
    [
        ({}, "counts", "stars or spots"),
        ({"gain": 1}, "counts", "camera"),
        ({"preset": "eahr:max_steps=50,points=true"}, "counts", "stars or spots"),
        ({"noise_estimator": "white"}, "counts", "stars or spots"),
        ({"weight_rule": "prose"}, "eahr", "a stage of it was given"),
        ({"preset": "eahr:max_steps=200"}, "eahr:max_steps=200", None),
        ({"preset": "eahr:points=false"}, "eahr:points=false", None),
    ],
)
def test_stars_go_to_counts_unless_the_user_has_set_the_model(options, preset, reason):
    with eo.collected_warnings() as said:
        result = eo.deblur(STARS, DISK, **options)
    assert result.settings["preset"] == preset
    assert reason in result.decisions["preset"].reason if reason else "preset" not in result.decisions
    assert any("use the preset counts" in one for one in said) == (preset != "counts")


def test_any_preset_can_hand_over_and_be_handed_to(offer):
    offer("eahr_presets", {"mine": lambda: Wishing({"bounds": eo.Decision((0.2, 0.6), "mine")})})
    result = eo.deblur(BLURRED, DISK, preset=Wishing({"preset": eo.Decision("mine", "it is better")}))
    assert result.decisions["preset"] == ("mine", "it is better")
    assert (result.image.min(), result.image.max()) == pytest.approx((0.2, 0.6))


def test_what_the_user_gave_wins():
    preset = Wishing({"bounds": eo.Decision((0.2, 0.6), "why"), "boundary": eo.Decision("periodic", "why")})
    assert eo.deblur(BLURRED, DISK, preset=preset).boundary == "periodic"
    result = eo.deblur(BLURRED, DISK, preset=preset, boundary="unknown", bounds=(0.1, None))
    assert (result.boundary, result.settings["bounds"]) == ("unknown", [0.1, 0.6])
    assert "bounds" not in eo.deblur(BLURRED, DISK, preset=preset, bounds=(0, 1)).decisions


@pytest.mark.parametrize("options", [{"linear": True}, {"noise": "poisson"}])
def test_a_bound_of_ours_is_named(options):
    result = eo.deblur(scenes.as_bytes(BLURRED), DISK, **options)
    assert result.decisions["bounds"].value == (0, None)
    assert result.settings["bounds"] == [0, None]


def test_points_are_not_taken_for_a_photograph_in_linear_light():
    light = scenes.blurred(emitters.stars(np.random.default_rng(0), (200, 210), 150), DISK, 0) * 20 + 0.003
    image = scenes.as_bytes(scenes.blurred(light.clip(0) ** (1 / 2.2), np.ones((1, 1)), 0.004))
    with eo.collected_warnings():
        assert "points" in eo.deblur(image, DISK, preset="harmonic").decisions["linear"].reason


def test_the_estimate_of_the_noise_is_that_of_deblur():
    series = np.stack([STARS, STARS[::-1], STARS.clip(None, 40)])
    jpeg = scenes.photographed(scenes.gray(200, 210), DISK, np.random.default_rng(0))[1]
    for image in (series, jpeg):
        assert (
            eo.estimate_noise(image, DISK, channel_axis=None)
            == eo.deblur(image, DISK, channel_axis=None).sigma
        )


@pytest.mark.parametrize(
    ("preset", "message"),
    [
        (Wishing({"strength": eo.Decision(2, "why")}), "choose must map"),
        (Wishing({"preset": "tv"}), "choose must map"),
        (Wishing({"boundary": eo.Decision("mirror", "why")}), "periodic"),
        (Wishing({"bounds": eo.Decision((1, 0), "why")}), "bounds that preset.*low below high"),
        (Wishing({"preset": eo.Decision("circle", "why")}), "in a circle"),
        (type("Misspelt", (Wishing,), {"photons": "modeled"})(), "Did you mean 'modelled'"),
    ],
)
def test_a_wrong_choice_is_named(offer, preset, message):
    offer("eahr_presets", {"circle": lambda: Wishing({"preset": eo.Decision("circle", "why")})})
    with pytest.raises(ValueError, match=message):
        eo.deblur(BLURRED, DISK, preset=preset)


def test_the_command_gives_the_reasons(eahr):
    Image.fromarray(STARS.clip(0).astype(np.uint16)).save("a.png")
    command = ["deblur", "a.png", "--psf", "disk:3", "--force"]
    assert "preset: counts (the picture shows stars" in eahr(*command, "--verbose").stdout
    assert "preset:" not in eahr(*command).stdout
    assert json.loads(eahr(*command, "--json").stdout)["decisions"]["boundary"]["value"] == "unknown"
