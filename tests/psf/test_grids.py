"""A PSF on another grid than the image's, and axes of length 1."""

import numpy as np
import pytest
import scenes
import tifffile
from astropy.io import fits
from hypothesis import given, settings, strategies as st
from scipy import ndimage, special

import eahr_ops as eo
from eahr_ops.psf import kernels

BLURRED = scenes.blurred(scenes.gray(), eo.psf.moffat(2.6))


def pixels_of_gaussian(std, centre, half):
    return np.diff(special.ndtr((np.arange(-half, half + 2) - 0.5 - centre) / std))


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.floats(0.4, 4), st.floats(0.4, 4), st.floats(-2, 2))
def test_each_new_pixel_gets_the_light_that_falls_on_it(down, across, centre):
    fine = 7 * np.outer(pixels_of_gaussian(4, centre, 24), pixels_of_gaussian(3, 0, 20)[:-1])
    new = eo.psf.resample(fine, 1, (down, across))
    sides = (
        pixels_of_gaussian(4 / down, centre / down, len(new) // 2),
        pixels_of_gaussian(3 / across, 0, new.shape[1] // 2),
    )
    np.testing.assert_allclose(new, 7 * np.outer(*sides), atol=2e-3 * new.max())
    assert new.sum() == pytest.approx(fine.sum())


def test_planes_are_interpolated():
    fine, coarse = (eo.psf.gaussian(31, (std, 1, 1)) for std in (4, 1.6))
    new, expected = kernels.stacked([eo.psf.resample(fine, (0.1, 1, 1), (0.25, 1, 1)), coarse])
    np.testing.assert_allclose(new, expected, atol=1e-3 * expected.max())


@pytest.mark.parametrize(
    ("spacing", "cause"), [(0, "positive"), ((1, 2, 3), "each of 2"), (1e6, "too large")]
)
def test_a_bad_spacing_is_refused(spacing, cause):
    with pytest.raises(ValueError, match=cause):
        eo.psf.resample(scenes.PSF, spacing, 1)


def width_of(moffat):
    return pytest.approx(kernels.widths(eo.psf.moffat(moffat))[0], abs=0.1)


def used_width(eahr, *words):
    eahr("deblur", *words, "--preset", "harmonic", "--save-psf", "used.npy", "-o", "out.npy", "--force")
    return kernels.widths(np.load("used.npy"))[0]


def test_a_tiff_psf_is_put_on_the_grid_of_the_image(eahr, caplog):
    for name, values, step in (("a.tif", BLURRED, 0.09), ("psf.tif", eo.psf.moffat(7.8), 0.03)):
        tifffile.imwrite(
            name, values.astype("f4"), imagej=True, resolution=(1 / step,) * 2, metadata={"unit": "um"}
        )
    np.save("psf.npy", eo.psf.moffat(7.8))
    np.save("a.npy", BLURRED)
    assert used_width(eahr, "a.tif", "--psf", "psf.tif") == width_of(2.6)
    assert "resampled along y from 0.03 to 0.09, x from 0.03 to 0.09 µm" in caplog.text
    assert used_width(eahr, "a.tif", "--psf", "psf.npy", "--psf-spacing", 0.03) == width_of(2.6)
    assert used_width(eahr, "a.npy", "--psf", "psf.npy", "--psf-spacing", 1 / 3) == width_of(2.6)
    assert used_width(eahr, "a.tif", "--psf", "psf.tif", "--psf-spacing", 0.09) > 7
    assert "needs a file" in eahr("deblur", "a.tif", "--psf", "disk:2", "--psf-spacing", 1, code=1).stderr


def test_a_fits_psf_is_picked_or_resampled(eahr):
    turned = {"CTYPE1": "RA---TAN", "CD1_1": -1e-5, "CD2_1": 4e-5 / 3, "CD1_2": 4e-5 / 3, "CD2_2": 1e-5}
    fits.writeto("a.fits", BLURRED, fits.Header(turned))
    fits.writeto("plain.fits", BLURRED, fits.Header({"CDELT1": 1.0, "CDELT2": 1.0}))
    fine = fits.PrimaryHDU(eo.psf.moffat(10.4), fits.Header({"PIXELSCL": 0.015, "OVERSAMP": 4}))
    own = fits.ImageHDU(eo.psf.moffat(2.2), fits.Header({"PIXELSCL": 0.06, "OVERSAMP": 1}), "DET_SAMP")
    fits.HDUList([fine, own]).writeto("psf.fits")
    for image in ("a.fits", "plain.fits"):
        assert used_width(eahr, image, "--psf", "psf.fits") == width_of(2.2)
        assert used_width(eahr, image, "--psf", "psf.fits[0]") == width_of(2.6)
    assert eo.psf.load("psf.fits[det_samp]").shape == own.data.shape
    with pytest.raises(ValueError, match="no image extension X; it holds PRIMARY, DET_SAMP"):
        eo.psf.load("psf.fits[X]")


@pytest.mark.parametrize("lead", [(1,), (1, 1)])
def test_a_tensor_layout_equals_the_plain_one(lead):
    blurred = scenes.blurred(scenes.gray())
    result = eo.deblur(blurred.reshape(lead + blurred.shape), scenes.PSF.reshape(lead + scenes.PSF.shape))
    np.testing.assert_allclose(result.image.squeeze(), eo.deblur(blurred, scenes.PSF).image, atol=1e-6)


def test_a_single_plane_gets_the_focal_psf():
    volume = kernels.stacked([eo.psf.disk(5), eo.psf.moffat(2.6), eo.psf.disk(5)])
    result = eo.deblur(BLURRED[None], volume, spacing=(3, 1, 1))
    np.testing.assert_allclose(result.image[0], eo.deblur(BLURRED, eo.psf.moffat(2.6)).image, atol=1e-4)


def test_a_response_in_one_dimension_is_cleaned():
    clean = pixels_of_gaussian(3, -60, 100)
    found = eo.psf.from_measurement(np.random.default_rng(0).poisson(1e5 * clean + 30))
    np.testing.assert_allclose(found, pixels_of_gaussian(3, 0, len(found) // 2), atol=2e-3)


def test_a_kernel_in_black_on_white_is_named():
    with pytest.warns(UserWarning, match="black on white"):
        kernels.prepared(1 - ndimage.binary_dilation(np.pad(np.eye(5), 3)) * 0.9, (50, 50))


def test_points_that_may_mark_thousands_are_refused(tmp_path):
    (path := tmp_path / "psf.txt").write_text("13;1.250;15\n160;4.100;170\n")
    with pytest.raises(ValueError, match="thousands"):
        eo.psf.load(path)
    path.write_text("0;1.250;1\n1;4.100;0\n")
    assert eo.psf.load(path).max() == 4.1


def test_the_command_takes_a_psf_file_of_four_axes(eahr):
    np.save("a.npy", BLURRED[None, None])
    np.save("psf.npy", eo.psf.moffat(2.6)[None, None])
    assert used_width(eahr, "a.npy", "--psf", "psf.npy") == width_of(2.6)
