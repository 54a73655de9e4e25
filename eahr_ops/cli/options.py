"""Options that several commands share, and reading their values."""

from typing import Annotated, Any

import typer

from eahr_ops.cli.help import LARGE, NOISE, OUTPUT

PSF_HELP = "gaussian:SIZE,STD, motion:LENGTH,ANGLE, average:SIZE, disk:RADIUS or a file"


def option(group: str, metavar: str, help: str, *names: str, **limits: Any) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, rich_help_panel=group, **limits)


def switch(group: str, name: str, help: str) -> Any:
    return typer.Option(name, help=help, rich_help_panel=group, show_default=False)


Force = Annotated[bool, switch(OUTPUT, "--force", "Replace existing files.")]
Json = Annotated[bool, switch(OUTPUT, "--json", "Print JSON, one line for each file.")]
Seed = Annotated[int, option(NOISE, "N", "Seed of the noise.", min=0)]
Workers = Annotated[int | None, option(LARGE, "N", "Threads to use; all cores by default.", min=1)]


def numbers(value: str | None, flag: str) -> Any:
    """Comma-separated numbers as a list, in which an empty place is None."""
    if value is None:
        return None
    try:
        return [
            float(part) if part.strip().lower() not in ("", "none") else None for part in value.split(",")
        ]
    except ValueError:
        raise ValueError(f"{flag} takes numbers separated by commas; got {value!r}") from None


def axis(value: str) -> int | str | None:
    if value.lower() in ("auto", "none"):
        return "auto" if value.lower() == "auto" else None
    try:
        return int(value)
    except ValueError:
        raise ValueError(f"--channel-axis takes a whole number, none or auto; got {value!r}") from None


def span(value: str | None, flag: str) -> slice | None:
    if value is None:
        return None
    try:
        start, stop = (int(end) if end.strip() else None for end in value.split(":"))
    except ValueError:
        raise ValueError(f"{flag} takes START:STOP, such as 10:20; got {value!r}") from None
    return slice(start, stop)
