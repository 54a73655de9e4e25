"""`read`, `write`, and a path in the place of an array."""

from pathlib import Path

import numpy as np
import pytest
import scenes
import tifffile
import xarray as xr
import zarr
from astropy.io import fits
from PIL import Image

import eahr_ops as eo
from eahr_ops.io import catalogue

BYTES = scenes.as_bytes(scenes.blurred(scenes.gray(41, 47), eo.psf.disk(2)))
COUNTS = np.stack([BYTES, BYTES[::-1]]).astype("u2") * 20
LOSSLESS = [one.suffixes[0] for one in catalogue.formats() if one.is_writable and one.family != "JPEG"]
STATED = {
    "spacing": {"Y": 0.2, "X": 0.2},
    "channel_names": ("DAPI", "α-tubulin <&>"),
    "objective": "Plan Apo λ",
    "optics": [{"na": 1.2, "index": 1.33, "wavelength": one, "pinhole": 2.5} for one in (0.45, 0.625)],
}
pytestmark = pytest.mark.usefixtures("eahr")


@pytest.mark.parametrize("suffix", LOSSLESS)
def test_every_format_gives_back_what_was_written(suffix):
    path = eo.write("a" + suffix, BYTES)
    back = np.asarray(eo.read(path))
    np.testing.assert_array_equal(back[..., 0] if suffix == ".webp" else back, BYTES)
    with pytest.raises(ValueError, match="exists; use overwrite=True"):
        eo.write(path, BYTES // 2)
    assert np.max(eo.read(eo.write(path, BYTES // 2, overwrite=True))) == BYTES.max() // 2
    assert list(Path().iterdir()) == [path]


def test_a_page_is_an_array_with_its_metadata():
    page = eo.read(eo.write("a.tif", eo.Page(COUNTS, "CYX", **STATED)))
    assert (page.shape, page.dtype, page.axes, page[1, 2, 3]) == (COUNTS.shape, "u2", "CYX", COUNTS[1, 2, 3])
    assert {name: getattr(page, name) for name in STATED} == STATED


@pytest.mark.parametrize(
    ("name", "psf"), [("a.ome.tif", "confocal"), ("a.fits", "disk:2"), ("a.ome.zarr", "disk:2")]
)
def test_a_path_is_restored_and_written_as_the_command_does_it(eahr, name, psf):
    if name == "a.fits":
        fits.writeto(name, COUNTS[0], fits.Header({"BAYERPAT": "RGGB", "OBJECT": "M 42"}))
    else:
        with eo.collected_warnings():
            eo.write(name, eo.Page(COUNTS, "CYX", **STATED))
    eahr("deblur", name, "--psf", psf, "--preset", "tv", "-o", "by-command/")
    eo.write(Path("by-python", name), eo.deblur(name, psf, preset="tv"))
    theirs, ours = (eo.read(Path(folder, name)) for folder in ("by-command", "by-python"))
    np.testing.assert_array_equal(ours, theirs)
    assert np.any(np.asarray(ours) != np.asarray(eo.read(name)))
    assert repr(ours) == repr(theirs) == repr(eo.read(name))
    assert name != "a.fits" or fits.getval("by-python/a.fits", "OBJECT") == "M 42"


def test_the_psf_and_the_maps_may_be_files_too():
    hidden = BYTES > 150
    eo.psf.save("psf.csv", scenes.PSF)
    eo.write("mask.png", 255 * hidden.astype("u1"))
    expected = eo.deblur(BYTES, scenes.PSF, mask=hidden, preset="harmonic").image
    for image in (BYTES, eo.write("a.png", BYTES)):
        restored = eo.deblur(image, Path("psf.csv"), mask="mask.png", preset="harmonic").image
        np.testing.assert_allclose(restored, expected, atol=1e-2)


def test_like_gives_its_type_and_its_tags():
    Image.fromarray(BYTES).save("a.png", dpi=(300, 300))
    eo.write("b.png", BYTES * 1.1 + 0.4, like="a.png")
    np.testing.assert_array_equal(Image.open("b.png"), np.rint(BYTES * 1.1 + 0.4).clip(0, 255))
    assert Image.open("b.png").info["dpi"] == pytest.approx((300, 300), abs=0.01)
    assert eo.read(eo.write("c.tif", BYTES * 1.5, like="a.png", depth="float32")).dtype == "f4"
    for factor, word in ((1 / 255, "nearly black"), (200.0, "clipped")):
        with pytest.warns(UserWarning, match=word):
            eo.write(f"{word}.png", BYTES * factor, like="a.png")


def test_a_crop_does_not_get_the_coordinates_of_the_whole():
    fits.writeto("a.fits", BYTES, fits.Header({"CRPIX1": 20}))
    with pytest.warns(UserWarning, match="does not keep the FITS headers"):
        eo.write("b.fits", BYTES[5:, 9:], like="a.fits")
    assert "CRPIX1" not in fits.getheader("b.fits")


def test_a_data_array_is_written_with_its_axes_and_steps():
    times = np.array(["2024-01-01T00:00:00", "2024-01-01T00:00:03"], "M8[s]")
    steps = {name: (name, 250 * np.arange(n), {"units": "nm"}) for name, n in (("y", 41), ("x", 47))}
    page = eo.read(
        eo.write("a.tif", xr.DataArray(COUNTS, {"time": times, **steps}).transpose("x", "time", "y"))
    )
    assert (page.axes, page.spacing, page.interval) == ("TYX", {"Y": 0.25, "X": 0.25}, 3)
    np.testing.assert_array_equal(page, COUNTS)


def test_several_pictures_are_stacked_and_go_back_to_their_places():
    units = [fits.ImageHDU(one, name=name) for one, name in zip(COUNTS, "AB", strict=True)]
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto("a.fits")
    np.testing.assert_array_equal(page := eo.read("a.fits"), COUNTS)
    eo.write("b.fits", COUNTS + 1, like=page)
    np.testing.assert_array_equal(fits.getdata("b.fits", "B"), COUNTS[1] + 1)
    fits.append("a.fits", BYTES[:9])
    with pytest.raises(ValueError, match=r"3 pictures that differ.*page=0"):
        eo.read("a.fits")
    assert eo.read("a.fits", page=2).shape == (9, 47)


def test_a_large_store_is_read_lazily_but_never_loaded_whole():
    zarr.create_array("a.zarr", shape=(40_000, 40_000), chunks=(512, 512), dtype="u1")
    assert eo.read("a.zarr")[:2, :3].shape == (2, 3)
    for call in (lambda: eo.deblur("a.zarr", "disk:2"), lambda: eo.write("b.tif", eo.read("a.zarr"))):
        with pytest.raises(ValueError, match=r"cannot hold a\.zarr in memory.*max_pixels"):
            call()
    with pytest.raises(ValueError, match="past the limit"):
        eo.psf.load("a.zarr")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: eo.deblur("none.png", "disk:2"), "cannot read none.png"),
        (lambda: eo.write(BYTES, "a.png"), "path must be"),
        (lambda: eo.write("a.png", BYTES / 255), "depth='8'"),
        (lambda: eo.write("a.png", BYTES * np.nan, depth=8), "NaN"),
        (lambda: eo.write("a.tif", BYTES * 1j), "real numbers"),
        (lambda: eo.write("a.gif", BYTES), "only reads"),
        (lambda: eo.write("a.tif", COUNTS, like=eo.Page(BYTES)), "do not match"),
    ],
)
def test_a_mistake_is_named_and_leaves_no_file(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()
    assert not list(Path().iterdir())


def test_masked_pixels_are_written_as_nan():
    eo.write("a.tif", np.ma.masked_greater(BYTES, 150))
    np.testing.assert_array_equal(np.isnan(tifffile.imread("a.tif")), BYTES > 150)
