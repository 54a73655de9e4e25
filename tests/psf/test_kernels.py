import warnings

import numpy as np
import pytest
import scenes
from scenes import PSF, psnr

import eahr_ops as eo

SHARP = scenes.gray()
BLURRED = scenes.blurred(SHARP)


@pytest.mark.parametrize(
    "psf",
    [
        PSF * 1e-9,
        np.rint(PSF * 38).astype(np.uint8),
        PSF.tolist(),
        np.pad(PSF, ((1, 0), (1, 0))),
        np.pad(PSF, ((35, 35), (43, 43))),
    ],
    ids=["tiny", "integer", "list", "even", "frame-sized"],
)
def test_the_psfs_form_does_not_matter(psf):
    np.testing.assert_allclose(eo.deblur(BLURRED, psf).image, eo.deblur(BLURRED, PSF).image, atol=1e-3)


@pytest.mark.parametrize(
    "psf", [np.ones((4, 6)) / 24, np.pad(PSF, ((0, 4), (2, 0)))], ids=["even", "off-centre"]
)
def test_the_result_is_not_shifted(psf):
    result = eo.deblur(scenes.blurred(SHARP, psf, 0.003), psf).image
    shifts = [(down, across) for down in (-1, 0, 1) for across in (-1, 0, 1)]
    assert max(shifts, key=lambda shift: psnr(SHARP, np.roll(result, shift, (0, 1)))) == (0, 0)


def test_each_channel_may_have_its_own():
    sharp, psfs = scenes.colour(), [PSF, PSF[::-1], PSF[:, ::-1]]
    blurred = np.dstack([scenes.blurred(sharp[..., at], psfs[at], seed=at) for at in range(3)])
    result = eo.deblur(blurred, psfs).image
    assert psnr(sharp, result) > psnr(sharp, eo.deblur(blurred, PSF).image) + 4
    np.testing.assert_array_equal(eo.deblur(blurred, np.dstack(psfs)).image, result)


SPOT = eo.psf.gaussian(31, 1.5)


@pytest.mark.parametrize(
    ("psf", "cure"),
    [
        (SPOT + 0.02 * SPOT.max(), "from_measurement"),
        (SPOT + np.random.default_rng(0).normal(0, 0.01 * SPOT.max(), SPOT.shape), "from_measurement"),
        (np.roll(SPOT, 9, 0), "from_measurement"),
        (np.fft.ifftshift(SPOT), "fftshift"),
    ],
)
def test_a_doubtful_psf_gets_a_warning_with_the_cure(psf, cure):
    with pytest.warns(UserWarning, match=cure):
        eo.deblur(BLURRED, psf, preset="harmonic", sigma=0.01)


def test_ordinary_psfs_get_none():
    psfs = [
        SPOT,
        eo.psf.gaussian(9, 5),
        eo.psf.gaussian(21, 5),
        eo.psf.average(9),
        eo.psf.disk(7),
        eo.psf.motion(25, 45),
    ]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for psf in psfs:
            eo.deblur(scenes.blurred(SHARP, psf), psf, preset="harmonic")
    assert not caught
