"""The parsers that we wrote give an answer or a plain error, whatever they are fed.

`--hypothesis-profile thorough` tries far more.
"""

import inspect
import json
import shutil
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
import scenes
from hypothesis import HealthCheck, example, given, settings, strategies as st
from refusals import plainly
from typer.testing import CliRunner

import eahr_ops as eo
from eahr_ops.cli import app, run_deblur
from eahr_ops.cli.deblur import deblur
from eahr_ops.hooks import options
from eahr_ops.hooks.registry import registry
from eahr_ops.hooks.shapes import NamedShape
from eahr_ops.io import psf_note, settings as settings_files, tables
from eahr_ops.io.jobs.batch import Batch
from eahr_ops.io.jobs.job import Job
from eahr_ops.io.jobs.journal import Journal, settings_in
from eahr_ops.io.jobs.staging import Staging
from eahr_ops.pipeline.options import make_options
from eahr_ops.psf.noted import Note

fuzzed = settings(
    max_examples=10 * settings().max_examples,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
FLAGS = {name: one.default for name, one in inspect.signature(deblur).parameters.items()}
ODD = [
    "nan",
    "inf",
    "-1",
    "0",
    "1e999",
    "1e-999",
    "9" * 400,
    "9" * 5000,
    "1j",
    "٣",
    "²",
    "\0",
    "[",
    "(" * 300,
    "-" * 9999 + "1",
]
ODD += [
    "{[]}",
    "{{}:1}",
    "[1,2]",
    "()",
    "''",
    "'a'",
    "b'a'",
    "None",
    "true",
    "...",
    "1_0",
    "0x10",
    "\\",
    "\ud800",
]
NUMBERS = st.sampled_from(["1", "2", "3", "0.5", "2.5", "9"]) | st.sampled_from(ODD)
SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | NUMBERS
JSON = st.recursive(
    SCALARS,
    lambda part: st.lists(part, max_size=4) | st.dictionaries(st.text(max_size=3), part, max_size=3),
    max_leaves=6,
)


def pieces(*words):
    return st.lists(st.sampled_from(words) | NUMBERS | st.text(max_size=2), max_size=14).map("".join)


@fuzzed
@given(
    pieces(*',;\t| \n\n\n\r"#%.-e', "1,5", "4.100").map(lambda text: text.encode("utf-8", "replace"))
    | st.binary()
)
@example(b"1" * 200_000)
def test_a_table(data):
    values = plainly(lambda: tables.parse(data))
    assert values is None or (values.ndim == 2 and values.size and values.dtype == float)


@fuzzed
@given(
    st.integers(2, 5).flatmap(
        lambda n: st.lists(st.lists(st.floats(1e-9, 0.99), min_size=n, max_size=n), min_size=2, max_size=5)
    ),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), (" ", "."), (", ", ".")]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["", "PSF in µm", "# 3 by 3"]),
)
def test_a_table_is_read_as_it_was_written(rows, marks, ending, encoding, title):
    lines = [marks[0].join(repr(value).replace(".", marks[1]) for value in row) for row in rows]
    assert tables.parse(ending.join([title, *lines]).encode(encoding)).tolist() == rows


@st.composite
def stage_texts(draw, kind):
    entry = draw(st.sampled_from([one for one in registry().entries(kind) if one.package == "eahr-ops"]))
    named = st.tuples(st.sampled_from([*entry.options, "x", ""]), NUMBERS).map("=".join)
    parts = draw(st.lists(named | NUMBERS if kind == "psf_shape" else named, max_size=4))
    return f"{entry.name}:{','.join(parts)}"


@fuzzed
@given(stage_texts("psf_shape") | pieces("disk", *":,= "))
def test_a_shape(text):
    psf = plainly(
        lambda: NamedShape.read(text, registry()).psf({"na": 1, "index": 1.3, "wavelength": 0.5, "dx": 0.2})
    )
    assert psf is None or psf.sum() == pytest.approx(1)


@fuzzed
@given(pieces("a", "b=", *":,= "))
def test_options(text):
    parsed = plainly(lambda: options.parse(text))
    assert parsed is None or all(key and key in text for key in parsed[1])


@fuzzed
@given(
    st.sampled_from(["preset", "edge_detector", "weight_rule", "preprocessor", "psf_estimator"]), st.data()
)
def test_a_stage_with_options(kind, data):
    text = data.draw(stage_texts(kind))
    recipe = plainly(lambda: make_options(**{kind: text}))
    assert recipe is None or text in (recipe.preset.name, *(one.name for one in recipe.named.values()))


@fuzzed
@given(
    st.dictionaries(st.sampled_from(settings_files.NAMES), JSON, max_size=2),
    st.dictionaries(
        st.sampled_from(["version", "release", "settings", "digests", "unrecorded"]), JSON, max_size=1
    ),
    st.integers(0, 1000),
)
def test_settings(tmp_path, stored, damage, length):
    text = json.dumps({"version": 1, "settings": {"psf": "disk:1", **stored}, **damage})
    (path := tmp_path / "s.json").write_text(text[:length] if length < 40 else text)
    context = SimpleNamespace(get_parameter_source=lambda name: None)

    def job():
        found = run_deblur._given(context, FLAGS | {"settings": path})
        return "psf" in found and Job(**run_deblur._parts(FLAGS | found), record=settings_files.Record(found))

    with eo.collected_warnings():
        made = plainly(job)
    assert not made or settings_files.parse(made.record.provenance(path, {}))["version"] == 1


LINES = st.fixed_dictionaries({}, optional=dict.fromkeys(["version", "settings", "piece", "value"], JSON))
HEADER = {"version": 1, "settings": {"release": eo.__version__, "psf": "disk:1"}}


@fuzzed
@given(
    st.just(HEADER) | LINES, st.lists(LINES.map(json.dumps) | pieces(*'{}[]":'), max_size=3), st.booleans()
)
@example(HEADER, ["[" * 100_000], False)
def test_a_journal(tmp_path, header, lines, force):
    text = "\n".join([json.dumps(header), *lines, '{"piece": "last", "value": {"a": 1}}'])
    (path := tmp_path / "journal.jsonl").write_text(text, "utf-8", "replace")
    assert isinstance(settings_in(path), dict)
    with eo.collected_warnings():
        journal = plainly(lambda: Journal(path, {"psf": "disk:1"}, force))
    assert header != HEADER or journal.finished["last"] == {"a": 1}


@st.composite
def damaged(draw, value):
    """With one part, at any depth, dropped or replaced."""
    if not (isinstance(value, dict | list) and value and draw(st.integers(0, 4))):
        return draw(JSON)
    key, copy = (
        draw(st.sampled_from(list(value) if isinstance(value, dict) else range(len(value)))),
        value.copy(),
    )
    if draw(st.integers(0, 4)):
        copy[key] = draw(damaged(value[key]))
    else:
        del copy[key]
    return copy


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["streamed", "batch"])
def test_a_job_with_a_damaged_journal_is_finished_rightly_or_refused(eahr, monkeypatch, kind):
    image = scenes.blurred(scenes.gray(30, 34), eo.psf.disk(1))
    for name in ("a", "b"):
        eo.write(f"in/{name}.npy", image)
    inputs, path = (["in/a.npy", "-o", "job/a.zarr"], "job/a.zarr.partial/journal.jsonl")
    if kind == "batch":
        inputs, path = ["in", "-o", "job/"], "job/.eahr-batch.jsonl"
    command = ["deblur", *inputs, "--psf", "disk:1", "--preset", "harmonic", "--sigma", "0.01", "--json"]
    with monkeypatch.context() as patch:
        for owner in (Staging, Batch):
            patch.setattr(owner, "finish", mock.Mock(side_effect=KeyboardInterrupt))
        eahr(*command, code=130)
    shutil.copytree("job", "begun")
    lines = list(map(json.loads, Path(path).read_text().splitlines()))
    expected = eo.deblur(image, "disk:1", preset="harmonic", sigma=0.01).image

    @settings(max_examples=2 * settings().max_examples)
    @given(st.integers(0, 3).flatmap(lambda at: st.tuples(st.just(min(at, 1)), damaged(lines[min(at, 1)]))))
    def resume(change):
        shutil.rmtree("job")
        shutil.copytree("begun", "job")
        Path(path).write_text(
            "\n".join(map(json.dumps, [*lines[: change[0]], change[1], *lines[change[0] + 1 :]]))
        )
        done = CliRunner().invoke(app, command)
        if done.exit_code:
            assert "--force" in done.stderr and "EAHR_DEBUG" not in done.stderr, done.stderr
        else:
            np.testing.assert_allclose(eo.read("job/a.npy" if kind == "batch" else "job/a.zarr"), expected)

    resume()


@fuzzed
@given(damaged(json.loads(psf_note.as_text(Note(True, None, (eo.psf.field(np.ones((1, 2, 3, 3))),))))))
def test_the_note_in_a_psf_file(tmp_path, told):
    (path := tmp_path / "psf.csv").write_text(f"1,1\n1,2\n# eahr-ops psf note {json.dumps(told)}\n")
    psf = plainly(lambda: eo.psf.load(path))
    assert psf is None or psf.tolist() == [[1, 1], [1, 2]]
