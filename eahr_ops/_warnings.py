"""Warnings that point at the caller's line, however deep they arise."""

import re
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

_collected: ContextVar[list[str] | None] = ContextVar("eahr_ops_warnings", default=None)
_subject: ContextVar[str] = ContextVar("eahr_ops_subject", default="")


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather the warnings of the calls in this block as text, in the place of issuing them.

    Unlike `warnings.catch_warnings`, it holds for this thread's calls alone, so a program may run several.

    Yields
    ------
    list of str
        The messages, which it fills as the block runs.
    """
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


@contextmanager
def about(name: str | None) -> Iterator[None]:
    """In this block `warn_of_picture` names its subject, such as one file of many."""
    token = _subject.set(_subject.get() + (f"{name}: " if name else ""))
    try:
        yield
    finally:
        _subject.reset(token)


class _OnThisThread:
    """Stands for a filter's pattern, and matches only what this thread warns of."""

    def __init__(self, pattern: str) -> None:
        self._pattern, self._thread = pattern, threading.get_ident()

    def match(self, message: str) -> bool:
        return threading.get_ident() == self._thread and re.search(self._pattern, message) is not None


@contextmanager
def silenced(raising: str = "(?!)") -> Iterator[None]:
    """Ignore a library's warnings on this thread, and raise those that match `raising`.

    `warnings.catch_warnings` swaps the filters of the whole process, and two threads restore each other's.
    """
    filters: Any = warnings.filters
    own = [
        (action, _OnThisThread(text), Warning, None, 0)
        for action, text in (("error", raising), ("ignore", ""))
    ]
    filters[:0] = own
    try:
        yield
    finally:
        now: Any = warnings.filters  # another thread may have made a copy
        for held in (filters, now):
            for entry in own:
                with suppress(ValueError):
                    held.remove(entry)


def warn_of_picture(message: str) -> None:
    """Other warnings hold for a whole batch, and Python shows them once."""
    warn(_subject.get() + message)


def warn(message: str) -> None:
    """Issue a warning that `collected_warnings`, and so the command, gathers even from worker threads.

    Parameters
    ----------
    message
        What is wrong, and what the user can do about it.
    """
    if (messages := _collected.get()) is not None:
        return messages.append(message)
    level, frame = 1, sys._getframe()
    while frame.f_back is not None and frame.f_globals.get("__name__", "").startswith("eahr_ops."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, stacklevel=level)
