"""Nothing is lost: not to a full disk, a second run, --force, or a journal that promises too much."""

import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import scenes
import zarr
from PIL import Image

from eahr_ops.io import atomic, catalogue
from eahr_ops.io.jobs import staging
from eahr_ops.io.jobs.journal import stamp

IMAGE = scenes.as_bytes(scenes.blurred(scenes.gray(150, 170)))
QUICK = ["--psf", "disk:2", "--preset", "harmonic"]
SUFFIXES = [one.suffixes[0] for one in catalogue.formats() if one.is_writable]


def contents(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@contextmanager
def room_for(size):
    resource = pytest.importorskip("resource")
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_full_disk_leaves_the_original_whole(eahr, suffix):
    Image.fromarray(IMAGE).save("first.png")
    name = f"a{suffix}"
    eahr("deblur", "first.png", "-o", name, *QUICK)
    eahr("deblur", name, "-o", f"trial{suffix}", *QUICK)
    before = contents()
    size = max(len(data) for path, data in before.items() if path.parts[0].startswith("trial"))
    for room in (0, 100, size // 2, size - 20):
        with room_for(room):
            done = eahr("deblur", name, "-o", name, "--force", *QUICK, code=1)
        assert "large" in done.stderr or "written" in done.stderr
        shutil.rmtree(f"{name}.partial", ignore_errors=True)  # a streamed job would go on from it
        assert contents() == before


def test_a_writer_that_passes_over_a_short_write_is_caught(tmp_path):
    with room_for(1000), pytest.raises(ValueError, match="nothing was replaced"):  # noqa: SIM117
        with atomic.replacing(tmp_path / "a.abc", False) as hidden, hidden.open("wb", buffering=0) as file:
            file.write(bytes(2000))
    assert not os.listdir(tmp_path)


def test_an_output_has_one_writer(eahr):
    Image.fromarray(IMAGE).save("a.png")
    script = (
        "import filelock, sys\nwith filelock.FileLock('.b.png.lock'): print(flush=True); sys.stdin.read()"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as other:
        other.stdout.readline()
        assert "another run" in eahr("deblur", "a.png", "-o", "b.png", *QUICK, code=1).stderr
    eahr("deblur", "a.png", "-o", "b.png", *QUICK)
    assert sorted(os.listdir()) == ["a.png", "b.png"]


def test_force_replaces_only_what_we_would_have_written(eahr):
    zarr.save_array("a.zarr", IMAGE)
    zarr.save_group("group.zarr", labels=IMAGE)
    zarr.save_array("noted.zarr", IMAGE)
    Path("noted.zarr/notes.txt").write_text("mine")
    Path("busy.zarr.partial").mkdir()
    Path("busy.zarr.partial/thesis.tex").write_text("mine")
    before = contents()
    for name, word in (("group", "labels"), ("noted", "notes.txt"), ("busy", "in the way")):
        assert word in eahr("deblur", "a.zarr", "-o", f"{name}.zarr", "--force", *QUICK, code=1).stderr
    assert contents() == before


def test_a_repeated_batch_in_place_spares_the_finished_files(eahr):
    Path("photos").mkdir()
    Image.fromarray(IMAGE).save("photos/a.png")
    Path("photos/b.png").write_bytes(b"\x89PNG")
    command = ["deblur", "photos", "-o", "photos/", "--force", *QUICK]
    eahr(*command, code=1)
    Image.fromarray(IMAGE).save("photos/b.png")
    eahr(*command)
    assert sorted(os.listdir("photos")) == ["a.png", "b.png"]
    assert Path("photos/a.png").read_bytes() == Path("photos/b.png").read_bytes()


def test_a_folders_earlier_results_are_left_out(eahr):
    Path("photos").mkdir()
    for name in ("a", "a-deblurred", "lone-deblurred"):
        Image.fromarray(IMAGE).save(f"photos/{name}.png")
    assert "a-deblurred.png" in eahr("deblur", "photos", "-o", "out/", *QUICK).stderr
    assert sorted(os.listdir("out")) == ["a.png", "lone-deblurred.png"]


def test_a_journal_is_believed_only_as_far_as_its_pixels_exist(eahr, monkeypatch):
    zarr.save_array("a.zarr", np.tile(IMAGE, (2, 2)))
    command = ["deblur", "a.zarr", *QUICK, "--max-memory", "8MB", "-o"]
    eahr(*command, "whole.zarr")
    with monkeypatch.context() as patch:
        patch.setattr(staging.Staging, "finish", lambda *_: signal.raise_signal(signal.SIGINT))
        eahr(*command, "b.zarr", code=130)
    Path("b.zarr.partial/pixels/c/0/1").unlink()
    os.truncate("b.zarr.partial/pixels/c/1/0", 50)
    eahr(*command, "b.zarr")
    np.testing.assert_array_equal(zarr.open("b.zarr")[...], zarr.open("whole.zarr")[...])


def test_the_first_releases_streamed_job_is_finished_with_its_pieces_kept(eahr):
    zarr.save_array("a.zarr", np.tile(IMAGE, (2, 2)))
    header, piece = map(json.loads, Path(__file__).with_name("streamed-v1.jsonl").read_text().splitlines())
    header["settings"]["input"] = stamp(Path("a.zarr"))
    rows, columns = header["settings"]["tiles"]
    pixels = zarr.create_array("b.zarr.partial/pixels", shape=(300, 340), chunks=(rows, columns), dtype="u1")
    pixels[:rows, :columns] = 7
    Path("b.zarr.partial/journal.jsonl").write_text("\n".join(map(json.dumps, [header, piece])))
    done = eahr("deblur", "a.zarr", *QUICK, "--max-memory", "8MB", "-o", "b.zarr")
    assert done.stderr.count("began the job") == 1
    restored = zarr.open("b.zarr")[...]
    assert (restored[:rows, :columns] == 7).all()
    assert restored[rows:].mean() == pytest.approx(np.tile(IMAGE, (2, 2))[rows:].mean(), abs=1)
