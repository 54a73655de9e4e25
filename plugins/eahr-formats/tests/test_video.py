import av
import numpy as np
import pytest
from eahr_formats import video
from scipy import ndimage
from skimage import data
from typer.testing import CliRunner

import eahr_ops as eo
from eahr_ops.cli import app

SCENE = ndimage.gaussian_filter(data.astronaut()[60:160, 150:320], (1.2, 1.2, 0))


def frame(number):
    return np.ascontiguousarray(SCENE[:64, number : number + 96])


def filmed(path, codec="libx264", turn=0):
    with av.open(str(path), "w") as file:
        stream = file.add_stream(codec, 25, {"g": "10", "bf": "2", "crf": "12"}, width=96, height=64)
        stream.bit_rate = 2_000_000
        if turn:
            stream.set_display_rotation(turn)
        for number in range(45):
            file.mux(stream.encode(av.VideoFrame.from_ndarray(frame(number))))
        file.mux(stream.encode())
    return path


@pytest.mark.parametrize(("name", "codec"), [("a.mp4", "libx264"), ("a.mov", "mpeg4"), ("a.avi", "mpeg4")])
def test_frames_come_in_any_order(tmp_path, name, codec):
    page = eo.read(filmed(tmp_path / name, codec))
    assert (page.shape, page.axes, page.interval) == ((45, 64, 96, 3), "TYXS", pytest.approx(0.04))
    for number in (44, 3, 4, 29, 30, 19, 0, 43, 44):
        errors = [np.abs(page[number] - 1.0 * frame(other)).mean() for other in range(45)]
        assert np.argmin(errors) == number


@pytest.mark.skipif(not hasattr(av.VideoStream, "set_display_rotation"), reason="this PyAV cannot write one")
def test_it_is_turned_as_the_file_states(tmp_path):
    assert np.abs(eo.read(filmed(tmp_path / "a.mp4", turn=90))[0] - 1.0 * np.rot90(frame(0))).mean() < 4


def test_the_command_merges_the_frames_that_it_is_told_and_converts_no_others(tmp_path, monkeypatch):
    upright, times = video._upright, set()
    monkeypatch.setattr(video, "_upright", lambda one: times.add(round(25 * one.time)) or upright(one))
    words = [
        "deblur",
        str(filmed(tmp_path / "a.mp4")),
        "--psf",
        "gaussian:9,1.2",
        "--merge",
        "--frames",
        "33:38",
    ]
    assert CliRunner().invoke(app, words).exit_code == 0
    sharp = data.astronaut()[60:124, 183:279]
    assert np.std(eo.read(tmp_path / "a-deblurred.tif")[...] - 1.0 * sharp) < np.std(frame(33) - 1.0 * sharp)
    assert times <= {0, *range(30, 38)}
    assert ".tif" in CliRunner().invoke(app, [*words, "-o", str(tmp_path / "b.mp4")]).stderr


def test_a_damaged_file_is_named(tmp_path):
    (tmp_path / "b.mp4").write_bytes(filmed(tmp_path / "a.mp4").read_bytes()[:2000])
    with pytest.raises(ValueError, match=r"cannot read.*b\.mp4"):
        eo.read(tmp_path / "b.mp4")
