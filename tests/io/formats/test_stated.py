"""What a file states is used or named, its limits hold before memory is taken, and its text stays text."""

import sys
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import scenes
import tifffile
import zarr
from astropy.io import fits
from PIL import Image

import eahr_ops as eo
from eahr_ops._warnings import silenced

BYTES = scenes.as_bytes(scenes.blurred(scenes.gray(41, 47), eo.psf.disk(2)))
PAIR = np.stack([BYTES, BYTES[::-1]])
QUICK = ("--psf", "disk:2", "--preset", "tv")
LENS = {"na": 1.2, "index": 1.33, "wavelength": 0.52}
pytestmark = pytest.mark.usefixtures("eahr")


def ome(path, name):
    return ElementTree.fromstring(tifffile.tiffcomment(path)).find(f".//{{*}}{name}")


def test_a_pinhole_in_airy_units_is_used_and_one_in_micrometres_is_named(eahr):
    for name, stated in (("airy", {"pinhole": 2.8}), ("size", {"pinhole_size": 40})):
        eo.write(f"{name}.tif", eo.Page(BYTES, "YX", spacing={"Y": 0.1, "X": 0.1}, optics=[LENS | stated]))
    assert not eahr("psf", "confocal", "--image", "airy.tif", "-o", "a.npy").stderr
    np.testing.assert_allclose(np.load("a.npy"), eo.psf.confocal(voxel=(0.1, 0.1), pinhole=2.8, **LENS))
    assert "pinhole of 40 µm" in eahr("psf", "confocal", "--image", "size.tif").stderr
    for text in ("confocal:pinhole=1", "widefield"):
        assert not eahr("psf", text, "--image", "size.tif").stderr


def test_the_time_between_frames_goes_from_format_to_format_or_is_named(eahr):
    tifffile.imwrite("a.tif", PAIR, imagej=True, metadata={"axes": "TYX", "finterval": 250, "tunit": "ms"})
    eahr("deblur", "a.tif", *QUICK, "-o", "b.ome.zarr")
    (image,) = zarr.open("b.ome.zarr").attrs["ome"]["multiscales"]
    assert image["axes"][0]["unit"] == "second"
    assert image["datasets"][0]["coordinateTransformations"][0]["scale"][0] == 0.25
    assert ome(eo.write("c.tif", eo.read("b.ome.zarr")), "Pixels").get("TimeIncrement") == "0.25"
    assert "the time between frames" in eahr("deblur", "a.tif", *QUICK, "-o", "d.npy").stderr


def test_a_pixel_size_holds_beside_an_axis_without_a_unit():
    eo.write("a.ome.zarr", eo.Page(PAIR, "ZYX", spacing={"Y": 0.1, "X": 0.2}))
    assert "unit" not in zarr.open("a.ome.zarr").attrs["ome"]["multiscales"][0]["axes"][0]
    assert ((page := eo.read("a.ome.zarr")).spacing, page.is_calibrated) == ({"Y": 0.1, "X": 0.2}, True)
    metadata = {"axes": "ZYX", "unit": "um", "zunit": "slice", "spacing": 3}
    tifffile.imwrite("a.tif", PAIR, imagej=True, resolution=(5, 10), metadata=metadata)
    assert eo.read("a.tif").spacing == {"Y": 0.1, "X": 0.2}


def test_channels_keep_their_names_in_ome_zarr_and_other_formats_name_the_loss():
    page = eo.Page(PAIR, "CYX", channel_names=("DAPI", "µ"))
    assert eo.read(eo.write("a.ome.zarr", page)).channel_names == ("DAPI", "µ")
    with pytest.warns(UserWarning, match="the channels' names"):
        eo.write("a.fits", page)


def test_linear_light_gets_the_srgb_curve_at_8_bits_only():
    page = eo.Page(np.array([[0, 655, 11796, 65535]], "u2"), "YX", is_linear=True)
    assert np.asarray(eo.read(eo.write("a.png", page, depth=8))).tolist() == [[0, 25, 118, 255]]
    np.testing.assert_array_equal(eo.read(eo.write("b.png", page, depth=16)), page)


def test_an_animated_gif_keeps_its_frames_and_their_times(eahr):
    first, second = map(Image.fromarray, PAIR)
    first.save("a.gif", save_all=True, append_images=[second], duration=[40, 70], comment="Mine")
    assert "the comment" in eahr("deblur", "a.gif", *QUICK).stderr
    with Image.open("a-deblurred.png") as film:
        film.seek(1)
        assert (film.n_frames, film.info["duration"], film.info["loop"]) == (2, 70, 1)
        restored = np.asarray(film.convert("L"))
    np.testing.assert_allclose(
        restored, eo.deblur(PAIR[1], "disk:2", preset="tv").image.clip(0, 255), atol=0.501
    )


@pytest.mark.parametrize("kind", [b"P5", b"P2"])
def test_a_pgm_keeps_its_counts_its_depth_and_its_comments(kind):
    counts = (BYTES.astype(int) * 16 + 3).astype(">u2")
    data = counts.tobytes() if kind == b"P5" else " ".join(map(str, counts.ravel())).encode()
    Path("a.pgm").write_bytes(kind + b"\n# 20 ms\n47 41\n4095\n" + data)
    written = eo.write("b.pgm", eo.read("a.pgm")).read_bytes()
    assert written == b"P5\n# 20 ms\n47 41\n4095\n" + counts.tobytes()


def test_a_bitmap_comes_back_and_a_deep_ppm_is_refused():
    Image.fromarray(BYTES > 90).save("a.pbm")
    np.testing.assert_array_equal(Image.open(eo.write("b.pbm", eo.read("a.pbm"))), BYTES > 90)
    Path("a.ppm").write_bytes(b"P6 2 2 65535\n" + bytes(24))
    with pytest.raises(ValueError, match="would lose its depth"):
        eo.read("a.ppm")


@pytest.mark.parametrize("name", ["gif", "mine"])
def test_a_plugins_own_gif_wins(offer, name):
    class Gif:
        suffixes = (".gif",)

        def read(self, path):
            return [eo.Page(PAIR)]

    offer("eahr_formats", {name: Gif})
    Image.fromarray(BYTES).save("a.gif")
    assert eo.read("a.gif").shape == PAIR.shape


def test_a_plate_is_parsed_as_often_as_one_image(monkeypatch):
    parse, calls, counts = ElementTree.fromstring, [], []
    for images in (1, 20):
        with tifffile.TiffWriter("a.ome.tif") as writer:
            for at in range(images):
                writer.write(BYTES, metadata={"PhysicalSizeX": at + 1})
        with monkeypatch.context() as patch:
            patch.setattr(ElementTree, "fromstring", lambda text: calls.append(1) or parse(text))
            assert eo.read("a.ome.tif", page=-1).spacing == {"X": images}
        counts.append(len(calls) - sum(counts))
    assert counts[0] == counts[1] > 0


def refused_within(call, words, most=2**25):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=words):
            call()
        assert tracemalloc.get_traced_memory()[1] < most
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("old", ['SizeT="2"', 'SizeX="47"', 'PlaneCount="2"'])
def test_a_header_that_declares_too_much_takes_no_memory(old):
    eo.read(eo.write("a.ome.tif", eo.Page(PAIR, "TYX")))
    text = tifffile.tiffcomment("a.ome.tif").replace(old, old.partition("=")[0] + '="90000000"')
    tifffile.tiffcomment("a.ome.tif", text.encode())
    refused_within(lambda: eo.read("a.ome.tif"), "missing")


def test_a_huge_shape_takes_no_memory():
    eo.psf.widefield(voxel=(0.1, 0.1), **LENS)
    refused_within(lambda: eo.psf.disk(4000), "at most")
    refused_within(lambda: eo.psf.widefield(voxel=(2, 2), shape=(4000, 4000), **LENS), "too large", 2**29)


@pytest.mark.parametrize("flag", ["--psf", "--mask", "--variance", "--background"])
def test_a_store_that_is_loaded_whole_has_the_limit_of_a_file(eahr, flag):
    zarr.create_array("large.zarr", shape=(400_000, 400_000), chunks=(4096, 4096), dtype="u1")
    eo.write("a.png", BYTES)
    words = (flag, "large.zarr", *(() if flag == "--psf" else QUICK))
    assert "past the limit of 500,000,000" in eahr("deblur", "a.png", *words, code=1).stderr


def test_a_micro_sign_and_a_control_character_stay_text(eahr):
    tifffile.imwrite("a.tif", PAIR, imagej=True, resolution=(10, 10), metadata={"axes": "ZYX", "unit": "um"})
    Path("a.tif").write_bytes(Path("a.tif").read_bytes().replace(b"unit=um", "unit=µm".encode("latin-1")))
    eahr("deblur", "a.tif", *QUICK, "-o", "b.tif")
    assert "unit=\\u00B5m" in tifffile.tiffcomment("b.tif") and eo.read("b.tif").spacing["X"] == 0.1
    tifffile.imwrite("c.tif", BYTES, description="5 µm\x0c<b> & c".encode(), metadata=None)
    eahr("deblur", "c.tif", *QUICK, "-o", "d.ome.tif")
    assert ome("d.ome.tif", "Description").text == "5 µm\\x0c<b> & c"


def test_reading_fits_on_threads_leaves_the_warning_filters_alone():
    fits.writeto("a.fits", BYTES)
    before, interval = list(warnings.filters), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            for _ in range(5):
                list(pool.map(eo.read, ["a.fits"] * 12))
                assert warnings.filters == before
    finally:
        sys.setswitchinterval(interval)


def test_one_threads_silence_hides_nothing_from_another():
    with pytest.warns(UserWarning) as heard, silenced(), ThreadPoolExecutor(1) as pool:
        warnings.warn("mine", stacklevel=1)
        pool.submit(warnings.warn, "theirs").result()
    assert [str(one.message) for one in heard] == ["theirs"]
