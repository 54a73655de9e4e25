"""Arrays that say what their numbers mean. Each is held against the bare array, laid out by hand."""

import warnings

import dask
import numpy as np
import pint
import pytest
import scenes
import xarray as xr
from astropy import units
from astropy.table import Column
from astropy.utils.masked import Masked
from PIL import Image

import eahr_ops as eo

PSF, QUICK = scenes.PSF, {"preset": "tv"}
FRAMES = np.stack([scenes.blurred(scenes.gray(41, 47), seed=seed) for seed in range(3)]).astype("f4")
SERIES = xr.DataArray(
    FRAMES,
    dims=("time", "y", "x"),
    coords={"time": [0, 2.5, 5], "x": np.arange(47) / 10, "plate": "A"},
    attrs={"stain": "DAPI"},
    name="cells",
)
LENS = {"na": 1.2, "wavelength": 0.52, "index": 1.33}


def plain(image, psf=PSF, **options):
    return eo.deblur(image, psf, **QUICK, **options).image


@pytest.mark.parametrize("dims", [("time", "y", "x"), ("y", "x", "time"), ("y", "time", "x")])
def test_a_series_is_restored_frame_by_frame_and_keeps_its_labels(dims):
    result = eo.deblur(SERIES.transpose(*dims), PSF)
    expected = SERIES.copy(data=eo.deblur(FRAMES, PSF, channel_axis=None).image)
    xr.testing.assert_identical(result.image, expected.transpose(*dims))


def test_a_time_axis_is_known_beside_names_that_say_nothing():
    given = xr.DataArray(np.moveaxis(FRAMES, 0, -1), dims=("dec", "ra", "time"))
    np.testing.assert_array_equal(plain(given).transpose("time", ...), plain(FRAMES, channel_axis=None))


def test_names_that_say_nothing_leave_the_plain_reading():
    colour = scenes.blurred(scenes.colour())
    for dims in (None, ("y", "x", "other")):
        np.testing.assert_array_equal(plain(xr.DataArray(colour, dims=dims)), plain(colour))


def test_a_fourth_band_is_no_alpha():
    bands = np.dstack([FRAMES[0]] * 4)
    np.testing.assert_array_equal(
        plain(xr.DataArray(bands, dims=("y", "x", "band"))), plain(bands, alpha=False)
    )


def test_a_psf_with_names_turns_with_the_image_and_a_bare_one_is_named():
    image, expected = SERIES[0].transpose("x", "y"), plain(FRAMES[0].T, PSF.T)
    with warnings.catch_warnings(action="error"):
        np.testing.assert_array_equal(plain(image, xr.DataArray(PSF, dims=("y", "x"))), expected)
        turned = eo.deblur(image, "motion:5,20", **QUICK, sigma=0.05).psf
    np.testing.assert_allclose(turned, eo.psf.motion(5, 20).T)
    with pytest.warns(UserWarning, match=r"axes are \(x, y\)"):
        np.testing.assert_array_equal(plain(image, PSF.T), expected)


def test_coordinates_give_a_microscope_its_voxel():
    steps = {"y": (24, 100, "nm"), "x": (26, 0.1, "um"), "z": (8, 0.4, "µm")}
    coordinates = {
        name: (name, step * np.arange(n), {"units": unit}) for name, (n, step, unit) in steps.items()
    }
    volume = xr.DataArray(np.random.default_rng(0).poisson(50, (24, 26, 8)), coordinates)
    result = eo.deblur(volume, "confocal:na=1.2,wavelength=0.52,index=1.33", preset="harmonic")
    psf = eo.psf.confocal(voxel=(0.4, 0.1, 0.1), **LENS).transpose(1, 2, 0)
    assert result.settings["spacing"] == pytest.approx([0.1, 0.1, 0.4])
    expected = eo.deblur(volume.values, psf, preset="harmonic", spacing=(0.1, 0.1, 0.4), channel_axis=None)
    np.testing.assert_allclose(result.image, expected.image, rtol=1e-4)


def test_a_mask_follows_its_own_names_or_the_images_shape():
    hidden = np.zeros(FRAMES.shape, bool)
    hidden[1, 5:9, 20:31] = True
    image, mask = SERIES.where(~hidden, 9).transpose("y", "x", "time"), SERIES.copy(data=hidden)
    expected = plain(FRAMES, mask=hidden, channel_axis=None)
    for given in (mask.transpose("x", "time", "y"), mask.transpose("y", "x", "time").values):
        np.testing.assert_allclose(plain(image, mask=given).transpose(*SERIES.dims), expected, atol=1e-6)


def test_a_failed_check_is_placed_along_the_images_own_axes():
    sharp = xr.DataArray(np.dstack([scenes.gray()] * 2), dims=("y", "x", "t"))
    with pytest.warns(UserWarning):
        checks = eo.deblur(sharp, "disk:4", **QUICK).checks
    regions = np.array([box for one in checks.values() for box in one.regions])
    assert (
        set(map(tuple, regions[:, 2])) == {(0, 1), (1, 2)} and regions[:, 0].max() <= 75 < regions[:, 1].max()
    )


def test_a_lazy_array_stays_lazy_and_showing_it_does_not_compute_it():
    lazy = SERIES.transpose("y", "x", "time").chunk(time=1)
    lazy.encoding = {"dtype": "uint8"}
    solved = []

    def preset(observation):
        solved.append(1)
        return observation.image

    result = eo.deblur(lazy, PSF, preset=preset)
    count = len(solved)
    assert "<img" in result._repr_html_()
    assert dask.is_dask_collection(result.image) and len(solved) == count and not result.image.encoding
    xr.testing.assert_identical(plain(lazy).compute(), plain(lazy.compute()))


def test_a_dataset_is_asked_for_one_of_its_arrays():
    with pytest.raises(TypeError, match="pick one of cells"):
        eo.deblur(SERIES.to_dataset(), PSF)


@pytest.mark.parametrize("library", ["astropy", "pint"])
def test_a_quantity_keeps_its_unit_and_its_arguments_are_converted(library):
    names = units if library == "astropy" else pint.UnitRegistry()
    restored = plain(FRAMES[0] * names.V, sigma=10 * names.mV, bounds=(200 * names.mV, None))
    assert isinstance(restored, names.Quantity)
    expected = plain(FRAMES[0], sigma=0.01, bounds=(0.2, None))
    millivolts = restored.to(names.mV)
    np.testing.assert_allclose(
        millivolts.value if library == "astropy" else millivolts.m, 1e3 * expected, rtol=1e-4
    )
    with pytest.raises(ValueError, match="sigma is in s"):
        plain(FRAMES[0] * names.V, sigma=1 * names.s)


def test_a_variance_is_in_the_square_of_the_unit():
    variance = np.full(FRAMES[0].shape, 100.0)
    restored = plain(FRAMES[0] * units.V, variance=variance * units.mV**2)
    np.testing.assert_allclose(restored.value, plain(FRAMES[0], variance=1e-6 * variance), atol=1e-4)


def test_a_column_stays_a_plain_signal_and_a_bare_image_takes_no_quantity():
    restored = plain(Column(FRAMES[0, 9], unit="V"), [1, 2, 1], sigma=10 * units.mV)
    np.testing.assert_array_equal(restored, plain(FRAMES[0, 9], [1, 2, 1], sigma=0.01))
    assert type(restored) is np.ndarray
    with pytest.raises(ValueError, match="has no unit"):
        plain(FRAMES[0], sigma=10 * units.mV)


def test_a_masked_quantity_keeps_its_mask_and_its_unit():
    hidden = FRAMES[0] > 0.6
    restored = plain(Masked(np.where(hidden, 50, FRAMES[0]) * units.Jy, hidden))
    assert restored.unit == units.Jy
    np.testing.assert_allclose(np.asarray(restored), plain(FRAMES[0], mask=hidden), atol=1e-5)


def test_a_palette_picture_is_its_colours():
    picture = Image.fromarray(scenes.as_bytes(scenes.blurred(scenes.colour()))).quantize(256)
    colours = np.asarray(picture.convert("RGB"))
    np.testing.assert_array_equal(plain(picture), plain(colours))
    assert eo.estimate_noise(picture, PSF) == eo.estimate_noise(colours, PSF)


def test_the_estimates_take_what_deblur_takes(tmp_path):
    last = SERIES.transpose("y", "x", "time")
    assert eo.estimate_noise(last, PSF) == eo.estimate_noise(FRAMES, PSF, channel_axis=None)
    shaken = scenes.blurred(scenes.gray(110, 120), sigma=0.003)
    path = eo.write(tmp_path / "a.npy", shaken)
    np.testing.assert_array_equal(eo.estimate_psf(path, 11), eo.estimate_psf(shaken, 11))
