"""Errors, warnings, tables and progress. Users' text is never read as markup or control codes."""

import functools
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any, TextIO

import typer

from eahr_ops._wording import BAR, in_command


def plain(text: object) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], str(text))


def say(text: str, stream: TextIO | None = None) -> None:
    bars = sys.modules.get("tqdm")  # which is imported only to show one
    with bars.tqdm.external_write_mode(stream) if bars else nullcontext():
        print(plain(text), file=stream, flush=True)


def complain(text: str) -> None:
    say(text, sys.stderr)


def cause_of(error: Exception) -> str:
    if os.environ.get("EAHR_DEBUG"):
        raise error
    if isinstance(error, MemoryError):
        return "not enough memory; try --max-memory, or Zarr for input and output"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}" if error.filename else error.strerror
    text = " ".join(str(error).splitlines())
    if not isinstance(error, ValueError | TypeError):
        return f"{type(error).__name__}: {text} (EAHR_DEBUG=1 shows where)"
    return text


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Turn errors and warnings into single lines."""

    @functools.wraps(command)
    def run(*arguments: Any, **options: Any) -> None:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: complain(f"warning: {message}")
            token = in_command.set(True)
            try:
                command(*arguments, **options)
            except (typer.Exit, BrokenPipeError):
                raise
            except KeyboardInterrupt:
                complain("interrupted; the same command resumes a batch or a streamed job")
                raise typer.Exit(130) from None
            except Exception as error:
                complain(f"error: {cause_of(error)}")
                raise typer.Exit(1) from None
            finally:
                in_command.reset(token)

    return run


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for name in header:
        grid.add_column(Text(plain(name)), overflow="fold")
    for row in rows:
        grid.add_row(*(Text(plain(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 400).print(grid)


@contextmanager
def progress(label: str, total: int = 1, is_shown: bool | None = None) -> Iterator[Callable[[float], object]]:
    """A bar; by default on a terminal only. Call the result with how much is done."""
    if not (sys.stderr.isatty() if is_shown is None else is_shown):
        yield lambda done: None
        return
    from tqdm import tqdm

    with tqdm(desc=plain(label), total=total, leave=False, miniters=0, bar_format=BAR) as bar:
        yield lambda done: bar.update(done - bar.n)
