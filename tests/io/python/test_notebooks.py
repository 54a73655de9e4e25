"""What a notebook shows, and the example notebooks in a real kernel."""

import base64
import io
import pickle
import re
from pathlib import Path

import nbformat
import numpy as np
import pytest
import scenes
from nbclient import NotebookClient
from PIL import Image

import eahr_ops as eo

NOTEBOOKS = Path(__file__).parents[3] / "docs" / "notebooks"
BLURRED = scenes.blurred(scenes.gray())


def picture(html):
    return np.asarray(
        Image.open(io.BytesIO(base64.b64decode(re.search(r'base64,([^"]+)', html)[1]))).convert("L")
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("default", ["found psf=&#x27;motion:36", "Failed checks", '"strength":0.5']),
        ("detector", ['<td style="text-align: left">held', "mine:width=2"]),
        ("model", ["nabla", "converged"]),
    ],
)
def test_an_example_notebook_runs(name, words, tmp_path):
    notebook = nbformat.read(NOTEBOOKS / f"{name}.ipynb", 4)
    NotebookClient(notebook, timeout=240, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [one for cell in notebook.cells for one in cell.get("outputs", [])]
    shown = "".join(one.get("text", "") + "".join(one.get("data", {}).values()) for one in outputs)
    assert [word for word in words if word not in shown] == []
    assert "Warning" not in shown and "<img" in shown and not list(tmp_path.iterdir())


def test_a_result_shows_the_input_as_it_was_and_the_result_beside_it():
    image = BLURRED.copy()
    result = eo.deblur(image, scenes.PSF)
    html = result._repr_html_()
    image[:] = 0
    assert pickle.loads(pickle.dumps(result))._repr_html_() == result._repr_html_() == html
    assert all(f">{name}<" in html for name in (*result.decisions, *result.checks)) and "Failed" not in html
    shown = picture(html)[60:-30].astype(float)
    before, after = (np.abs(np.diff(shown[:, start : start + 250])) for start in (70, 460))
    assert np.quantile(after, 0.999) > 1.3 * np.quantile(before, 0.999) > 0


def test_a_failed_check_is_shown_in_its_frame():
    frames = np.stack([scenes.gray(), *[scenes.blurred(scenes.gray(), eo.psf.disk(4))] * 4])
    with pytest.warns(UserWarning):
        result = eo.deblur(frames, "disk:4", preset="tv")
    assert "Failed checks" in result._repr_html_() and result._excerpt.where == " [0, :, :]"


@pytest.mark.parametrize(
    ("image", "psf"),
    [
        (BLURRED[9], [1, 2, 1]),
        (np.dstack([scenes.colour(), np.ones((61, 75))]), "disk:1"),
        (np.stack([BLURRED[:20, :22]] * 6), "gaussian:3,1,1,1"),
        (np.ma.masked_greater(BLURRED, 0.5), scenes.PSF),
        (np.zeros((9, 9), bool), "disk:1"),
    ],
    ids=["signal", "alpha", "volume", "masked", "empty"],
)
def test_any_result_can_be_shown(image, psf):
    with eo.collected_warnings():
        assert np.ptp(picture(eo.deblur(image, psf, preset="harmonic")._repr_html_())) == 255


def test_a_plugins_words_stay_text():
    class Loud(eo.Preset):
        def choose(self, calibration):
            return {"preset": eo.Decision("tv", "<script>$x$")}

    html = eo.deblur(BLURRED, scenes.PSF, preset=Loud)._repr_html_()
    assert "&lt;script&gt;" in html and "<script" not in html and "$x$" not in html
