"""Maps of the variance and of the background, as arrays and from files."""

import dask.array as da
import emitters
import numpy as np
import pytest
import scenes
from astropy import nddata
from astropy.io import fits
from scipy import ndimage

import eahr_ops as eo

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PSF, TEXT, SHAPE = eo.psf.gaussian(11, 1.5), "gaussian:11,1.5", (91, 104)
RANDOM = np.random.default_rng(1)
SKY = 100 + 3e4 * emitters.stars(RANDOM, SHAPE, 20) + 100 * emitters.galaxy(RANDOM, SHAPE)
VARIANCE = np.where(np.indices(SHAPE)[1] > 60, 600.0, 9.0)
NOISE = RANDOM.normal(size=SHAPE) * VARIANCE**0.5
FRAME = ndimage.convolve(SKY, PSF) + NOISE
QUICK = {"preset": "counts:max_steps=3"}
WITH_MAP = eo.deblur(FRAME, PSF, variance=VARIANCE, **QUICK).image


@pytest.mark.parametrize("sharp", [SKY, 1000 * scenes.gray(*SHAPE)], ids=["counts", "eahr"])
def test_a_variance_map_pays_under_uneven_noise(sharp):
    frame = ndimage.convolve(sharp, PSF) + NOISE
    with eo.collected_warnings():
        plain = eo.deblur(frame, PSF, resolution=0).image
    mapped = eo.deblur(frame, PSF, variance=VARIANCE, resolution=0).image
    whole, quiet = (
        emitters.psnr(mapped[part], sharp[part]) - emitters.psnr(plain[part], sharp[part])
        for part in (..., np.s_[:, :50])
    )
    assert min(whole, quiet) > 0 and max(whole, quiet) > 2


def test_noisy_rows_do_not_spoil_the_pilot():
    variance = np.where(np.indices(SHAPE)[0] % 9, 9.0, 3600.0)
    frame = ndimage.convolve(SKY, PSF) + NOISE * np.sqrt(variance / VARIANCE)
    assert emitters.psnr(eo.deblur(frame, PSF, variance=variance, resolution=0).image, SKY) > 52.5


def test_a_map_that_is_too_low_is_scaled_up_and_a_high_one_is_believed():
    low, high = (eo.deblur(FRAME, PSF, variance=VARIANCE * one, **QUICK).sigma for one in (0.01, 100))
    assert (low, high) == pytest.approx((3, 30), rel=0.2)


def test_pixels_without_a_variance_are_left_out():
    frame, variance = FRAME.copy(), VARIANCE.copy()
    frame[20:24], variance[20:22], variance[22:24] = 1e4, np.inf, np.nan
    found = eo.deblur(frame, PSF, variance=variance, **QUICK).image
    np.testing.assert_array_equal(
        found, eo.deblur(frame, PSF, variance=VARIANCE, mask=frame == 1e4, **QUICK).image
    )


def test_maps_follow_tiles_and_dask():
    frame, variance = np.tile(FRAME, (3, 3)), np.tile(VARIANCE, (3, 3))
    options = {"variance": variance, "background": np.full(frame.shape, 95.0), "max_memory": "12MB", **QUICK}
    held = eo.deblur(frame, PSF, **options)
    assert held.settings["tiles"] > 1
    np.testing.assert_array_equal(held.image, eo.deblur(da.from_array(frame, 100), PSF, **options).image)


@pytest.mark.parametrize(
    "uncertainty",
    [
        nddata.StdDevUncertainty(VARIANCE**0.5),
        nddata.VarianceUncertainty(VARIANCE),
        nddata.InverseVariance(1 / VARIANCE),
    ],
    ids=["std", "var", "ivar"],
)
def test_the_uncertainty_of_a_ccddata_is_used_in_memory_and_on_disk(uncertainty, eahr):
    frame = nddata.CCDData(FRAME, uncertainty, unit="adu")
    result = eo.deblur(frame, PSF, **QUICK)
    np.testing.assert_allclose(result.image, WITH_MAP, rtol=1e-3)
    assert "variance" in result.decisions
    assert not eo.deblur(frame, PSF, sigma=20, **QUICK).settings["has_variance_map"]
    frame.write("a.fits")
    eahr("deblur", "a.fits", "--psf", TEXT, "--preset", QUICK["preset"], "-o", "b.fits")
    np.testing.assert_allclose(fits.getdata("b.fits"), WITH_MAP, rtol=1e-3)


@pytest.mark.parametrize(
    ("name", "values"),
    [("ERR", VARIANCE**0.5), ("VAR", VARIANCE), ("WHT", 3e4 / VARIANCE), ("ERR", 1e3 * VARIANCE**0.5)],
    ids=["ERR", "VAR", "WHT", "ERR in other units"],
)
def test_a_fits_extension_gives_the_variance_of_its_own_picture(name, values, eahr):
    units = [
        fits.ImageHDU(FRAME, name="SCI"),
        fits.ImageHDU(FRAME, name="SCI"),
        fits.ImageHDU(values, name=name),
    ]
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto("a.fits")
    eahr("deblur", "a.fits", "--psf", TEXT, "--preset", QUICK["preset"], "-o", "b.fits")
    without, mapped = (emitters.psnr(fits.getdata("b.fits", at), WITH_MAP) for at in (1, 2))
    assert mapped > without + 8
    np.testing.assert_array_equal(fits.getdata("b.fits", 3), values)


def test_the_command_takes_both_maps_and_a_resolution(eahr):
    background = 90 + np.indices(SHAPE)[0] / 20
    for name, values in {"a": FRAME, "variance": VARIANCE, "sky": background}.items():
        np.save(f"{name}.npy", values)
    maps = "--variance", "variance.npy", "--background", "sky.npy", "--resolution", "2"
    assert "variance map" in eahr("deblur", "a.npy", "--psf", TEXT, "-o", "b.npy", *maps).stdout
    expected = eo.deblur(FRAME, PSF, variance=VARIANCE, background=background, resolution=2).image
    np.testing.assert_array_equal(np.load("b.npy"), expected)
    assert "neither" in eahr("deblur", "a.npy", "--psf", TEXT, "--background", "1,5", code=1).stderr


@pytest.mark.parametrize("preset", ["eahr", "richardson-lucy"])
def test_a_background_map_is_the_floor(preset):
    background = 100 + 80 * np.sin(np.indices(SHAPE)[1] / 9)
    frame = np.random.default_rng(0).poisson(ndimage.convolve(SKY - 100, PSF) + background)
    over = eo.deblur(frame, PSF, background=background, preset=preset).image - background
    assert -0.2 < over.min() <= np.quantile(over[:, 36:48], 0.02) < 3
    assert np.quantile(over[:, 10:18], 0.02) < 3
    with eo.collected_warnings() as said:
        eo.deblur(frame, PSF, background=background[:, ::-1] + 30, **QUICK)
    assert "under the background map" in said[0]


@pytest.mark.parametrize(
    ("options", "word"),
    [
        ({"variance": -VARIANCE}, "negative"),
        ({"variance": 0 * VARIANCE}, "above 0"),
        ({"variance": VARIANCE[1:]}, "variance has shape"),
        ({"variance": [["a", "b"]]}, "real numbers"),
        ({"variance": "map.fits"}, "cannot read map.fits"),
        ({"variance": VARIANCE, "sigma": 3}, "go with sigma"),
        ({"variance": VARIANCE, "preset": "richardson-lucy"}, "go with preset"),
        ({"background": VARIANCE[1:]}, "background has shape"),
        ({"background": np.nan * VARIANCE}, "only NaN"),
    ],
)
def test_a_bad_map_is_named(options, word):
    with pytest.raises((TypeError, ValueError), match=word):
        eo.deblur(FRAME, PSF, **options)
