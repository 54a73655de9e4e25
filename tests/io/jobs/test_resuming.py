"""Streamed jobs and batches: killed, interrupted, resumed, and on a cluster."""

import hashlib
import json
import os
import re
import shlex
import signal
import subprocess
import sys
import threading
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import scenes
import tifffile
import zarr
from distributed import LocalCluster
from PIL import Image

from eahr_ops.io.tiff import reader
from eahr_ops.pipeline import find_psf
from eahr_ops.psf.spots import Average

IMAGE = scenes.as_bytes(scenes.blurred(scenes.gray(400, 310), np.ones((3, 3)) / 9))
OPTIONS = ["--psf", "average:3", "--max-memory", "8MB", "--workers", "1"]
# What the journal of release 0.1.0 holds.
FIRST_SETTINGS = """release preset preprocessor edge_detector weight_rule noise strength bounds spacing
sigma boundary data_range psf_size psf_estimator channel_axis linear depth max_memory psf mask input tiles"""

# An installed plugin that logs each call, and signals its own process at a chosen one.
PLUGIN = """
import os, time, eahr_ops
def logged(image, sigma):
    with open(os.environ["CALL_LOG"], "a") as log:
        print(os.getpid(), file=log)
    if len(open(os.environ["CALL_LOG"]).readlines()) == int(os.environ.get("SIGNAL_AT", 0)):
        os.kill(os.getpid(), int(os.environ["SIGNAL"]))
        time.sleep(30)
    return image * 0.99
@eahr_ops.hookimpl
def eahr_preprocessors():
    return {"logged": lambda: logged}
"""


@pytest.fixture
def process(tmp_path, monkeypatch):
    """Runs `eahr deblur` as a process with the plugin, and returns it with the plugin's callers."""
    monkeypatch.chdir(tmp_path)
    (info := tmp_path / "site" / "logged-1.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Name: logged\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[eahr_ops]\nlogged = logged\n")
    (info.parent / "logged.py").write_text(PLUGIN)
    monkeypatch.setenv("PYTHONPATH", str(info.parent))
    monkeypatch.syspath_prepend(info.parent)
    monkeypatch.setenv("CALL_LOG", str(log := tmp_path / "calls"))

    def run(*arguments, signal_at=0, number=signal.SIGKILL):
        log.write_text("")
        command = [
            sys.executable,
            "-m",
            "eahr_ops",
            "deblur",
            *arguments,
            *OPTIONS,
            "--preprocessor",
            "logged",
        ]
        environment = {**os.environ, "SIGNAL_AT": str(signal_at), "SIGNAL": str(int(number))}
        heed_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a background shell ignores it
        done = subprocess.run(
            command, preexec_fn=heed_ctrl_c, env=environment, capture_output=True, text=True, timeout=200
        )
        assert "Traceback" not in done.stderr
        return done, log.read_text().split()

    return run


@pytest.mark.slow
def test_a_killed_zarr_job_resumes_and_equals_an_unbroken_one(process):
    zarr.create_array("a.zarr", data=IMAGE, chunks=(100, 100), attributes={"stain": "H&E"})
    _, calls = process("a.zarr", "-o", "whole.zarr")
    assert process("a.zarr", "-o", "b.zarr", signal_at=4)[0].returncode == -signal.SIGKILL
    assert not Path("b.zarr").exists()
    with pytest.raises(FileNotFoundError):
        zarr.open("b.zarr.partial", mode="r")
    refused, _ = process("a.zarr", "-o", "b.zarr", "--strength", "2")
    assert (refused.returncode, "other settings (strength)" in refused.stderr) == (1, True)
    assert len(process("a.zarr", "-o", "b.zarr")[1]) == len(calls) - 3
    np.testing.assert_array_equal(zarr.open("b.zarr")[:], zarr.open("whole.zarr")[:])
    assert zarr.open("b.zarr").attrs["stain"] == "H&E"
    assert not Path("b.zarr.partial").exists()


@pytest.mark.parametrize("word", ["auto", "stars"])
def test_a_job_resumes_in_its_own_tiles_when_the_found_psf_has_another_size(eahr, offer, monkeypatch, word):
    sizes, calls = [3], []
    monkeypatch.setattr(
        find_psf, "from_own_points", lambda *_: [Average(np.ones((sizes[0], sizes[0])), 9, 0, False)]
    )

    def fragile(image, sigma):
        calls.append(image.shape)
        if len(calls) == 3:
            raise ValueError("power cut")
        return image

    offer("eahr_psf_estimators", {"box": lambda: lambda image, size: np.ones((sizes[0], sizes[0]))}, "a")
    offer("eahr_preprocessors", {"fragile": lambda: fragile}, "b")
    zarr.create_array("a.zarr", data=IMAGE)
    command = ["deblur", "a.zarr", "-o", "b.zarr", "--psf", word, *OPTIONS[2:], "--preprocessor", "fragile"]
    command += ["--psf-estimator", "box"] if word == "auto" else []
    eahr(*command, code=1)
    begun, sizes[0] = zarr.open("b.zarr.partial/pixels").chunks, 25
    eahr(*command)
    assert zarr.open("b.zarr").chunks == begun != IMAGE.shape


@pytest.mark.slow
def test_a_job_that_the_first_release_left_resumes(process):
    zarr.create_array("a.zarr", data=IMAGE, chunks=(100, 100))
    _, calls = process("a.zarr", "-o", "whole.zarr")
    process("a.zarr", "-o", "b.zarr", signal_at=4)
    journal = Path("b.zarr.partial/journal.jsonl")
    header, *pieces = journal.read_text().splitlines()
    now = json.loads(header)["settings"]
    settings = {name: now[name] for name in FIRST_SETTINGS.split()} | {"release": "0.1.0", "linear": False}
    pieces = [re.sub(r', "(defective|overlay)_pixels": [\d.]+', "", piece) for piece in pieces]
    journal.write_text("\n".join([json.dumps({"version": 1, "settings": settings}), *pieces]))
    resumed, later_calls = process("a.zarr", "-o", "b.zarr")
    assert (len(later_calls), "release 0.1.0 began" in resumed.stderr) == (len(calls) - 3, True)
    np.testing.assert_array_equal(zarr.open("b.zarr")[:], zarr.open("whole.zarr")[:])


@pytest.mark.slow
def test_an_interrupted_batch_leaves_whole_files_and_resumes(process):
    Path("in").mkdir()
    for number in range(4):
        np.save(f"in/{number}.npy", IMAGE[number * 50 :][:50, :60])
    assert process("in", "-o", "out/", signal_at=3, number=signal.SIGINT)[0].returncode == 130
    assert sorted(os.listdir("out")) == [".eahr-batch.jsonl", "0.npy", "1.npy"]
    assert "other settings" in process("in", "-o", "out/", "--sigma", "3")[0].stderr
    resumed, calls = process("in", "-o", "out/")
    assert (resumed.returncode, len(calls)) == (0, 2)
    assert sorted(os.listdir("out")) == sorted(os.listdir("in"))


def test_a_batch_that_knew_only_the_first_page_of_its_mask_resumes(eahr):
    def save_mask(row):
        (masks := np.zeros((2, 50, 60), np.uint8))[[0, 1], [5, row], 7] = 1
        first, second = map(Image.fromarray, masks)
        first.save("mask.tif", save_all=True, append_images=[second])
        return masks

    masks = save_mask(9)
    for name in "ab":
        np.save(f"{name}.npy", np.stack([IMAGE[:50, :60], IMAGE[50:100, :60]]))
    Path("c.npy").write_text("damaged, so that the batch stays unfinished")
    command = shlex.split("deblur a.npy b.npy c.npy -o ./ --force --psf average:3 --mask mask.tif")
    eahr(*command, code=1)
    journal, finished = Path(".eahr-batch.jsonl"), np.load("a.npy")
    header, *pieces = map(json.loads, journal.read_text().splitlines())
    assert header["settings"]["mask"] == [[50, 60], hashlib.sha256(masks[0].tobytes()).hexdigest()[:20]]

    save_mask(20)
    assert "other settings (mask_pages)" in eahr(*command, code=1).stderr
    del header["settings"]["mask_pages"]
    journal.write_text("\n".join(map(json.dumps, [header, *pieces])))
    assert eahr(*command, code=1).stdout.count("finished earlier") == 2
    np.testing.assert_array_equal(np.load("a.npy"), finished)


@pytest.mark.slow
def test_a_resumed_batch_restores_a_changed_input_again(process):
    Path("in").mkdir()
    for number in range(3):
        np.save(f"in/{number}.npy", IMAGE[number * 50 :][:50, :60])
    process("in", "-o", "out/", "--force", signal_at=3, number=signal.SIGINT)
    np.save("in/0.npy", IMAGE[:40, :70])
    assert len(process("in", "-o", "out/", "--force")[1]) == 2
    assert np.load("out/0.npy").shape == (40, 70)


@pytest.mark.slow
def test_a_cluster_equals_local_threads_though_a_worker_dies(process):
    np.save("a.npy", IMAGE)
    np.save("small.npy", IMAGE[:50, :60])
    process("a.npy", "small.npy", "-o", "local/")
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster:
        workers, killed = {str(nanny.pid) for nanny in cluster.workers.values()}, []

        def kill_one():
            deadline = time.monotonic() + 150
            while len(calls := Path("calls").read_text().split()) < 3 and time.monotonic() < deadline:
                time.sleep(0.005)
            if calls and calls[-1] in workers:
                os.kill(int(calls[-1]), signal.SIGKILL)
                killed.append(len(calls))

        Path("calls").write_text("")
        (killer := threading.Thread(target=kill_one)).start()
        done, calls = process("a.npy", "small.npy", "-o", "remote/", "--scheduler", cluster.scheduler_address)
        killer.join()
    assert done.returncode == 0, done.stderr
    assert killed[0] < len(calls)
    for name in ("a.npy", "small.npy"):
        np.testing.assert_array_equal(np.load(f"remote/{name}"), np.load(f"local/{name}"))


def test_a_tiled_tiff_streams_to_the_same_result(eahr, monkeypatch):
    image = np.dstack([IMAGE, IMAGE[::-1], IMAGE[:, ::-1]])
    tifffile.imwrite("a.tif", image, tile=(64, 64), bigtiff=True, compression="zlib")
    options = ["--psf", "average:3", "--max-memory", "14MB", "--preset", "tv"]
    eahr("deblur", "a.tif", "-o", "held.tif", *options)
    with monkeypatch.context() as patch:
        patch.setattr(reader, "_STREAMED_FROM", 1)
        patch.setattr(tifffile.TiffPageSeries, "asarray", None)  # so that it cannot be loaded whole
        report = eahr("deblur", "a.tif", "-o", "streamed.tif", "--json", "--figure", "figure.png", *options)
    assert json.loads(report.stdout)["settings"]["tiles"] > 1
    with tifffile.TiffFile("streamed.tif") as written:
        assert written.is_bigtiff and written.pages[0].is_tiled
        np.testing.assert_array_equal(written.asarray(), tifffile.imread("held.tif"))
    assert sorted(os.listdir()) == ["a.tif", "figure.png", "held.tif", "streamed.tif"]
