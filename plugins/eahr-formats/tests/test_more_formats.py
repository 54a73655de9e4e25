"""Each format, on a file that a library of that format has written."""

from xml.etree import ElementTree

import mrcfile
import numpy as np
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
        (50714, "H", 1, 256),
        (50717, "H", 1, 4095),
        (50721, "2i", 9, [part for value in xyz_to_srgb for part in (round(value * 1e4), 10000)]),
        (50728, "2I", 3, (1,) * 6),
        (50778, "H", 1, 21),
    ]
    tifffile.imwrite(
        "a.dng", np.rint(256 + mosaic * 3839).astype("u2"), photometric="cfa", extratags=tags, metadata=None
    )
    eo.testing.check_format("raw", "a.dng")
    assert "camera's tags" in deblur("a.dng").stderr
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
        assert file.get_labels()[-1] == "Grid 7"
        assert error_left(np.moveaxis(file.data, 0, 2)) < 0.8
    deblur("a.mrc", "-o", "b.tif")
    assert voxel("b.tif") == pytest.approx([0.25, 0.09, 0.08])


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
