"""The command, on files from telescopes and microscopes."""

import json
from pathlib import Path

import emitters
import numpy as np
import pytest
import scenes
import tifffile
import zarr
from astropy.io import fits
from scipy import ndimage

import eahr_ops as eo
from eahr_ops.io.jobs import staging
from eahr_ops.pipeline import split
from eahr_ops.psf import kernels

PSFS = eo.psf.gaussian(11, 1), eo.psf.gaussian(11, 1.8)
CHANNELS = np.stack([scenes.blurred(scenes.gray(48, 55), psf, 0.003) for psf in PSFS]).astype("f4")


def exposure(kind, peak):
    rng = np.random.default_rng(0)
    return emitters.exposed(kind(rng, (90, 101)), PSFS[1], peak, rng, sky=100)[0]


def test_each_channel_gets_its_own_psf_from_flags_or_from_a_file(eahr):
    tifffile.imwrite("a.tif", np.stack([CHANNELS] * 2), imagej=True, metadata={"axes": "ZCYX"})
    eahr("psf", "gaussian:11,1", "gaussian:11,1.8", "-o", "psf.tif", "--figure", "psf.png")
    eahr(
        "deblur",
        "a.tif",
        "--psf",
        "gaussian:11,1",
        "--psf",
        "gaussian:11,1.8",
        "-o",
        "flags.tif",
        "--preset",
        "tv",
    )
    eahr("deblur", "a.tif", "--psf", "psf.tif", "-o", "file.tif", "--preset", "tv", "--save-psf", "used.tif")
    eahr("deblur", "a.tif", "--psf", "used.tif", "-o", "again.tif", "--preset", "tv")
    expected = [eo.deblur(*pair, preset="tv").image for pair in zip(CHANNELS, PSFS, strict=True)]
    for name in ("flags.tif", "file.tif", "again.tif"):
        np.testing.assert_allclose(tifffile.imread(name), [expected] * 2, atol=2e-3)
    assert "3 channels" in eahr("deblur", "a.tif", *["--psf", "disk:2"] * 3, code=1).stderr


def test_the_optics_come_from_the_file_for_each_channel(eahr):
    description = """<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">
    <Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="0.3" Immersion="Air"/>
    <Objective ID="Objective:1" LensNA="1.2" Immersion="Water"/></Instrument>
    <Image ID="Image:0"><ObjectiveSettings ID="Objective:1"/>
    <Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="float" SizeX="55" SizeY="48" SizeC="2"
    SizeZ="3" SizeT="1"
    PhysicalSizeX="80" PhysicalSizeXUnit="nm" PhysicalSizeY="0.09" PhysicalSizeZ="0.3">
    <Channel ID="Channel:0" EmissionWavelength="450"/><Channel ID="Channel:1" EmissionWavelength="650"/>
    <TiffData/></Pixels></Image></OME>"""
    tifffile.imwrite(
        "a.ome.tif", np.concatenate([CHANNELS] * 3), description=description, metadata=None, ome=False
    )
    eahr("psf", "widefield", "--image", "a.ome.tif", "-o", "psf.tif")
    expected = [
        eo.psf.widefield(na=1.2, index=1.333, wavelength=one, voxel=(0.3, 0.09, 0.08)) for one in (0.45, 0.65)
    ]
    np.testing.assert_allclose(
        tifffile.imread("psf.tif").swapaxes(0, 1), kernels.stacked(expected), atol=1e-7
    )
    eahr("deblur", "a.ome.tif", "--psf", "confocal:pinhole=0.8", "--preset", "richardson-lucy:iterations=2")

    tags = {"axes": "CYX", "unit": "um"}
    tifffile.imwrite("b.tif", CHANNELS, imagej=True, resolution=(10, 10), metadata=tags)
    assert (
        "add wavelength=...,index=... " in eahr("deblur", "b.tif", "--psf", "widefield:na=1", code=1).stderr
    )


@pytest.mark.parametrize(
    ("header", "gain"), [({"GAIN": 1.3}, 1.3), ({"GAIN": 120, "EGAIN": 0.8}, 0.8), ({"GAIN": 120}, None)]
)
def test_a_headers_gain_counts_unless_the_noise_belies_it(eahr, header, gain):
    fits.writeto("a.fits", exposure(emitters.stars, 5000), fits.Header(header))
    found = json.loads(eahr("deblur", "a.fits", "--psf", "gaussian:11,1.8", "--json").stdout)["settings"][
        "gain"
    ]
    assert found == (pytest.approx(gain) if gain else pytest.approx(1, rel=0.2))


def test_clipped_peaks_and_counted_light_are_named(eahr):
    fits.writeto("stars.fits", exposure(emitters.stars, 40000).astype("u2"))
    assert "--depth float32" in eahr("deblur", "stars.fits", "--psf", "gaussian:11,1.8").stderr
    done = eahr("deblur", "stars.fits", "--psf", "stars", "--depth", "float32", "--force")
    assert "points" in done.stdout
    assert "clipped" not in done.stderr
    fits.writeto("cells.fits", exposure(emitters.nuclei, 2000).astype("u2"))
    done = eahr("deblur", "cells.fits", "--psf", "gaussian:11,1.8")
    assert "--preset counts" in done.stdout
    assert not done.stderr


def test_a_bayer_mosaic_keeps_its_colours(eahr):
    sharp, filters = 500 + 5000 * scenes.gray(91, 103), np.tile([[1, 0.5], [0.5, 0.2]], (46, 52))[:91, :103]
    blurred = np.random.default_rng(0).poisson(ndimage.gaussian_filter(sharp, 2.5) * filters)
    fits.writeto("a.fits", blurred.astype("u2"), fits.Header({"BAYERPAT": "RGGB"}))
    assert "RGGB" in eahr("deblur", "a.fits", "--psf", "gaussian:19,2.5", "-o", "b.fits").stdout
    assert (
        emitters.psnr(fits.getdata("b.fits") / filters, sharp) > emitters.psnr(blurred / filters, sharp) + 1.5
    )


@pytest.mark.parametrize("name", ["a.npy", "a.fits"])
def test_a_signal_in_a_file_stays_one(eahr, name):
    sharp = 0.1 + emitters.lines(np.random.default_rng(3), (400,))
    blurred = ndimage.gaussian_filter(sharp, 3) + np.random.default_rng(0).normal(0, 0.002, 400)
    write, read = (np.save, np.load) if name.endswith("npy") else (fits.writeto, fits.getdata)
    write(name, blurred)
    eahr("deblur", name, "--psf", "gaussian:25,3", "-o", f"b{Path(name).suffix}")
    restored = read(f"b{Path(name).suffix}")
    assert restored.shape == (400,)
    assert emitters.psnr(restored, sharp) > emitters.psnr(blurred, sharp) + 6


def test_a_job_that_was_begun_as_colour_is_finished_so(eahr, monkeypatch):
    gray = scenes.blurred(scenes.gray(200, 210))
    zarr.create_array("a.zarr", data=np.dstack([gray, gray[::-1], gray[:, ::-1]]))
    command = ["deblur", "a.zarr", "--psf", "disk:2", "--preset", "harmonic", "--max-memory", "20MB", "-o"]
    with monkeypatch.context() as patch:
        patch.setattr(split, "are_unrelated", lambda *_: False)
        eahr(*command, "whole.zarr")
        patch.setattr(staging.Staging, "finish", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        eahr(*command, "b.zarr", code=130)
    eahr(*command, "b.zarr")
    np.testing.assert_array_equal(zarr.open("b.zarr")[...], zarr.open("whole.zarr")[...])
