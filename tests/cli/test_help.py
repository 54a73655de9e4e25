import re
import subprocess
import sys

import pytest


@pytest.mark.parametrize("command", ["deblur", "demo", "plugins", "degrade", "compare", "bench"])
def test_help_is_grouped_and_plain(eahr, command):
    page = eahr(command, "--help").stdout
    assert not re.search(r"<\w|\{", page)
    assert re.search(r"Other:\n +--help .*\n\nExamples:\n(  eahr .*\n){3}$", page)


def test_the_five_flags_that_most_need_come_first(eahr):
    first = eahr("deblur", "--help").stdout.split("Main options:")[1].split("The blur:")[0]
    assert re.findall(r"^  (?:-o, )?(--\w+)", first, re.MULTILINE) == [
        "--psf",
        "--output",
        "--strength",
        "--grain",
        "--preset",
    ]


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "eahr_ops", "deblur", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "typer" in done.stderr
    assert not re.search(r"numpy|scipy|numba|pylops", done.stderr)
