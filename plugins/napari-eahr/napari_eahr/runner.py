"""Work off the UI thread, where only the newest request counts."""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeAlias

from qtpy.QtCore import QObject, Signal

import eahr_ops as eo

Report: TypeAlias = Callable[[eo.Progress | None], None]
Job: TypeAlias = Callable[[Report], Any]


class _OutdatedError(Exception):
    pass


@dataclass(frozen=True)
class Outcome:
    value: Any
    warnings: list[str]
    error: str | None = None


class Runner(QObject):
    """Runs one job at a time. One that was replaced or cancelled stops at its next report, in silence."""

    finished = Signal(object)
    advanced = Signal(int, int, int)  # pieces done, pieces, step
    _said = Signal(int, object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)  # type: ignore[arg-type]
        self.is_busy = False
        self._ticket, self._turn = 0, threading.Lock()
        self._said.connect(self._deliver)

    def start(self, job: Job) -> None:
        self._ticket, self.is_busy = self._ticket + 1, True
        threading.Thread(target=self._run, args=(job, self._ticket), daemon=True).start()

    def cancel(self) -> None:
        self._ticket, self.is_busy = self._ticket + 1, False

    def _run(self, job: Job, ticket: int) -> None:
        def say(message: object) -> None:
            with suppress(RuntimeError):  # the widget has been closed
                self._said.emit(ticket, message)

        def report(progress: eo.Progress | None) -> None:
            if ticket != self._ticket:
                raise _OutdatedError
            if progress is not None:
                say((progress.done, progress.total, progress.step))

        with self._turn, eo.collected_warnings() as warnings:
            try:
                report(None)
                say(Outcome(job(report), warnings))
            except _OutdatedError:
                pass
            except Exception as error:
                is_plain = isinstance(error, ValueError | TypeError)
                say(Outcome(None, warnings, str(error) if is_plain else f"{type(error).__name__}: {error}"))

    def _deliver(self, ticket: int, message: Any) -> None:
        """On the UI thread, so that no newer request can slip in between the check and the display."""
        if ticket != self._ticket:
            return
        if isinstance(message, Outcome):
            self.is_busy = False
            self.finished.emit(message)
        else:
            self.advanced.emit(*message)
