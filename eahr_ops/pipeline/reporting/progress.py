"""Telling the user's callback and the bar how far the work has come."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from typing import TypeAlias

import numpy as np

from eahr_ops._types import Array
from eahr_ops._warnings import warn
from eahr_ops._wording import BAR
from eahr_ops.calibration.blind.search import watched
from eahr_ops.engine import Step
from eahr_ops.hooks.preset import Restoration
from eahr_ops.pipeline.reporting.result import Progress

Advance: TypeAlias = Callable[[float], object]  # it takes the share that is done
_SEARCH = 0.75  # about its share of the time


@contextmanager
def after_search(advance: Advance, searching: Advance | None = None) -> Iterator[Advance]:
    """A search for the PSF, if there is one, fills the first part of the bar. The solve fills the rest."""
    searched = 0.0

    def tell(share: float) -> None:
        nonlocal searched
        searched = max(searched, _SEARCH * share)
        (searching or advance)(searched)

    with watched(tell):
        yield lambda share: advance(1 - (1 - searched) * (1 - share))


@contextmanager
def progress_bar(is_shown: bool) -> Iterator[Advance | None]:
    if not isinstance(is_shown, bool | np.bool_):
        raise TypeError(
            f"progress must be True or False; got {is_shown!r}. To follow the steps, use callback="
        )
    if not is_shown:
        yield None
        return
    if find_spec("ipywidgets"):  # without it, a notebook gets the bar as text
        from tqdm.auto import tqdm
    else:
        from tqdm import tqdm

    with tqdm(total=100, desc="Measuring", bar_format=BAR) as bar:

        def show(doing: str, share: float) -> None:
            bar.set_description(doing, refresh=False)
            bar.update(max(int(100 * share) - bar.n, 0))

        with after_search(partial(show, "Restoring"), partial(show, "Finding the blur")) as advance:
            yield advance
        advance(1)


class Reporter:
    """Calls the user's callback one thread at a time, and keeps its errors from passing for a preset's."""

    def __init__(self, callback: Callable[[Progress], object] | None, advance: Advance | None) -> None:
        self.is_heard = callback is not None or advance is not None
        self._callback, self._advance = callback or (lambda _: None), advance or (lambda _: None)
        self._steps, self._lock = 0, threading.Lock()
        self._error: Exception | None = None
        self._has_stopped_at_once = False

    def step(self, step: Step, channel: int | None, estimate: Callable[[], Array]) -> object:
        with self._lock:
            if self._error is not None:
                return True
            self._steps += 1
            self._advance(self._steps / (self._steps + 8))  # a guess, as their number is not known
            try:
                stops = self._callback(Progress(step.number, step.residuals, channel, 0, 1, estimate))
            except Exception as error:
                self._error, stops = error, True
            self._has_stopped_at_once |= (
                step.number == 1 and isinstance(stops, bool | np.bool_) and bool(stops)
            )
            return stops

    def piece(self, done: int, total: int, answer: Restoration) -> None:
        self._advance(done / total)
        last = answer.history[-1] if answer.history else None
        self._callback(Progress(len(answer.history), last, None, done, total, answer.image.copy))

    def finish(self) -> None:
        if self._error is not None:
            raise self._error
        if self._has_stopped_at_once:
            warn(
                "the callback returned True at the first step, which ended the solve; "
                "make it return None, or for a bar give progress=True"
            )
