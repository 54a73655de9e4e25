"""Whatever a file holds is carried over, or its loss is named."""

import io
import os
import struct
from pathlib import Path
from xml.etree import ElementTree

import imagecodecs
import numpy as np
import pytest
import scenes
import tifffile
import zarr
from astropy.io import fits
from PIL import Image, PngImagePlugin
from scipy import io as matlab

import eahr_ops as eo
from eahr_ops.io import catalogue

SHARP = scenes.gray(48, 61) * 200 + 20
PSF = eo.psf.motion(7, 20)
GRAY = np.rint(scenes.blurred(SHARP, PSF, 0.5)).astype("u1")
RGB = np.dstack([GRAY] * 3)


@pytest.fixture
def run(eahr):
    return lambda words, code=0: (
        eahr("deblur", *words.split(), "--psf", "motion:7,20", "--preset", "tv", code=code).stderr
    )


def is_restored(image):
    return np.linalg.norm(image - SHARP) < 0.6 * np.linalg.norm(GRAY - SHARP)


@pytest.mark.parametrize(
    "name", ["png", "jpeg", "webp", "bmp", "tiff", "ome-tiff", "fits", "fits-gz", "fits-fz", "npy"]
)
def test_the_built_in_formats_keep_the_contract(name, tmp_path):
    sample = None
    if name == "webp":  # it has no gray
        Image.fromarray(RGB).save(sample := tmp_path / "a.webp", lossless=True)
    eo.testing.check_format(name, sample)


def test_the_check_catches_a_careless_format():
    class Careless:
        suffixes = (".raw8",)

        def read(self, path):
            return [eo.Page(np.resize(np.fromfile(path, "u1"), (37, 48)), "YX")]

        def write(self, path, pages):
            pages[0].pixels.tofile(path)

    with pytest.raises(AssertionError, match="cut short"):
        eo.testing.check_format(Careless)


def test_a_format_that_only_reads_gives_a_tiff_with_its_axes_and_pixel_size(run, eahr, offer):
    class Scope:
        suffixes = (".scope",)

        def read(self, path):
            return [eo.Page(np.stack([GRAY.T] * 2, -1), "XYT", spacing={"X": 0.1, "Y": 0.2})]

    offer("eahr_formats", {"scope": Scope})
    assert ".scope (read only)" in eahr("plugins").stdout
    Path("a.scope").write_text("x")
    assert not run("a.scope")
    with tifffile.TiffFile("a-deblurred.tif") as tiff:
        assert tiff.series[0].axes == "TYX"
        assert 'PhysicalSizeY="0.2"' in tiff.ome_metadata
        assert is_restored(tiff.asarray()[1])


def test_a_known_suffix_gets_the_way_to_its_plugin(run, monkeypatch):
    built_in = [one for one in catalogue.formats() if one.label.endswith("of eahr-ops")]
    monkeypatch.setattr(catalogue, "formats", lambda: built_in)
    tifffile.imwrite("a.nef", GRAY)  # it begins as a TIFF, with a thumbnail
    assert 'pip install "./plugins/eahr-formats[raw]"' in run("a.nef", code=1)


def test_a_jpeg_keeps_its_captions_and_video_and_names_its_second_picture(run):
    captions, video = (
        b"\xff\xed\0\x16Photoshop 3.0\0Zo\xc3\xab\xff\xd9",
        b"\0\0\0\x18ftypmp42" + bytes(range(256)),
    )
    Image.fromarray(RGB).save("a.jpg", extra=captions, progressive=True)
    Path("a.jpg").write_bytes(Path("a.jpg").read_bytes() + video)
    assert not run("a.jpg -o b.jpg")
    assert captions in Path("b.jpg").read_bytes()
    assert Path("b.jpg").read_bytes().endswith(b"\xff\xd9" + video)
    assert "video" in run("a.jpg -o b.png")
    Image.fromarray(RGB).save("c.jpg", "MPO", save_all=True, append_images=[Image.fromarray(RGB)])
    assert "1 further picture" in run("c.jpg -o d.jpg")
    assert Path("d.jpg").read_bytes().count(b"\xff\xd8\xff") == 1


def test_a_turned_photograph_has_no_stale_size_or_thumbnail(run):
    Image.fromarray(RGB[::2, ::2]).save(small := io.BytesIO(), "JPEG")
    first = [(256, 3, 1, 61), (257, 3, 1, 48), (274, 3, 1, 6)]
    second = [(513, 4, 1, 80), (514, 4, 1, len(small.getvalue()))]
    block = b"II*\0\x08\0\0\0"
    for entries, following in ((first, 50), (second, 0)):
        block += struct.pack("<H", len(entries)) + b"".join(struct.pack("<HHII", *one) for one in entries)
        block += struct.pack("<I", following)
    Image.fromarray(RGB).save("a.jpg", exif=b"Exif\0\0" + block + small.getvalue())
    run("a.jpg -o b.jpg")
    exif = Image.open("b.jpg").getexif()
    assert (exif[256], exif[257], exif.get_ifd(-1)) == (48, 61, {})


def test_an_animated_png_keeps_its_text_and_is_refused_at_16_bits(run):
    text = PngImagePlugin.PngInfo()
    text.add_text("Title", "Cell 12")
    Image.fromarray(GRAY).save(
        "a.png", save_all=True, append_images=[Image.fromarray(GRAY[::-1])], pnginfo=text
    )
    run("a.png -o b.png")
    assert Image.open("b.png").text == {"Title": "Cell 12", "eahr-ops": eo.read("b.png").provenance}
    assert Image.open("b.png").n_frames == 2
    Path("c.png").write_bytes(
        imagecodecs.apng_encode(np.stack([GRAY, GRAY[::-1]]).astype("u2"), photometric="gray")
    )
    assert "16 bits" in run("c.png", code=1)


@pytest.mark.parametrize("order", "<>")
def test_a_tiff_keeps_its_place_and_its_text_and_names_what_it_drops(run, order):
    kept = {33550: (0.5, 0.25, 0.0), 34735: (1, 1, 0, 0), 33432: "© Zoë"}
    tags = [
        (33550, "d", 3, kept[33550]),
        (34735, "H", 4, kept[34735]),
        (33432, "s", 0, "© Zoë".encode()),
        (65001, "I", 1, 8),
    ]
    with tifffile.TiffWriter("a.tif", byteorder=order) as tiff:
        tiff.write(GRAY, extratags=tags, metadata=None)
        tiff.write(GRAY[::2, ::2], subfiletype=1, metadata=None)
    said = run("a.tif -o b.tif")
    assert "65001" in said
    assert "overviews" in said
    with tifffile.TiffFile("b.tif") as tiff:
        assert len(tiff.pages) == 1
        assert {code: tiff.pages[0].tags.valueof(code) for code in kept} == kept
    assert "GeoTIFF" in run("a.tif -o b.png")


def test_a_tiff_that_lacks_slices_is_refused(run):
    tifffile.imwrite("a.tif", np.stack([GRAY] * 5), imagej=True, truncate=True, metadata={"axes": "ZYX"})
    os.truncate("a.tif", os.path.getsize("a.tif") - 100)
    assert "truncated" in run("a.tif", code=1)


def test_samples_that_are_no_colours_or_alpha_are_all_restored(run):
    tifffile.imwrite("a.tif", GRAY[..., None])
    tifffile.imwrite("b.tif", np.dstack([GRAY] * 4), photometric="rgb", extrasamples=["unspecified"])
    tifffile.imwrite("c.tif", 1 - GRAY.astype("f4") / 255, photometric="miniswhite")
    run("a.tif b.tif")
    run("c.tif -o c.png --depth 8")
    assert is_restored(tifffile.imread("a-deblurred.tif").reshape(SHARP.shape))
    assert is_restored(tifffile.imread("b-deblurred.tif")[..., 3])
    assert is_restored(np.asarray(Image.open("c.png")))


def test_channels_that_come_last_are_found_by_their_name(run):
    tifffile.imwrite("a.tif", np.dstack([GRAY] * 2), metadata={"axes": "YXC"}, photometric="minisblack")
    assert not run("a.tif -o b.tif") + run("a.tif -o b.ome.tif")
    assert is_restored(tifffile.imread("b.tif")[..., 1])
    assert is_restored(tifffile.imread("b.ome.tif")[1])


def test_ome_xml_is_carried_over_whole(run):
    channels = [{"Name": "007", "EmissionWavelength": 461.0}, {"Name": "Zoë"}]
    tifffile.imwrite("a.ome.tif", np.stack([GRAY] * 2), metadata={"axes": "CYX", "Channel": channels})
    lens = '<Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="1.2"/></Instrument><Image '
    tifffile.tiffcomment("a.ome.tif", tifffile.tiffcomment("a.ome.tif").replace("<Image ", lens).encode())
    assert not run("a.ome.tif --depth float32")
    with tifffile.TiffFile("a-deblurred.ome.tif") as tiff:
        assert (tiff.series[0].kind, tiff.series[0].dtype) == ("ome", "f4")
        assert is_restored(tiff.asarray()[1])
        root = ElementTree.fromstring(tiff.ome_metadata)
    assert root.find(".//{*}Objective").get("LensNA") == "1.2"
    assert [(one.get("Name"), one.get("EmissionWavelength")) for one in root.findall(".//{*}Channel")] == [
        ("007", "461.0"),
        ("Zoë", None),
    ]


@pytest.mark.parametrize("suffix", [".fits", ".fits.gz", ".fits.fz"])
def test_fits_restores_its_pictures_and_copies_its_maps_in_any_packing(run, suffix):
    names = ("CONTINUUM", "HALPHA_ERR", "BPM", "O2")
    units = [fits.ImageHDU(GRAY.astype("f4"), fits.Header({"OBJECT": "M 31"}), name) for name in names]
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto("a.fits.gz", checksum="datasum")
    assert not run(f"a.fits.gz -o b{suffix}")
    run("a.fits.gz -o plain.fits")
    with fits.open(f"b{suffix}") as found:
        assert [is_restored(found[name].data) for name in names] == [True, False, False, True]
        assert found["O2"].header["OBJECT"] == "M 31"
        assert isinstance(found["O2"], fits.CompImageHDU) == suffix.endswith("fz")
        np.testing.assert_array_equal(found["O2"].data, fits.getdata("plain.fits", "O2"))
    with fits.open(f"b{suffix}", disable_image_compression=True) as found:
        assert all(unit.verify_datasum() == 1 for unit in found)


@pytest.mark.parametrize("scaling", [{}, {"BSCALE": 0.25, "BZERO": 100}])
def test_packed_integers_keep_their_scaling(run, scaling):
    unit = fits.PrimaryHDU(GRAY.astype("f4") if scaling else GRAY.astype("u2"))
    if scaling:
        unit.scale("int16", bscale=0.25, bzero=100)
    unit.writeto("a.fits")
    run("a.fits -o b.fits.fz")
    assert is_restored(fits.getdata("b.fits.fz"))
    run("b.fits.fz")
    assert fits.getdata("b-deblurred.fits.fz").mean() == pytest.approx(GRAY.mean(), abs=0.5)


def test_a_wrong_checksum_and_further_arrays_are_named(run):
    fits.writeto("a.fits", GRAY, checksum=True)
    with open("a.fits", "r+b") as file:
        file.seek(3000)
        file.write(b"\0")
    assert "checksum" in run("a.fits")
    with open("a.npy", "wb") as file:
        np.save(file, GRAY)
        np.save(file, GRAY)
    assert "after the first array" in run("a.npy")


def test_a_zarr_is_read_by_its_own_names_and_keeps_its_fill(run):
    zarr.create_array(
        "a.zarr", data=np.dstack([GRAY.T] * 2).astype("i2"), dimension_names=["x", "y", "time"], fill_value=-9
    )
    run("a.zarr -o b.zarr")
    restored = zarr.open("b.zarr")
    assert (restored.fill_value, restored.metadata.dimension_names) == (-9, ("x", "y", "time"))
    assert is_restored(restored[..., 1].T)
    assert "--max-pixels" not in run("a.zarr -o b.npy")
    assert is_restored(np.load("b.npy")[..., 1].T)
    zarr.create_array("huge.zarr", shape=(10**5, 10**5), chunks=(1000, 1000), dtype="u1")
    assert "--max-pixels" in run("huge.zarr -o c.npy", code=1)


@pytest.mark.parametrize(
    ("values", "word"),
    [
        (GRAY * np.float32(20), "clipped"),
        (GRAY.astype("u2") * 16, "nearly black"),
        (GRAY.astype("u2") * 257, None),
    ],
)
def test_a_change_of_depth_that_loses_the_picture_is_named(run, values, word):
    tifffile.imwrite("a.tif", values)
    said = run("a.tif -o b.png --depth 8")
    assert word in said if word else not said


def test_tags_that_the_output_cannot_hold_are_named(run):
    exif = Image.Exif()
    exif[271] = "Maker"
    Image.fromarray(RGB).save("a.png", exif=exif)
    assert "EXIF" in run("a.png -o b.bmp")
    assert not run("a.png -o b.tif")


def test_a_psf_of_another_pixel_size_or_a_doubtful_name_is_named(eahr, caplog):
    for name, values, size in (("a", GRAY, 0.1), ("psf", PSF.astype("f4"), 0.05)):
        tifffile.imwrite(f"{name}.ome.tif", values, metadata={"PhysicalSizeX": size})
    eahr("deblur", "a.ome.tif", "--psf", "psf.ome.tif", "--preset", "tv")
    assert "from 0.05 to 0.1 µm" in caplog.text
    matlab.savemat("a.mat", {"K": np.eye(3) * 800, "h": PSF})
    np.testing.assert_array_equal(eo.psf.load("a.mat"), PSF)
    matlab.savemat("b.mat", {"k": PSF.T, "h": PSF})
    with pytest.raises(ValueError, match="k, h"):
        eo.psf.load("b.mat")
