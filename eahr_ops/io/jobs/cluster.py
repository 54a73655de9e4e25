"""Reaching a dask.distributed cluster. Pixels travel with the tasks, so no shared disk is needed."""

import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

_TIMEOUT = 20  # seconds


@contextmanager
def connected(address: str | None) -> Iterator[tuple[Executor, int] | None]:
    """The cluster's executor and its number of threads; None, and no open port, without an address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "--scheduler needs dask.distributed; install eahr-ops with the extra [dask]"
        ) from None
    if not address.strip():
        raise ValueError("--scheduler needs an address, such as tcp://HOST:8786")
    try:
        client = Client(address, timeout=_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot reach the scheduler at {address}: {error}") from error
    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        try:
            client.wait_for_workers(1, timeout=_TIMEOUT)
        except TimeoutError:
            raise ValueError(f"the scheduler at {address} has no workers") from None
        yield client.get_executor(pure=False), sum(client.nthreads().values())
