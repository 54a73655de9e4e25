"""A PSF that does not fit."""

import re

import numpy as np
import pytest
import scenes
from conditions import NOISE

import eahr_ops as eo

SCENE = scenes.gray(220, 241)


@pytest.mark.parametrize(
    ("true", "given", "advice", "amount"),
    [
        (eo.psf.motion(15, 30), eo.psf.motion(18, 30), r"about (\S+) times", 15 / 18),
        (eo.psf.disk(4), eo.psf.disk(5), r"about (\S+) times", 0.8),
        (eo.psf.motion(17, 30), eo.psf.motion(17, 42), r"turned by about (\S+) degrees", -12),
    ],
    ids=["long", "wide", "turned"],
)
def test_a_wrong_psf_is_held_back_with_advice(true, given, advice, amount):
    shot = NOISE["8 bits, σ = 1"](SCENE, true)
    with pytest.warns(UserWarning, match="does not fit") as caught:
        result = eo.deblur(shot.image, given)
    assert float(re.search(advice, str(caught[0].message))[1]) == pytest.approx(amount, rel=0.15)
    assert shot.psnr(result.image) > shot.psnr(shot.image) + 0.5
    assert shot.psnr(result.image) > shot.psnr(eo.deblur(shot.image, given, sigma=1 / 255).image) + 2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "psf", [eo.psf.motion(15, 30), eo.psf.disk(4), scenes.PSF], ids=["motion", "disk", "odd"]
)
def test_the_true_psf_pays_for_no_doubt(psf):
    shot = NOISE["8 bits, σ = 1"](SCENE, psf)
    measured, told = (eo.deblur(shot.image, psf, sigma=one) for one in (None, 1.04 / 255))
    assert shot.psnr(measured.image) > shot.psnr(told.image) - 0.2


def test_an_estimated_psf_is_not_taken_for_exact():
    shot = NOISE["8 bits, σ = 1"](scenes.gray(150, 171), eo.psf.disk(3))
    blind = eo.deblur(shot.image, "auto")
    told = eo.deblur(shot.image, np.asarray(blind.psf))
    assert blind.settings["sigma_with_allowances"] > 1.5 * told.settings["sigma_with_allowances"]
