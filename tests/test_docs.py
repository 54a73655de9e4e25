"""The examples in the README, the docs and the docstrings run."""

import doctest
import importlib
import inspect
import itertools
import json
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
import tifffile
import zarr
from astropy.io import fits
from PIL import Image
from scipy import ndimage

import eahr_ops as eo
from eahr_ops.io import files, psf_files

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


def steepest(image):
    return np.abs(np.diff(np.asarray(image, float), axis=1)).max()


def commands(page):
    lines = [line for block in blocks(page, "sh") for line in block.splitlines() if line.startswith("eahr ")]
    return [] if page.stem == "tutorial" else lines


def each(pages):
    """A test for each page. Only the README's is among the quick ones."""
    return [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.stem != "README")) for page in pages
    ]


@pytest.mark.parametrize("page", each(page for page in PAGES if blocks(page, "python")))
def test_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, calls, deblur = {"__name__": "__main__"}, [], eo.deblur

    def recorded(image, *arguments, **options):
        calls.append((image, deblur(image, *arguments, **options)))
        return calls[-1][1]

    monkeypatch.setattr(eo, "deblur", recorded)
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    assert len(calls) >= "".join(blocks(page, "python")).count("eo.deblur(")
    for image, result in calls:
        assert steepest(result.image) > 1.1 * steepest(eo.read(image) if isinstance(image, str) else image)


@pytest.mark.parametrize("page", each(page for page in PAGES if commands(page)))
def test_command_examples(page, eahr):
    run_examples(commands(page), eahr)


@pytest.mark.slow
def test_the_examples_in_the_help_run(eahr):
    pages = [
        eahr(name, "--help").stdout for name in ("degrade", "deblur", "compare", "bench", "plugins", "psf")
    ]
    examples = [page.partition("Examples:\n")[2].splitlines() for page in pages]
    assert [len(lines) for lines in examples] == [3] * 6
    run_examples([line.partition("|")[0] for lines in examples for line in lines], eahr)


def run_examples(lines, eahr):
    Path("photos").mkdir()
    for name in ("photo.png", "photos/one.jpg"):
        Image.fromarray(scenes.as_bytes(scenes.colour())).save(name)
    Image.fromarray(scenes.as_bytes(scenes.blurred(scenes.gray(120, 130)))).save("shaken.png")
    soft = scenes.blurred(scenes.gray(), eo.psf.gaussian(7, 1))
    Image.fromarray(scenes.as_bytes(soft)).save("portrait.png")
    zarr.create_array("slide.zarr", data=scenes.gray())
    beads = np.zeros((16, 60, 60))
    beads[8, 10::20, 10::20] = 1e5
    tifffile.imwrite(
        "beads.tif", np.random.default_rng(0).poisson(ndimage.gaussian_filter(beads, 1.2) + 10).astype("u2")
    )
    fits.writeto("field.fits", tifffile.imread("beads.tif")[8].astype("f4"))
    for number, plane in enumerate(tifffile.imread("beads.tif")):
        eo.write(f"planes/z{number}.tif", plane)
    for line in lines:
        Path("psf.tif").unlink(missing_ok=True)  # two examples write it
        words = shlex.split(line)[1:]
        if words[0] == "deblur" and words[1].startswith("photo") and "--psf" in words:  # it gets that blur
            photo = scenes.blurred(scenes.colour(), psf_files.from_text(words[words.index("--psf") + 1]))
            for name in ("photo.png", "photos/one.jpg"):
                Image.fromarray(scenes.as_bytes(photo)).save(name)
        said = eahr(*words).stdout
        for flag, value in itertools.pairwise(words):
            if flag in ("-o", "--figure", "--save-psf"):
                assert Path(value).exists(), line
        if words[0] == "deblur":
            records = map(json.loads, said.splitlines()) if "--json" in words else []
            pairs = [(one["input"], one["output"]) for one in records] or re.findall(
                r"^(\S+).* -> (\S+)", said, re.MULTILINE
            )
            assert pairs, line
            for pair in pairs:
                names = ("beads.tif", pair[1]) if "--stack" in words else pair
                before, after = (files.read(Path(name))[0].pixels[...] for name in names)
                assert before.shape == after.shape and steepest(after) > 1.1 * steepest(before), line


@pytest.mark.parametrize(
    "module",
    [
        "psf.shapes",
        "psf.microscope",
        "psf.fields",
        "psf.resampling",
        "metrics",
        "_api",
        "operators.unknowns",
    ],
)
def test_docstring_examples(module):
    outcome = doctest.testmod(importlib.import_module(f"eahr_ops.{module}"))
    assert outcome.attempted and not outcome.failed


@pytest.mark.slow
def test_the_tutorial_makes_a_plugin_that_gives_a_better_picture(tmp_path):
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
    sharp, default, mine = (
        np.asarray(Image.open(tmp_path / "my-edges" / f"{name}.png")) for name in ("horse", "default", "mine")
    )
    assert eo.metrics.psnr(sharp, mine) > eo.metrics.psnr(sharp, default) + 2


@pytest.mark.slow
def test_the_format_in_the_docs_works_from_outside_the_checkout(tmp_path):
    source = blocks(ROOT / "docs" / "plugins.md", "python")[-1]
    assert len(source.splitlines()) <= 30
    (tmp_path / "eahr_pfm.py").write_text(source)
    (record := tmp_path / "eahr_pfm-1.dist-info").mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: eahr-pfm\nVersion: 1\n")
    (record / "entry_points.txt").write_text("[eahr_ops]\npfm = eahr_pfm\n")
    exec(source, names := {})
    eo.testing.check_format(pfm := names["Pfm"]())
    blurred = scenes.blurred(scenes.gray(), eo.psf.disk(2))
    pfm.write(tmp_path / "a.pfm", [eo.Page(blurred)])
    subprocess.run(
        [sys.executable, "-m", "eahr_ops", "deblur", "a.pfm", "--psf", "disk:2"], cwd=tmp_path, check=True
    )
    restored = pfm.read(tmp_path / "a-deblurred.pfm")[0].pixels
    assert scenes.psnr(scenes.gray(), restored) > scenes.psnr(scenes.gray(), blurred) + 2


@pytest.mark.parametrize(
    "module", [eo, eo.psf, eo.metrics, eo.denoise, eo.testing], ids=lambda one: one.__name__
)
def test_public_functions_explain_each_parameter_and_what_they_return(module):
    functions = [one for name in module.__all__ if inspect.isfunction(one := getattr(module, name))]
    assert functions
    for function in functions:
        text = inspect.getdoc(function)
        named = re.findall(
            r"\w+", " ".join(re.findall(r"^\S.*$", text.partition("Parameters\n---")[2], re.MULTILINE))
        )
        assert set(inspect.signature(function).parameters) <= set(named), function.__name__
        if function in (eo.warn, eo.require_positive):  # which return nothing
            continue
        assert re.search(r"^(Returns|Yields)\n---", text, re.MULTILINE), function.__name__
