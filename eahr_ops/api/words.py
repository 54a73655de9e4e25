"""The messages about files name the command's flags. A user of Python needs the arguments."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from eahr_ops._warnings import reworded

_ARGUMENTS = {
    r"--force\b": "overwrite=True",
    r"--depth (8|float32)\b": r'depth="\1"',
    r"--depth\b": "depth",
    r"raise --max-pixels\b": "read it with a higher max_pixels",
    r"--channel-axis\b": "channel_axis",
    r"--psf holds": "psf holds",
}


def _translated(message: str) -> str:
    for flag, argument in _ARGUMENTS.items():
        message = re.sub(rf"(?<!\S){flag}", argument, message)
    return message


@contextmanager
def in_python_words() -> Iterator[None]:
    try:
        with reworded(_translated):
            yield
    except ValueError as error:
        if len(error.args) == 1 and isinstance(error.args[0], str):
            error.args = (_translated(error.args[0]),)
        raise
