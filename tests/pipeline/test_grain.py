"""The residual that is given back after the solve."""

import numpy as np
import pytest
import scenes

import eahr_ops as eo
from eahr_ops.psf.noted import Note

DISK, SHARP = eo.psf.disk(3), scenes.gray(121, 150)
FOUND = Note(True, False).on(DISK)


@pytest.mark.parametrize("grain", [0.5, 1, 2])
def test_grain_is_the_results_noise_over_the_inputs(grain):
    sharp = np.where(np.indices(SHARP.shape)[1] < 110, 0.3, 0.8)
    restored = eo.deblur(scenes.blurred(sharp, DISK, 0.01), DISK, grain=grain).image
    assert restored[10:-10, 10:90].std() == pytest.approx(0.01 * grain, rel=0.25)


def test_a_texture_that_the_prior_flattens_comes_back():
    texture = 0.004 * np.sin(np.indices(SHARP.shape)[1] / 2.5) * np.sin(np.indices(SHARP.shape)[0] / 2.5)
    sharp = np.where(np.indices(SHARP.shape)[1] < 110, 0.3, 0.8) + texture
    image, flat = scenes.blurred(sharp, DISK, 0.01), np.s_[10:-10, 10:90]
    results = (eo.deblur(image, DISK, grain=grain).image[flat] for grain in (0, 1))
    without, given_back = (np.polyfit(texture[flat].ravel(), result.ravel(), 1)[0] for result in results)
    assert without < 0.4
    assert given_back > 0.8


def test_it_is_on_for_a_found_psf_and_falls_as_the_noise_rises():
    def chosen(psf, sigma):
        return eo.deblur(scenes.blurred(SHARP, DISK, sigma), psf, preset="harmonic").decisions.get("grain")

    assert chosen(DISK, 0.004) is None
    assert chosen(FOUND, 0.004).value == 1
    assert chosen(FOUND, 0.03).value == pytest.approx(0.4, abs=0.08)


def test_colour_gets_no_coloured_grain():
    image = scenes.blurred(scenes.colour(), DISK, 0.01)
    without, given_back = (eo.deblur(image, DISK, preset="tv", grain=grain).image for grain in (0, 1))
    assert (given_back - without).std() > 0.002
    assert np.ptp(given_back - without, axis=2).max() < 1e-5


@pytest.mark.parametrize("grain", [-1, np.nan, "much"])
def test_a_bad_grain_is_named(grain):
    with pytest.raises((TypeError, ValueError), match="grain"):
        eo.deblur(SHARP, DISK, grain=grain)
