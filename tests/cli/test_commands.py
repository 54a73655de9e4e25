import csv
import json
import os
import re
from pathlib import Path

import numpy as np
import pytest
import scenes
from PIL import Image

import eahr_ops as eo
from eahr_ops.io import files


def save(name, image=None):
    Path(name).parent.mkdir(exist_ok=True)
    Image.fromarray(scenes.as_bytes(scenes.gray() if image is None else image)).save(name)


def test_degrade_deblur_compare(eahr):
    save("sharp.png", scenes.colour())
    for name in ("blurred.png", "again.png"):
        eahr("degrade", "sharp.png", "--psf", "motion:9,30", "--sigma", 2, "--boundary", "mirror", "-o", name)
    assert Path("blurred.png").read_bytes() == Path("again.png").read_bytes()
    report = eahr(
        "deblur", "blurred.png", "--psf", "motion:9,30", "--json", "--figure", "f.png", "--save-psf", "k.csv"
    )
    record = json.loads(report.stdout)
    assert (record["status"], record["boundary"], record["output"]) == (
        "converged",
        "unknown",
        "blurred-deblurred.png",
    )
    assert record["sigma"] == pytest.approx(2, rel=0.2)
    np.testing.assert_allclose(eo.psf.load("k.csv"), eo.psf.motion(9, 30))
    with Image.open("f.png") as figure:
        assert figure.width > 1000
    lines = eahr("compare", "sharp.png", "blurred.png", record["output"], "--json").stdout.splitlines()
    before, after = (json.loads(line)["psnr"] for line in lines)
    assert after > before + 3


def test_demo(eahr):
    before, after = map(float, re.findall(r"([\d.]+) dB", eahr("demo").stdout))
    assert after > before + 6
    assert "eahr-demo-2.png" in eahr("demo", "--preset", "harmonic").stdout


def test_plugins_shows_package_options_and_summary(eahr):
    assert re.search(r"gradient +\(eahr-ops\) The paper's detector.*\n.*width=2.0", eahr("plugins").stdout)
    assert "best" in {entry["name"] for entry in json.loads(eahr("plugins", "--json").stdout)}


def test_nothing_is_replaced_without_force(eahr):
    save("a.png")
    Path("b.png").write_text("precious")
    assert "--force" in eahr("deblur", "a.png", "--psf", "disk:2", "-o", "b.png", code=1).stderr
    assert "--force" in eahr("deblur", "a.png", "--psf", "disk:2", "--figure", "b.png", code=1).stderr
    assert Path("b.png").read_text() == "precious"
    eahr("deblur", "a.png", "--psf", "disk:2", "-o", "b.png", "--force")
    assert files.read(Path("b.png"))[0].pixels.shape == (75, 93)


def test_an_interrupted_write_leaves_the_old_file(eahr, monkeypatch):
    def interrupted(hidden, kind, pages):
        hidden.write_text("half")
        raise KeyboardInterrupt

    save("a.png")
    Path("b.png").write_text("precious")
    monkeypatch.setattr(files, "write", interrupted)
    eahr("deblur", "a.png", "--psf", "disk:2", "-o", "b.png", "--force", code=130)
    assert (sorted(os.listdir()), Path("b.png").read_text()) == (["a.png", "b.png"], "precious")


def test_a_batch_goes_on_past_a_bad_file(eahr):
    for name in ("in/a.png", "in/[red]c.bmp"):
        save(name)
    Path("in/b.png").write_text("not a picture")
    Path("in/notes.md").write_text("not an image")
    result = eahr("deblur", "in", "missing.png", "--psf", "disk:2", "-o", "out/", code=1)
    assert all(name in result.stderr for name in ("b.png", "missing.png", "2 of 4"))
    assert "[red]c.bmp" in result.stdout
    assert sorted(os.listdir("out")) == ["[red]c.bmp", "a.png"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["x/a.png", "y/a.png", "-o", "out/"], "would both be written"),
        (["x/a.png", "y/a.png", "-o", "out.png"], "cannot share"),
        (["x/a.png", "-o", "out.xyz"], "cannot tell a format"),
        (["x/a.png", "-o", "y/a.png/b.png"], "cannot write"),
        (["x/a.png", "--psf", "gausian:9,5"], "Did you mean 'gaussian'"),
        (["x/a.png", "--psf", "gaussian:9"], "gaussian:SIZE,STD"),
        (["x/a.png", "--psf", "disk:-1"], "radius"),
        (["x/a.png", "--psf", "disk:200"], "larger than the image"),
        (["x/a.png", "--psf", "nowhere.csv"], "nowhere.csv"),
        (["x/a.png", "--preset", "bets"], "Did you mean 'best'"),
        (["x/a.png", "--bounds", "low"], "--bounds"),
        (["x/a.png", "--max-memory", "1kB"], "--max-memory"),
        (["x/a.png", "--depth", "7"], "--depth"),
    ],
)
def test_mistakes_get_one_line_and_no_output(eahr, arguments, message):
    save("x/a.png")
    save("y/a.png")
    usual = [] if "--psf" in arguments else ["--psf", "disk:2"]
    lines = eahr("deblur", *usual, *arguments, code=1).stderr.splitlines()
    assert len(lines) == 1
    assert message in lines[0]
    assert sorted(map(str, Path().rglob("*"))) == ["x", "x/a.png", "y", "y/a.png"]


def test_bench_scores_every_combination_and_keeps_names_as_text(eahr):
    save("set/=1+$a_$.png")
    save("set/colour.png", scenes.colour())
    methods = ["--preset", "eahr", "--preset", "tv", "--weight-rule", "prose", "--weight-rule", "constant"]
    shown = eahr(
        "bench", "set", "--psf", "disk:2", "--sigma", 2, "--sigma", 9, "--boundary", "unknown", *methods
    )
    assert "eahr + prose" in shown.stdout
    with open("eahr-bench/results.csv") as file:
        rows = list(csv.DictReader(file))
    assert [row["method"] for row in rows] == ["degraded", "eahr + prose", "eahr + constant", "tv"] * 4
    assert rows[0]["image"] == "'=1+$a_$.png"
    assert float(rows[1]["psnr"]) > float(rows[0]["psnr"]) + 2
    assert Path("eahr-bench/sheet.png").stat().st_size > 10000


def test_bench_shows_a_detector_between_two_marks(eahr):
    Image.fromarray(scenes.as_bytes(scenes.gray(101, 122))).save("photo.png")
    eahr(
        "bench",
        "photo.png",
        "--psf",
        "disk:3",
        "--preset",
        "directed",
        "--preset",
        "eahr",
        "--edge-detector",
        "nonlocal",
    )
    with open("eahr-bench/results.csv", encoding="utf-8") as file:
        scores = {row["method"]: float(row["psnr"]) for row in csv.DictReader(file)}
    none, own, true = (scores[f"directed + {name}"] for name in ("(no edges)", "nonlocal", "(true edges)"))
    assert none < own < true - 0.5
    assert scores["eahr + (true edges)"] == pytest.approx(scores["eahr + (no edges)"], abs=0.3)
    assert Image.open("eahr-bench/edges.png").width == 7 * 240
