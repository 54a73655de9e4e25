"""The examples in the README, the docs and the docstrings run."""

import doctest
import importlib
import os
import re
import shlex
import site
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scenes
import zarr
from PIL import Image

import eahr_ops as eo

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


def commands(page):
    lines = [line for block in blocks(page, "sh") for line in block.splitlines() if line.startswith("eahr ")]
    return [] if page.stem == "tutorial" else lines


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    assert names["eo"] is eo


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=lambda page: page.name)
def test_command_examples(page, eahr):
    run_examples(commands(page), eahr)


def test_the_examples_in_the_help_run(eahr):
    pages = [eahr(name, "--help").stdout for name in ("degrade", "deblur", "compare", "bench", "plugins")]
    examples = [page.partition("Examples:\n")[2].splitlines() for page in pages]
    assert [len(lines) for lines in examples] == [3] * 5
    run_examples([line.partition("|")[0] for lines in examples for line in lines], eahr)


def run_examples(lines, eahr):
    Path("photos").mkdir()
    for name in ("photo.png", "photos/one.jpg"):
        Image.fromarray(scenes.as_bytes(scenes.colour())).save(name)
    Image.fromarray(scenes.as_bytes(scenes.blurred(scenes.gray(120, 130)))).save("shaken.png")
    zarr.create_array("slide.zarr", data=scenes.gray())
    for line in lines:
        assert eahr(*shlex.split(line)[1:]).stdout


@pytest.mark.parametrize(
    "module", ["optics.shapes", "metrics", "pipeline.deblur", "pipeline.estimate_noise", "operators.unknowns"]
)
def test_docstring_examples(module):
    outcome = doctest.testmod(importlib.import_module(f"eahr_ops.{module}"))
    assert outcome.attempted and not outcome.failed


def test_the_tutorial_makes_a_plugin_that_changes_the_result(tmp_path):
    """In a venv of its own that sees this one's packages, so that nothing is downloaded."""
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv"], check=True)
    lines = [f"import site; site.addsitedir({folder!r})" for folder in site.getsitepackages()]
    (next(tmp_path.glob("venv/lib/*/site-packages")) / "outer.pth").write_text("\n".join(lines))
    (tmp_path / "checkout").mkdir()
    (tmp_path / "checkout" / "plugins").symlink_to(ROOT / "plugins")
    script = """
        pip() { python -m pip "$@" --no-build-isolation --no-deps --no-index; }
        pytest() { python -m pytest; }
        eahr() { python -m eahr_ops "$@"; }
    """ + "".join(blocks(ROOT / "docs" / "tutorial.md", "sh"))
    environment = {**os.environ, "PATH": f"{tmp_path / 'venv' / 'bin'}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        ["bash", "-ec", script], cwd=tmp_path / "checkout", env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert re.search(r"mine +\(my-edges\)", done.stdout)
    default, mine = (
        np.asarray(Image.open(tmp_path / "my-edges" / f"{name}.png")) for name in ("default", "mine")
    )
    assert np.mean(default != mine) > 0.01
