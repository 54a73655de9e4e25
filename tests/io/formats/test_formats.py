"""Files go through the command, and are read back by other libraries."""

import json
import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import scenes
import tifffile
from astropy.io import fits
from PIL import Image, ImageCms, ImageOps
from scipy import ndimage
from skimage import color

import eahr_ops as eo
from eahr_ops.io import catalogue, files

PSF = eo.psf.disk(2)
GRAY, COLOUR = scenes.blurred(scenes.gray(40, 52), PSF), scenes.blurred(scenes.colour(40, 52), PSF)
ICC = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def expected(image, **options):
    values = eo.deblur(image, PSF, **options).image
    if image.dtype.kind == "f":
        return values
    return np.rint(values).clip(np.iinfo(image.dtype).min, np.iinfo(image.dtype).max).astype(image.dtype)


@pytest.fixture
def through(eahr):
    def run(name, *options, to=None):
        eahr("deblur", name, "--psf", "disk:2", "-o", to or f"out/{name}", *options)
        return Path(to or f"out/{name}")

    return run


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_16_bit_png(through, channels):
    planes = np.dstack([COLOUR, GRAY])[..., [[0], [0, 3], [0, 1, 2], [0, 1, 2, 3]][channels - 1]]
    image = np.ascontiguousarray((planes.clip(0, 1) * 65535).astype(np.uint16).squeeze())
    Path("a.png").write_bytes(imagecodecs.png_encode(image))
    options = {"channel_axis": -1, "alpha": True} if channels == 2 else {}
    np.testing.assert_array_equal(
        imagecodecs.imread(through("a.png")), expected(image, **options), strict=True
    )


@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "i4", "f4", "f8"])
def test_values_keep_their_type_and_saturate(through, dtype):
    top = np.iinfo(dtype).max if dtype[0] != "f" else 1e-5
    image = ((GRAY - GRAY.min()) / np.ptp(GRAY) * top).astype(dtype)
    tifffile.imwrite("a.tif", image, byteorder=">")
    np.save("a.npy", image)
    fits.writeto("a.fits", image)
    for name, read in (("a.tif", tifffile.imread), ("a.npy", np.load), ("a.fits", fits.getdata)):
        written = read(through(name))
        assert written.dtype.str[1:] == dtype
        np.testing.assert_array_equal(written, expected(image))


@pytest.mark.parametrize("source", ["jpg", "png", "webp", "tif"])
@pytest.mark.parametrize("target", ["jpg", "png", "webp", "tif"])
def test_metadata_crosses_formats(through, source, target):
    exif = Image.Exif()
    exif[271], exif[274], exif[34665] = "Maker", 6, {33434: 0.125}
    Image.fromarray(scenes.as_bytes(COLOUR)).save(
        f"a.{source}", exif=exif.tobytes(), icc_profile=ICC, dpi=(300, 150)
    )
    with Image.open(through(f"a.{source}", to=f"b.{target}")) as written:
        tags = written.getexif()
        assert (written.size, tags.get(274, 1), tags[271]) == ((40, 52), 1, "Maker")
        assert float(tags.get_ifd(34665)[33434]) == 0.125
        assert written.info["icc_profile"] == ICC
        if "webp" not in (source, target):
            assert tuple(map(float, written.info["dpi"])) == pytest.approx((150, 300), abs=0.1)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_is_applied_as_viewers_do(tmp_path, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(scenes.as_bytes(COLOUR)).save(tmp_path / "a.png", exif=exif)
    with Image.open(tmp_path / "a.png") as image:
        np.testing.assert_array_equal(
            files.read(tmp_path / "a.png")[0].pixels, ImageOps.exif_transpose(image)
        )


@pytest.mark.parametrize(
    ("mode", "name", "becomes"),
    [
        ("P", "a.png", "RGB"),
        ("P", "a.tif", "RGB"),
        ("P", "a.bmp", "RGB"),
        ("1", "a.png", "1"),
        ("1", "a.tif", "1"),
        ("1", "a.bmp", "1"),
        ("CMYK", "a.jpg", "CMYK"),
        ("CMYK", "a.tif", "CMYK"),
        ("RGBA", "a.webp", "RGB"),
        ("L", "a.bmp", "L"),
    ],
)
def test_other_modes_keep_their_look(through, mode, name, becomes):
    Image.fromarray(scenes.as_bytes(COLOUR)).convert(mode, dither=Image.Dither.NONE).save(name)
    with Image.open(name) as before, Image.open(through(name)) as after:
        assert after.mode == becomes
        assert np.abs(np.asarray(after.convert("RGB"), float) - np.asarray(before.convert("RGB"))).mean() < 20


def test_pages_are_restored_one_by_one(through):
    pages = [scenes.as_bytes(one) for one in (GRAY, COLOUR[:30], GRAY[::-1])]
    with tifffile.TiffWriter("a.tif") as writer:
        for page in pages:
            writer.write(page, metadata=None)
    with tifffile.TiffFile(through("a.tif")) as written:
        for page, before in zip(written.pages, pages, strict=True):
            np.testing.assert_array_equal(page.asarray(), expected(before))


def test_an_animation_keeps_its_frames(through):
    frames = [Image.fromarray(scenes.as_bytes(one)) for one in (COLOUR, COLOUR[::-1])]
    frames[0].save("a.png", save_all=True, append_images=frames[1:], duration=[50, 70])
    with Image.open(through("a.png")) as written:
        written.seek(1)
        np.testing.assert_array_equal(written, expected(np.asarray(frames[1])))
        assert written.info["duration"] == 70


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_stacks_keep_axes_and_voxel_size(eahr, kind):
    stack = (np.random.default_rng(0).random((9, 2, 20, 22)) * 4000).astype(np.uint16)
    sizes = {"PhysicalSizeZ": 600, "PhysicalSizeZUnit": "nm", "PhysicalSizeY": 0.2, "PhysicalSizeX": 0.2}
    metadata = (
        {"spacing": 0.6, "unit": "um"} if kind == "imagej" else {**sizes, "Channel": {"Name": ["A<1", "B"]}}
    )
    tifffile.imwrite("a.tif", stack, resolution=(5, 5), metadata={"axes": "ZCYX", **metadata}, **{kind: True})
    np.save("psf.npy", np.ones((3, 3, 3)))
    settings = json.loads(eahr("deblur", "a.tif", "--psf", "psf.npy", "-o", "b.tif", "--json").stdout)[
        "settings"
    ]
    assert np.divide(settings["spacing"], settings["spacing"][-1]) == pytest.approx([3, 1, 1])
    with tifffile.TiffFile("b.tif") as written:
        assert (written.series[0].kind, written.series[0].axes, written.series[0].shape) == (
            kind,
            "ZCYX",
            stack.shape,
        )
        assert written.pages[0].resolution == (5, 5)
        if kind == "imagej":
            assert metadata.items() <= written.imagej_metadata.items()
        else:
            pixels = tifffile.xml2dict(written.ome_metadata)["OME"]["Image"]["Pixels"]
            assert sizes.items() <= pixels.items()
            assert pixels["Channel"][0]["Name"] == "A<1"


def test_fits_keeps_headers_scaling_and_other_extensions(through):
    picture = fits.PrimaryHDU(GRAY * 50 + 7, fits.Header({"OBJECT": "M31"}))
    picture.scale("int16", bscale=0.01, bzero=20)
    fits.HDUList([picture, fits.ImageHDU(GRAY, name="FLAGS"), fits.ImageHDU(np.arange(4))]).writeto("a.fits")
    with fits.open(through("a.fits")) as units:
        assert [units[0].header[key] for key in ("OBJECT", "BITPIX", "BSCALE")] == ["M31", 16, 0.01]
        np.testing.assert_allclose(units[0].data, expected(fits.getdata("a.fits")), atol=0.006)
        np.testing.assert_array_equal(units["FLAGS"].data, GRAY)
        assert len(units) == 3


def test_linear_light(through):
    Image.fromarray(image := scenes.as_bytes(COLOUR)).save("a.png")
    light = color.rgb2xyz(image) @ np.linalg.inv(color.rgb2xyz(np.eye(3)))
    encoded = color.xyz2rgb(expected(light) @ color.rgb2xyz(np.eye(3)))
    assert scenes.psnr(encoded, imagecodecs.imread(through("a.png", "--linear", "--grain", 0)) / 255) > 50
    assert scenes.psnr(encoded, expected(image) / 255) < 40


def test_a_lossy_conversion_must_be_asked_for(eahr, through):
    np.save("a.npy", GRAY)
    assert "--depth 8" in eahr("deblur", "a.npy", "--psf", "disk:2", "-o", "b.png", code=1).stderr
    np.testing.assert_array_equal(
        imagecodecs.imread(through("a.npy", "--depth", 8, to="b.png")), scenes.as_bytes(expected(GRAY))
    )


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "webp", "bmp", "npy", "fits"])
@pytest.mark.parametrize("share", [0, 0.002, 0.7])
def test_a_truncated_file_is_refused_in_one_line(eahr, suffix, share):
    path, image = Path(f"a.{suffix}"), scenes.as_bytes(COLOUR)
    {"npy": np.save, "fits": fits.writeto}.get(
        suffix, lambda name, values: Image.fromarray(values).save(name)
    )(path, image)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    lines = eahr("deblur", path, "--psf", "disk:2", code=1).stderr.splitlines()
    assert len(lines) == 1
    assert f"cannot read {path}" in lines[0]
    assert list(Path().iterdir()) == [path]


def test_declared_sizes_and_pickles_are_refused(eahr):
    Image.fromarray(scenes.as_bytes(GRAY)).save("a.png")
    assert "--max-pixels" in eahr("deblur", "a.png", "--psf", "disk:2", "--max-pixels", 100, code=1).stderr
    data = Path("a.png").read_bytes()
    header = b"IHDR" + struct.pack(">II", 90000, 90000) + data[24:29]
    Path("a.png").write_bytes(data[:12] + header + zlib.crc32(header).to_bytes(4) + data[33:])
    assert "8,100,000,000 pixels" in eahr("deblur", "a.png", "--psf", "disk:2", code=1).stderr
    np.save("a.npy", np.array([[{}]]))
    assert "pickled" in eahr("deblur", "a.npy", "--psf", "disk:2", code=1).stderr


@pytest.mark.slow
def test_the_public_format_suites_keep_size_depth_and_look(eahr):
    folder = scenes.data_folder("formats")
    eahr("deblur", folder, "--psf", "gaussian:3,0.5", "-o", "out/")
    sources = [path for path in folder.rglob("*.*") if catalogue.by_name(path)]
    assert len(sources) > 50
    for source in sources:
        for before, after in zip(
            files.read(source), files.read("out" / source.relative_to(folder)), strict=True
        ):
            for name in ("axes", "bits", "alpha", "is_cmyk", "icc", "spacing"):
                assert getattr(before, name) == getattr(after, name), (source, name)
            assert (before.pixels.shape, before.pixels.dtype) == (after.pixels.shape, after.pixels.dtype), (
                source
            )
            # Local means, since noise and dither patterns are meant to change.
            change = ndimage.gaussian_filter(before.colours() - after.colours(), 2, axes=(0, 1))
            assert np.abs(change).mean() <= 0.05 * np.ptp(before.colours()), source


def test_a_halftone_keeps_its_tones(through):
    Image.fromarray(np.tile(np.linspace(40, 215, 96).astype(np.uint8), (64, 1))).convert("1").save("a.png")
    with Image.open(through("a.png")) as written:
        assert written.mode == "1"
        tones = np.asarray(written).reshape(64, 4, 24).mean(axis=(0, 2))
    np.testing.assert_allclose(tones, [0.24, 0.41, 0.59, 0.76], atol=0.05)
