"""The `eahr` command. Each sub-command imports the numerical libraries only once it runs."""

import signal
import sys
from typing import Annotated

import typer

from eahr_ops._version import __version__
from eahr_ops.cli import bench, compare, console, deblur, degrade, demo, plugins, psf
from eahr_ops.cli.help import GroupedCommand

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
for _module, _command, _summary in (
    (deblur, deblur.deblur, "Restore images."),
    (demo, demo.demo, "Show a sample photograph before and after."),
    (psf, psf.psf, "Make a PSF, and write or draw it."),
    (plugins, plugins.plugins, "List the presets, stages and formats."),
    (degrade, degrade.degrade, "Blur a sharp image and add noise."),
    (compare, compare.compare, "Score images against a reference."),
    (bench, bench.bench, "Compare methods on sharp images."),
):
    app.command(cls=GroupedCommand, short_help=_summary, epilog="\n".join(_module.EXAMPLES))(
        console.guarded(_command)
    )


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"eahr-ops {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Restore blurred, noisy images. Try `eahr demo` first."""


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it cleans up as Ctrl-C does
    sys.setswitchinterval(2e-4)  # else a tile's thread waits 5 ms for the GIL after each short NumPy call
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    app(prog_name="eahr")
