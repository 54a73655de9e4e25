"""How the command reports the checks."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
import scenes
import zarr
from PIL import Image

import eahr_ops as eo
from eahr_ops.io.jobs import restore

SHARP = scenes.gray(150, 171)
GOOD, BAD = (scenes.as_bytes(scenes.blurred(SHARP, psf, 0.008)) for psf in (eo.psf.disk(3), np.ones((1, 1))))
CAPTIONED = scenes.blurred(scenes.gray(300, 310), eo.psf.disk(3), 0.004)
CAPTIONED[225:245:4, 20:60] = 1.5


@pytest.fixture
def folder(eahr):
    Path("in").mkdir()
    for name, image in (("a", BAD), ("b", GOOD), ("c", GOOD)):
        Image.fromarray(image).save(f"in/{name}.png")


def test_a_batch_ends_with_its_doubtful_files(eahr, folder):
    run = eahr("deblur", "in", "--psf", "disk:3", "-o", "out/", "--json")
    held = [
        all(one["held"] for one in json.loads(line)["checks"].values()) for line in run.stdout.splitlines()
    ]
    assert held == [False, True, True]
    assert run.stderr.startswith(f"warning: {Path('in/a.png')}: the psf does not fit")
    heading, line = run.stderr.splitlines()[-2:]
    assert heading.startswith("1 of 3 files are doubtful")
    assert line.startswith(f"  {Path('in/a.png')}: ")
    assert sorted(os.listdir("out")) == ["a.png", "b.png", "c.png"]


def test_a_resumed_batch_remembers_them(eahr, folder, monkeypatch):
    def interrupted(plan, *arguments, run=restore._run):
        if os.path.exists("out/b.png"):
            raise KeyboardInterrupt
        return run(plan, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(restore, "_run", interrupted)
        eahr("deblur", "in", "--psf", "disk:3", "-o", "out/", code=130)
    run = eahr("deblur", "in", "--psf", "disk:3", "-o", "out/")
    assert run.stdout.count("finished earlier") == 2
    assert "1 of 3 files are doubtful" in run.stderr


def test_strict_writes_only_what_holds(eahr, folder):
    run = eahr("deblur", "in", "--psf", "disk:3", "-o", "out/", "--strict", "--json", code=1)
    assert sorted(os.listdir("out")) == ["b.png", "c.png"]
    first = json.loads(run.stdout.splitlines()[0])
    assert (first["status"], "--strict" in first["error"], bool(first["checks"])) == ("failed", True, True)
    eahr("deblur", "in/b.png", "--psf", "disk:3", "--strict")


def test_strict_leaves_the_file_that_force_would_replace(eahr, folder):
    before = Path("in/a.png").read_bytes()
    eahr("deblur", "in/a.png", "--psf", "disk:3", "-o", "in/a.png", "--force", "--strict", code=1)
    assert Path("in/a.png").read_bytes() == before


def test_a_strict_streamed_job_keeps_its_work_and_its_verdict(eahr, offer):
    calls = []

    def shifted(observation):
        calls.append(1)
        return np.roll(observation.image, 5, axis=1)

    offer("eahr_presets", {"shifted": lambda: shifted})
    zarr.create_array("a.zarr", data=np.tile(GOOD, (2, 2)))
    command = ["deblur", "a.zarr", "--psf", "disk:3", "-o", "b.zarr", "--max-memory", "8MB", "--json"]
    eahr(*command, "--strict", "--sigma", "0.3", code=1)  # which is seen before any tile
    assert os.listdir() == ["a.zarr"]
    first = eahr(*command, "--preset", "shifted", "--strict", code=1)
    assert (Path("b.zarr").exists(), len(calls) > 1) == (False, True)
    calls.clear()
    second = eahr(*command, "--preset", "shifted")
    assert (Path("b.zarr").exists(), calls) == (True, [])
    assert json.loads(first.stdout)["checks"] == json.loads(second.stdout)["checks"]
    assert "the result misses" in second.stderr


def test_the_figure_marks_where_a_check_failed(eahr):
    np.save("a.npy", CAPTIONED)
    marks = []
    for flags in ([], ["--no-defects", "--sigma", "0.004"]):
        eahr("deblur", "a.npy", "--psf", "disk:3", "--figure", "f.png", "--force", *flags)
        marks.append((np.asarray(Image.open("f.png"))[..., :3] == (0xD6, 0x27, 0x28)).all(axis=-1))
    assert not marks[0].any()
    assert marks[1][350:520, 650:950].any()  # the lower left of the result
    assert not marks[1][150:, 1100:].any()


def test_verbose_gives_each_check_and_progress_forces_the_bar(eahr, folder):
    run = eahr("deblur", "in/b.png", "--psf", "disk:3", "--verbose", "--progress")
    assert "check of overshoot: held (" in run.stdout
    assert "b.png" in run.stderr


def test_the_figure_of_a_series_shows_the_frame_that_failed(eahr):
    np.save("a.npy", np.stack([GOOD, BAD, GOOD, GOOD, GOOD]))
    eahr("deblur", "a.npy", "--psf", "disk:3", "--figure", "f.png")
    assert (np.asarray(Image.open("f.png"))[200:, :, :3] == (0xD6, 0x27, 0x28)).all(axis=-1).any()


def test_a_signal_has_a_figure_too(eahr):
    np.save("psf.npy", psf := np.hanning(9) / 4)
    np.save("a.npy", scenes.blurred(np.tile(SHARP[70], 5), psf, 0.1))
    run = eahr("deblur", "a.npy", "--psf", "psf.npy", "--sigma", "0.01", "--figure", "f.png", "--json")
    assert json.loads(run.stdout)["checks"]["noise"]["regions"] == [[[0, 855]]]
    assert Path("f.png").exists()
