"""Each format, on a file that a library of that format has written."""

import os
import struct
from pathlib import Path
from xml.etree import ElementTree

import mrcfile
import numpy as np
import ome_types
import pillow_heif
import pytest
import tifffile
from PIL import Image
from pylibCZIrw import czi
from scipy import ndimage
from skimage import data
from typer.testing import CliRunner

import eahr_ops as eo
from eahr_ops.cli import app

SHARP = data.astronaut()[80:176, 170:298] / 255 * 0.8 + 0.05
BLURRED = ndimage.gaussian_filter(SHARP, (2, 2, 0)) + np.random.default_rng(0).normal(0, 0.002, SHARP.shape)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def deblur(*arguments, code=0):
    done = CliRunner().invoke(app, ["deblur", *arguments, "--psf", "gaussian:17,2"])
    assert done.exit_code == code, done.output
    return done


def error_left(image, sharp=SHARP, blurred=BLURRED):
    return np.linalg.norm(image - sharp) / np.linalg.norm(blurred - sharp)


def voxel(name):
    pixels = ElementTree.fromstring(tifffile.tiffcomment(name)).find(".//{*}Pixels")
    return [float(pixels.get(f"PhysicalSize{axis}")) for axis in "ZYX"]


@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_heic_becomes_an_upright_tiff_of_its_depth(dtype):
    exif, white = Image.Exif(), np.iinfo(dtype).max
    exif.update({274: 6, 271: "Maker"})
    stored = np.rint(np.rot90(BLURRED) * white).astype(dtype, order="C")
    mode = "RGB" if dtype == "u1" else "RGB;16"
    pillow_heif.from_bytes(mode, stored.shape[1::-1], stored.tobytes()).save(
        "a.heic", quality=-1, chroma=444, exif=exif.tobytes()
    )
    eo.testing.check_format("heic", "a.heic")
    deblur("a.heic")
    with tifffile.TiffFile("a-deblurred.tif") as tiff:
        assert (tiff.pages[0].dtype, tiff.pages[0].tags.valueof(271)) == (dtype, "Maker")
        assert error_left(tiff.asarray() / white) < 0.8
    assert "only reads" in deblur("a.heic", "-o", "b.heic", code=1).stderr
    assert "--max-pixels" in deblur("a.heic", "-o", "b.tif", "--max-pixels", "1000", code=1).stderr


def test_a_dng_is_restored_in_linear_light():
    colours = np.tile([[0, 1], [1, 2]], (48, 64))
    mosaic = np.take_along_axis(BLURRED, colours[..., None], 2)[..., 0]
    xyz_to_srgb = [3.2406, -1.5372, -0.4986, -0.9689, 1.8758, 0.0415, 0.0557, -0.2040, 1.0570]
    tags = [
        (33421, "H", 2, (2, 2)),
        (33422, "B", 4, (0, 1, 1, 2)),
        (50706, "B", 4, (1, 4, 0, 0)),
        (50708, "s", 0, "Test"),
        (271, "s", 0, "Maker"),
        (34664, "I", 1, 0),
        (50714, "H", 1, 256),
        (50717, "H", 1, 4095),
        (50721, "2i", 9, [part for value in xyz_to_srgb for part in (round(value * 1e4), 10000)]),
        (50728, "2I", 3, (1,) * 6),
        (50778, "H", 1, 21),
    ]
    tifffile.imwrite(
        "a.dng", np.rint(256 + mosaic * 3839).astype("u2"), photometric="cfa", extratags=tags, metadata=None
    )
    with tifffile.TiffFile("a.dng") as tiff, Path("a.dng").open("r+b") as file:  # tifffile writes no EXIF
        start = file.seek(0, 2)
        file.write(struct.pack("<HHHIII", 1, 34855, 3, 1, 800, 0))
        file.seek(tiff.pages[0].tags[34664].offset)
        file.write(struct.pack("<HHII", 34665, 4, 1, start))
    eo.testing.check_format("raw", "a.dng")
    assert "maker's own tags" in deblur("a.dng").stderr
    deblur("a.dng", "--depth", "8", "-o", "b.jpg")
    with Image.open("b.jpg") as photo:
        assert (photo.getexif()[271], photo.getexif().get_ifd(34665)[34855]) == ("Maker", 800)
        assert "sRGB".encode("utf-16-be") in photo.info["icc_profile"]
        assert np.mean(photo) / 255 == pytest.approx(np.mean(1.055 * SHARP ** (1 / 2.4) - 0.055), rel=0.02)
    with tifffile.TiffFile("a-deblurred.tif") as tiff:
        restored = tiff.asarray() / 65535
        assert tiff.pages[0].iccprofile
    assert restored.mean(axis=(0, 1)) == pytest.approx(SHARP.mean(axis=(0, 1)), rel=0.01)
    assert error_left(restored) < 0.85


def test_mrc_keeps_its_header_and_gives_its_voxel_to_a_tiff():
    with mrcfile.new("a.mrc", np.moveaxis(BLURRED, 2, 0).astype("f4")) as file:
        file.voxel_size, file.header.origin = (800, 900, 2500), (1, 2, 3)
        file.add_label("Grid 7")
    eo.testing.check_format("mrc", "a.mrc")
    deblur("a.mrc")
    assert mrcfile.validate("a-deblurred.mrc")
    with mrcfile.open("a-deblurred.mrc") as file:
        assert (file.voxel_size.item(), file.header.origin.item()) == ((800, 900, 2500), (1, 2, 3))
        assert file.get_labels()[-2:] == ["Grid 7", f"Deblurred with eahr-ops {eo.__version__}"]
        assert error_left(np.moveaxis(file.data, 0, 2)) < 0.8
    deblur("a.mrc", "-o", "b.tif")
    assert voxel("b.tif") == pytest.approx([0.25, 0.09, 0.08])


@pytest.mark.parametrize("name", ["a.map", "a.st", "a.map.gz"])
def test_mrc_is_known_under_its_other_names(name):
    mrcfile.new(
        name, BLURRED[..., 0].astype("f4"), compression="gzip" if name.endswith("gz") else None
    ).close()
    deblur(name, "-o", "out/")
    assert error_left(mrcfile.read(f"out/{name}"), SHARP[..., 0], BLURRED[..., 0]) < 0.8


@pytest.mark.parametrize("flags", [0, 1])
def test_imods_bytes_are_unsigned_unless_its_flag_says_otherwise(flags):
    values = np.rint(255 * BLURRED[..., 0]).astype("u1")
    mrcfile.new("a.mrc", values.view("i1")).close()
    with Path("a.mrc").open("r+b") as file:
        file.seek(152)
        file.write(struct.pack("<2i", 1146047817, flags))
    for page in (eo.read("a.mrc"), eo.read(eo.write("b.mrc", eo.read("a.mrc")))):
        np.testing.assert_array_equal(page, values.view("i1" if flags else "u1"), strict=True)


def test_a_czi_hands_its_lens_pinhole_names_and_timing_to_a_valid_ome_tiff():
    with czi.create_czi("a.czi") as file:
        for time in range(2):
            file.write(
                np.rint(255 * BLURRED[..., time, None]).astype("u1"), plane={"T": time, "C": 0, "Z": 0}
            )
    text = b"""<ImageDocument><Metadata><Information><Image><Dimensions>
        <Channels><Channel Name="EGFP"><PinholeSizeAiry>2.8</PinholeSizeAiry>
        <EmissionWavelength>520</EmissionWavelength></Channel></Channels>
        <T><Positions><Interval><Increment>2.5</Increment></Interval></Positions></T></Dimensions>
        <ObjectiveSettings><ObjectiveRef Id="Objective:2"/><RefractiveIndex>1.518</RefractiveIndex>
        </ObjectiveSettings></Image><Instrument><Objectives>
        <Objective Id="Objective:1"><LensNA>0.3</LensNA></Objective>
        <Objective Id="Objective:2" Name="Plan-Apochromat"><LensNA>1.4</LensNA></Objective>
        </Objectives></Instrument></Information></Metadata></ImageDocument>"""
    with Path("a.czi").open("r+b") as file:  # the library writes none of these tags
        body, end = struct.pack("<i252x", len(text)) + text + bytes(-len(text) % 32), file.seek(0, 2)
        file.write(struct.pack("<16sqq", b"ZISRAWMETADATA", len(body), len(body)) + body)
        file.seek(92)
        file.write(struct.pack("<q", end))
    result = eo.deblur("a.czi", "confocal:dx=0.1", preset="harmonic")
    expected = eo.psf.confocal(na=1.4, index=1.518, wavelength=0.52, voxel=(0.1, 0.1), pinhole=2.8)
    np.testing.assert_allclose(result.psf, expected)
    with pytest.warns(UserWarning, match="Zeiss's other"):
        eo.write("b.ome.tif", result)
    ome = ome_types.from_xml(tifffile.tiffcomment("b.ome.tif"), validate=True)
    lens, pixels = ome.instruments[0].objectives[0], ome.images[0].pixels
    assert (lens.model, lens.lens_na) == ("Plan-Apochromat", 1.4)
    assert (pixels.channels[0].name, pixels.time_increment) == ("EGFP", 2.5)
    assert eo.read("b.ome.tif").optics == eo.read("a.czi").optics


@pytest.mark.skipif("EAHR_DATA" not in os.environ, reason="nothing but Nikon's own programs writes ND2")
def test_an_nd2_gives_each_channel_the_psf_of_its_optics():
    path = Path(os.environ["EAHR_DATA"], "contracts", "cluster.nd2")
    eo.testing.check_format("nd2", path)
    page = eo.read(path)
    assert (page.axes, page.shape, page.channel_names[0]) == ("TZCYX", (3, 10, 2, 31, 38), "5-FAM/pH 9.0")
    assert page.interval == pytest.approx(10.65, abs=0.01)
    with pytest.warns(UserWarning, match=r"pinhole of 38\.3"):
        result = eo.deblur(page, "confocal", preset="harmonic")
    assert result.settings["spacing"] == pytest.approx([0.5, 0.1678, 0.1678], rel=1e-3)
    green, red = np.moveaxis(result.psf, -1, 0)
    assert green.max() > 1.3 * red.max()


def test_czi_becomes_an_ome_tiff_with_its_axes_and_voxel():
    with czi.create_czi("a.czi") as file:
        for channel, depth in np.ndindex(2, 3):
            plane = np.rint(BLURRED[..., depth] * 20000 * (1 + channel)).astype("u2")
            file.write(plane[..., None], plane={"C": channel, "Z": depth, "T": 0})
        file.write_metadata(scale_x=8e-8, scale_y=9e-8, scale_z=3e-7)
    eo.testing.check_format("czi", "a.czi")
    deblur("a.czi")
    with tifffile.TiffFile("a-deblurred.ome.tif") as tiff:
        assert tiff.series[0].axes == "CZYX"
        assert error_left(np.moveaxis(tiff.asarray()[1], 0, 2) / 40000) < 0.8
    assert voxel("a-deblurred.ome.tif") == pytest.approx([0.3, 0.09, 0.08])


def test_a_colour_czi_has_its_red_first():
    with czi.create_czi("a.czi") as file:
        file.write(np.ascontiguousarray(np.rint(BLURRED[..., ::-1] * 255), "u1"))
    deblur("a.czi", "-o", "b.png")
    assert error_left(np.asarray(Image.open("b.png")) / 255) < 0.8
