"""What a file states beside its pixels is used for its PSF and its maps too, and is never stated falsely."""

import dataclasses
from pathlib import Path

import numpy as np
import pint
import pytest
import scenes
import tifffile
import xarray
from astropy import units
from astropy.io import fits
from PIL import Image
from scenes import PSF
from scipy import ndimage

import eahr_ops as eo

FRAME = scenes.blurred(scenes.gray()).astype("f4")
QUICK = {"preset": "harmonic"}
SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"}


@pytest.fixture(autouse=True)
def in_an_empty_folder(eahr):
    """The fixture `eahr` goes there."""


def plain_pages(name, stack):
    first, *rest = map(Image.fromarray, stack)
    first.save(name, save_all=True, append_images=rest)


def centre(psf):
    return np.subtract(ndimage.center_of_mass(psf), np.array(psf.shape) // 2)


@pytest.mark.parametrize("rows", [5, 4])
def test_a_psf_in_the_other_row_order_is_turned_about_its_centre(rows):
    psf = PSF[:rows] / PSF[:rows].sum()
    fits.writeto("psf.fits", psf, fits.Header({"ROWORDER": "BOTTOM-UP"}))
    for order, signs in (("BOTTOM-UP", [1, 1]), ("TOP-DOWN", [-1, 1])):
        fits.writeto("a.fits", FRAME, fits.Header({"ROWORDER": order}), overwrite=True)
        np.testing.assert_allclose(centre(eo.deblur("a.fits", "psf.fits", **QUICK).psf), signs * centre(psf))


def test_a_labelled_psf_and_mask_follow_a_falling_coordinate():
    def labelled(values):
        return xarray.DataArray(values, {"y": np.arange(len(values)), "x": np.arange(values.shape[1])})

    mask, frame = np.zeros(FRAME.shape, bool), FRAME.copy()
    mask[5:12, 30:40], frame[5:12, 30:40] = True, 9
    rising, falling = (
        eo.deblur(labelled(frame)[::way], labelled(PSF), mask=labelled(mask), sigma=0.01, **QUICK).image
        for way in (1, -1)
    )
    assert scenes.psnr(rising.values, falling.values[::-1]) > 45


def test_a_telescopes_psf_between_pixels_moves_no_star():
    fits.writeto("a.fits", FRAME, fits.Header({"PIXELSCL": 0.06}))
    bell = np.exp(-((np.arange(32) - 15.5) ** 2) / 18)
    fits.writeto("psf.fits", np.outer(bell, bell), fits.Header({"PIXELSCL": 0.03}))
    np.testing.assert_allclose(centre(eo.deblur("a.fits", "psf.fits", **QUICK).psf), 0, atol=0.01)
    fits.writeto("on.fits", np.pad(eo.psf.gaussian(9, 1), (1, 0)), fits.Header({"PIXELSCL": 0.06}))
    np.testing.assert_allclose(eo.deblur("a.fits", "on.fits", **QUICK).psf, eo.psf.gaussian(9, 1), atol=1e-7)


@pytest.mark.parametrize(
    "cards",
    [
        {"CTYPE1": "HPLN-TAN", "CTYPE2": "HPLT-TAN", "CUNIT1": "arcmin", "CUNIT2": "arcmin"}
        | dict.fromkeys(["CDELT1", "CDELT2"], 0.0012),
        SKY | {"PC1_1": 0, "PC1_2": 2e-5, "PC2_1": 2e-5, "PC2_2": 0},
        SKY | {"PIXSCALE": 0.072},
        {"CTYPE1": "RA---TAN", "CTYPE2": "RA---XYZ", "PIXSCALE": 0.072},
    ],
)
def test_the_pixel_scale_of_any_projection(cards):
    fits.writeto("a.fits", FRAME, fits.Header(cards))
    fits.writeto("psf.fits", eo.psf.gaussian(21, 2.4), fits.Header({"PIXELSCL": 0.024}))
    assert eo.deblur("a.fits", "psf.fits", **QUICK).psf.shape == (7, 7)


def test_a_fits_output_is_made_of_the_file_as_it_was_read():
    time = fits.ImageHDU(np.ones_like(FRAME), name="TIME")
    fits.HDUList([fits.PrimaryHDU(FRAME, fits.Header({"OBJECT": "M1"})), time]).writeto("a.fits")
    page = eo.read("a.fits")
    Path("a.fits").unlink()
    assert page.shape == FRAME.shape
    assert fits.getval(eo.write("b.fits", page), "OBJECT") == "M1" and fits.getdata("b.fits", "TIME").all()


@pytest.mark.parametrize("name", ["mask", "variance", "background", "guide"])
def test_each_page_gets_its_own_page_of_a_map(eahr, name):
    flags, sharp = np.random.default_rng(0).random((2, *FRAME.shape)) < 0.1, scenes.gray()
    maps = {"mask": flags, "variance": 1e-4 + 1e-3 * flags, "background": 0.01 * flags}
    values = np.float32(maps.get(name, [sharp[::-1], sharp]))
    plain_pages("two.tif", [FRAME[::-1], FRAME])
    plain_pages("maps.tif", values)
    plain_pages("one.tif", [FRAME])
    plain_pages("map.tif", values[1:])
    np.save("psf.npy", PSF)
    for image, given in (("two", "maps"), ("one", "map")):
        eahr("deblur", f"{image}.tif", f"--{name}", f"{given}.tif", "--psf", "psf.npy")
    np.testing.assert_array_equal(eo.read("two-deblurred.tif")[1], eo.read("one-deblurred.tif"))


def test_a_number_is_a_variance_for_a_file_too():
    assert eo.deblur(eo.write("a.tif", FRAME), PSF, variance=4e-4).sigma == pytest.approx(0.02, rel=0.1)


@pytest.mark.parametrize(("rows", "warnings"), [(2, 0), (12, 1)])
def test_a_mask_that_is_faint_in_much_of_the_picture_gets_a_warning(rows, warnings):
    mask = np.zeros(FRAME.shape, "u1")
    mask[:3], mask[3 : 3 + rows] = 255, 20
    with eo.collected_warnings() as heard:
        eo.deblur(FRAME, PSF, mask=mask)
    assert sum("faint" in message for message in heard) == warnings


def test_steps_are_in_the_files_own_unit_and_can_be_corrected(eahr):
    tifffile.imwrite(
        "a.tif",
        np.array([FRAME] * 2),
        imagej=True,
        resolution=(0.01, 0.01),
        metadata={"axes": "ZYX", "unit": "nm"},
    )
    page = eo.read("a.tif")
    assert page.spacing == pytest.approx({"Z": 0.001, "Y": 0.1, "X": 0.1})
    np.save("fine.npy", eo.psf.gaussian(15, 2))
    eahr("deblur", "a.tif", "--psf", "fine.npy", "--psf-spacing", 50, "--save-psf", "used.npy")
    assert np.load("used.npy").shape == (9, 9)
    corrected = dataclasses.replace(page, spacing=page.spacing | {"Z": 0.3})
    assert eo.read(eo.write("b.tif", corrected)).spacing == pytest.approx(corrected.spacing)


def test_quantities_do_their_own_arithmetic():
    quantity = pint.UnitRegistry().Quantity
    result = eo.deblur(quantity(FRAME, "degC"), PSF, sigma=quantity(0.018, "degF"), **QUICK)
    assert result.sigma == pytest.approx(0.01)
    assert eo.psf.resample(eo.psf.gaussian(19, 3), 30 * units.mas, 0.09 * units.arcsec).shape == (7, 7)
    with pytest.raises(TypeError, match="dimensionless"):
        eo.psf.resample(PSF, 30 * units.mas, 0.09)


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("[[1,2], [3,4], [5,6]]", [[1, 2], [3, 4], [5, 6]]),
        ("0,1\n0,7\n0,2", [[0.1], [0.7], [0.2]]),
        ("1,5\n3\n1,5", [[1.5], [3], [1.5]]),
        ("1,2\n3,4", [[1, 2], [3, 4]]),
        ("1,5\n2,5\n1,5", "decimal marks"),
        ("light\nNA\n2\n1", "line 2"),
    ],
)
def test_a_typed_table(text, wanted):
    Path("psf.csv").write_text(text)
    if isinstance(wanted, str):
        with pytest.raises(ValueError, match=wanted):
            eo.psf.load("psf.csv")
    else:
        np.testing.assert_allclose(
            eo.psf.load("psf.csv") / eo.psf.load("psf.csv").sum(), wanted / np.sum(wanted)
        )


def test_a_signal_takes_a_column_as_its_psf_and_is_no_tiff():
    np.savetxt("psf.txt", line := [0.2, 0.5, 0.3])
    result = eo.deblur(ndimage.convolve(FRAME[9], line), "psf.txt", **QUICK)
    np.testing.assert_allclose(result.psf, line)
    with pytest.raises(ValueError, match="1-D signal"):
        eo.write("a.tif", result)


def test_a_saved_field_stays_one():
    for name in ("a.npy", "a.txt"):
        eo.psf.save(name, eo.psf.field([[PSF, PSF[::-1]]]))
    Path("a.txt").write_text(Path("a.txt").read_text(), "utf-16")
    for psf in (eo.read("a.npy"), "a.txt"):
        assert eo.deblur(FRAME, psf, **QUICK).settings["psf_field"] == [1, 2]


def test_a_volume_of_three_columns_is_no_colour_picture():
    volume = np.dstack([FRAME] * 3)
    assert eo.deblur(volume, eo.psf.gaussian(3, (1, 1, 1)), channel_axis=None).image.shape == volume.shape


def test_force_does_not_restore_a_file_twice_in_place(eahr):
    eo.write("in/a.png", scenes.as_bytes(FRAME))
    Path("in/b.png").write_text("half copied")
    eahr("deblur", "in", "--psf", "disk:1", "-o", "in/", "--force", code=1)
    once = Path("in/a.png").read_bytes()
    assert "twice" in eahr("deblur", "in", "--psf", "disk:2", "-o", "in/", "--force", code=1).stderr
    assert Path("in/a.png").read_bytes() == once


def test_a_number_is_a_background_level_even_beside_a_folder_of_that_name(eahr):
    Path("0").mkdir()
    eo.write("a.tif", FRAME)
    assert "background 0" in eahr("deblur", "a.tif", "--psf", "disk:1", "--background", 0).stdout
