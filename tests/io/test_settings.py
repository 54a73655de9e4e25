"""Repeating a run."""

import inspect
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import scenes
from PIL import Image

import eahr_ops as eo
from eahr_ops.cli.deblur import deblur
from eahr_ops.io import settings

BYTES = scenes.as_bytes(scenes.blurred(scenes.gray(41, 47)))
PSF = "psfs/Jo's µ & 2.csv"
OPTIONS = ("--psf", PSF, "--preset", "tv", "--strength", "0.4", "--bounds", "60,", "--no-linear")
WITH_ROOM = ".png .jpg .jfif .webp .pgm .tif .ome.tif .fits .fits.gz .fits.fz .zarr .ome.zarr"


@pytest.fixture(autouse=True)
def files(eahr):
    eo.write("a.png", BYTES)
    eo.psf.save(PSF, scenes.PSF)


def record(path):
    return json.loads(eo.read(path).provenance)


@pytest.mark.parametrize("suffix", WITH_ROOM.split())
def test_an_output_repeats_its_run(eahr, suffix):
    eahr("deblur", "a.png", *OPTIONS, "-o", first := f"out/first{suffix}")
    assert (record(first)["release"], record(first)["settings"]["psf"]) == (eo.__version__, [f"../{PSF}"])
    done = eahr("deblur", "a.png", "--settings", first, "-o", again := f"again{suffix}")
    assert "may differ" not in done.stderr and "--strength 0.4" in done.stderr
    np.testing.assert_array_equal(eo.read(again), eo.read(first))
    assert np.min(eo.read(again)) > 50 > BYTES.min()
    # A second restoration has a record of its own, and the first is no loss.
    done = eahr("deblur", first, "--psf", "disk:0.6", "--preset", "harmonic", "-o", f"second{suffix}")
    assert record(f"second{suffix}")["settings"] == {"psf": ["disk:0.6"], "preset": "harmonic"}
    assert (
        "does not keep" not in done.stderr + eahr("degrade", again, "--psf", "disk:1", "-o", "b.tif").stderr
    )
    assert eo.read("b.tif").provenance is None


@pytest.mark.parametrize("name", ["b.webp", "b.jpg", "b.pgm"])
def test_other_programs_read_past_the_record(name):
    image = np.dstack([BYTES] * 3 + [BYTES // 2] * (name == "b.webp"))
    eo.write(name, eo.Page(image, "YXS", alpha=name == "b.webp", provenance="{ }"))
    np.testing.assert_allclose(Image.open(name), image, atol=9 * (name == "b.jpg"))


def test_a_flag_wins_and_another_psf_drops_the_old_ones_options(eahr):
    stored = {"psf": "auto", "psf-size": 9, "preset": "tv", "strength": 0.4, "defects": False}
    Path("s.json").write_text(json.dumps({"version": 1, "settings": stored}), "utf-16")
    eahr("deblur", "a.png", "--settings", "s.json", "--psf", "disk:2", "--strength", "1", "--defects")
    assert record("a-deblurred.png")["settings"] == {
        "psf": ["disk:2"],
        "preset": "tv",
        "strength": 1,
        "defects": True,
    }


def test_a_saved_file_moves_with_its_psf_and_notices_a_change(eahr):
    eahr("deblur", "a.png", *OPTIONS, "--save-settings", "psfs/s.json", "-o", "first.png")
    shutil.move("psfs", "moved")
    eahr("deblur", "a.png", "--settings", "moved/s.json", "-o", "again.png")
    np.testing.assert_array_equal(eo.read("again.png"), eo.read("first.png"))
    eo.psf.save(PSF.replace("psfs", "moved"), scenes.PSF**0.9, overwrite=True)
    assert "has changed since" in eahr("deblur", "a.png", "--settings", "moved/s.json").stderr


def test_a_call_in_python_is_repeated_by_the_command(eahr):
    eo.write("first.png", eo.deblur("a.png", Path(PSF), preset="tv", bounds=(60, None), channel_axis=None))
    eahr("deblur", "a.png", "--settings", "first.png", "-o", "again.png")
    np.testing.assert_array_equal(eo.read("again.png"), eo.read("first.png"))
    eo.write("arrays.png", eo.deblur("a.png", scenes.PSF, preset="tv", mask=BYTES > 200))
    assert (
        "could not record its mask;"
        in eahr("deblur", "a.png", "--settings", "arrays.png", "--psf", PSF).stderr
    )
    assert "--psf" in eahr("deblur", "a.png", "--settings", "arrays.png", code=2).stderr


def test_another_release_is_named(eahr):
    Path("s.json").write_text(
        '{"version": 1, "release": "0.1", "settings": {"psf": "disk:1", "preset": "tv"}}'
    )
    assert "from release 0.1" in eahr("deblur", "a.png", "--settings", "s.json").stderr


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('{"psf": "disk:2"}', "no version"),
        ('{"version": 2}', "upgrade"),
        ('{"version": 1, "psf": "disk:2"}', "go under"),
        ('{"version": 1, "settings": {"strenght": 2}}', "Did you mean 'strength'"),
        ('{"version": 1, "settings": {"force": true}}', "no setting"),
        ('{"version": 1, "settings": {"linear": "false"}}', "true or false"),
        ('{"version": 1, "settings": {"sigma": NaN}}', "a number"),
        ('{"version": 1, "settings": {"psf_size": 5, "psf-size": 7}}', "twice"),
        ('{"version": 1,}', "not valid JSON"),
    ],
)
def test_a_bad_file_is_named(eahr, text, words):
    Path("s.json").write_text(text)
    assert words in eahr("deblur", "a.png", "--settings", "s.json", code=1).stderr


def test_a_picture_without_a_record_is_named(eahr):
    assert "records none" in eahr("deblur", "a.png", "--settings", "a.png", code=1).stderr


def test_every_flag_is_a_setting_or_leaves_the_pixels_alone():
    others = (
        "context inputs output settings save_psf save_candidate save_settings figure as_json verbose strict"
    )
    others += " progress force workers max_pixels scheduler device"
    assert set(inspect.signature(deblur).parameters) == {*settings.NAMES, *others.split()}
