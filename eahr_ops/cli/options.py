"""Options that several commands share, and reading their values."""

from typing import Annotated, Any

import typer

PSF_HELP = "gaussian:SIZE,STD, motion:LENGTH,ANGLE, average:SIZE, disk:RADIUS or a file"

Force = Annotated[bool, typer.Option("--force", help="Replace existing files.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, one line for each file.")]
Seed = Annotated[int, typer.Option(min=0, help="Seed of the noise.")]
Workers = Annotated[int | None, typer.Option(min=1, help="Threads to use; all cores by default.")]


def text(help: str, metavar: str) -> Any:
    return typer.Option(help=help, metavar=metavar)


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
