"""A thread budget that nested loops share. No pool outlives a call, so forking stays safe."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import Context, ContextVar, copy_context
from functools import partial
from numbers import Integral
from typing import Any, TypeAlias, TypeVar

Item = TypeVar("Item")
Output = TypeVar("Output")

_budget: ContextVar[int | None] = ContextVar("eahr_ops_workers", default=None)


def available() -> int:
    """How many threads the current call may use."""
    if (budget := _budget.get()) is not None:
        return budget
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def limit(workers: int | None) -> Iterator[None]:
    """Use at most `workers` threads inside the block; None keeps the current budget."""
    if workers is not None and (not isinstance(workers, Integral) or workers < 1):
        raise ValueError(f"workers must be a whole number of at least 1, or None for all; got {workers!r}")
    token = _budget.set(_budget.get() if workers is None else int(workers))
    try:
        yield
    finally:
        _budget.reset(token)


def stream(
    executor: Executor, function: Callable[[Item], Output], items: Iterable[Item], ahead: int
) -> Iterator[Output]:
    """Yield results in order, with at most `ahead` items in flight so that memory stays bounded."""
    pending: deque[Future[Output]] = deque()
    try:
        for item in items:
            pending.append(executor.submit(function, item))
            if len(pending) >= ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def _on_behalf(caller: Context, workers: int, function: Callable[[Item], Output], item: Item) -> Output:
    context = caller.copy()  # a thread starts with none, and would not know where warnings are to go
    context.run(_budget.set, workers)
    return context.run(function, item)


def each(
    function: Callable[[Item], Output], items: Sequence[Item], *, at_once: int | None = None
) -> Iterator[Output]:
    """Apply `function` to `items` on threads, and yield the results in order."""
    workers = available()
    threads = min(at_once or workers, len(items))
    if threads <= 1 or workers == 1:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        share = partial(_on_behalf, copy_context(), max(1, workers // threads), function)
        yield from stream(pool, share, items, 2 * threads)


Pair: TypeAlias = Callable[[Callable[[], Any], Callable[[], Any]], tuple[Any, Any]]


def in_turn(first: Callable[[], Any], second: Callable[[], Any]) -> tuple[Any, Any]:
    return first(), second()


@contextmanager
def side_by_side(is_worth_it: bool) -> Iterator[Pair]:
    """Gives a function that calls its first argument here and its second on a spare thread, if any."""
    if not is_worth_it or available() == 1:
        yield in_turn
        return
    with ThreadPoolExecutor(1) as pool:

        def together(first: Callable[[], Any], second: Callable[[], Any]) -> tuple[Any, Any]:
            return in_turn(first, pool.submit(second).result)

        yield together
