"""OME-Zarr, written and read back by ngff-zarr, which shares no code with ours."""

from pathlib import Path

import ngff_zarr
import numpy as np
import pytest
import scenes
import tifffile
import zarr

import eahr_ops as eo
from eahr_ops.io.formats import ome_zarr

SHARP = scenes.gray(131, 150) * 4000
BLURRED = np.rint(scenes.blurred(SHARP, eo.psf.disk(2), 5)).astype("u2")
OPTIONS = ["--psf", "disk:2", "--preset", "tv"]


def is_restored(image):
    return np.linalg.norm(image - SHARP) < 0.7 * np.linalg.norm(BLURRED - SHARP)


@pytest.mark.slow
@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_an_image_keeps_its_axes_scale_and_labels_and_gets_new_levels(eahr, version):
    scale, units = {"y": 0.2, "x": 0.25}, dict.fromkeys("yx", "micrometer")
    image = ngff_zarr.to_ngff_image(np.stack([BLURRED] * 2), dims=list("cyx"), scale=scale, axes_units=units)
    levels = ngff_zarr.to_multiscales(image, [2, 4], method=ngff_zarr.Methods.ITKWASM_BIN_SHRINK, chunks=64)
    ngff_zarr.to_ngff_zarr("a.ome.zarr", levels, version=version)
    Path("a.ome.zarr/labels").mkdir()
    Path("a.ome.zarr/labels/cells").write_text("mine")
    for more in ([], ["--force"]):
        assert not eahr("deblur", "a.ome.zarr", *OPTIONS, "--max-memory", "4MB", *more).stderr

    full, half, _ = ngff_zarr.from_ngff_zarr("a-deblurred.ome.zarr").images
    assert (list(full.dims), full.scale["x"], half.scale["y"], full.axes_units["x"]) == (
        list("cyx"),
        0.25,
        0.4,
        "micrometer",
    )
    assert zarr.open("a-deblurred.ome.zarr").metadata.zarr_format == (2 if version == "0.4" else 3)
    restored = np.asarray(full.data[1])
    assert is_restored(restored)
    np.testing.assert_allclose(half.data[1], restored[:130].reshape(65, 2, 75, 2).mean(axis=(1, 3)), atol=0.5)
    assert Path("a-deblurred.ome.zarr/labels/cells").read_text() == "mine"

    Path("a-deblurred.ome.zarr/labels/cells").write_text("drawn on the result")
    assert "labels" in eahr("deblur", "a.ome.zarr", *OPTIONS, "--force", code=1).stderr
    assert "labels" in eahr("deblur", "a.ome.zarr", *OPTIONS, "-o", "b.tif").stderr
    with tifffile.TiffFile("b.tif") as tiff:
        assert tiff.series[0].axes == "CYX"
        assert 'PhysicalSizeX="0.25"' in tiff.ome_metadata


def test_any_picture_becomes_one_if_its_name_says_so(eahr, monkeypatch):
    monkeypatch.setattr(ome_zarr, "_SMALLEST_LEVEL", 50)
    tags = {"axes": "YXS", "PhysicalSizeX": 500, "PhysicalSizeXUnit": "nm", "PhysicalSizeY": 0.4}
    tifffile.imwrite("a.ome.tif", np.dstack([BLURRED] * 3), photometric="rgb", metadata=tags)
    eahr("deblur", "a.ome.tif", *OPTIONS, "-o", "b.ome.zarr")
    images = ngff_zarr.from_ngff_zarr("b.ome.zarr").images
    assert [one.data.shape for one in images] == [(3, 131, 150), (3, 66, 75), (3, 33, 38)]
    assert (list(images[0].dims), images[0].scale["y"], images[2].scale["x"]) == (list("cyx"), 0.4, 2)
    assert is_restored(np.asarray(images[0].data[2]))
    assert float(images[2].data.mean()) == pytest.approx(SHARP.mean(), rel=0.02)
