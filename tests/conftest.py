import signal

import pytest
from hypothesis import settings
from typer.testing import CliRunner

import eahr_ops as eo
from eahr_ops.cli import app

settings.register_profile("quick", max_examples=20, deadline=None, derandomize=True, database=None)
settings.register_profile("thorough", settings.get_profile("quick"), max_examples=400)
settings.load_profile("quick")
# A shell's background job ignores Ctrl-C, and some tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def eahr(tmp_path, monkeypatch):
    """Runs the command in an empty folder, and holds it to an exit code."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return run


@pytest.fixture
def offer():
    """Registers factories through one hook, for the length of a test."""
    names = []

    def register(hook, factories, name="test-plugin"):
        plugin = type("Plugin", (), {hook: staticmethod(eo.hookimpl(lambda: factories))})
        names.append(eo.register(plugin, name))

    yield register
    for name in names:
        eo.unregister(name)
