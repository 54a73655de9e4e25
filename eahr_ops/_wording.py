"""A message names an option as its reader would type it: as a flag in the command, else as an argument."""

from contextvars import ContextVar

BAR = "{l_bar}{bar}| {elapsed}"  # tqdm's format; a rate would mislead, as steps differ in length
in_command: ContextVar[bool] = ContextVar("eahr_ops_in_command", default=False)


def either(command: str, python: str) -> str:
    return command if in_command.get() else python


def option(name: str, value: object = "") -> str:
    """Such as `--psf-size`, `--no-linear` or `--psf auto`; in Python `psf_size` or `linear=False`."""
    flag = ("--no-" if value is False else "--") + name.replace("_", "-")
    typed = flag if isinstance(value, bool) else f"{flag} {str(value).lower()}".strip()
    return either(typed, name if value == "" else f"{name}={value!r}")
