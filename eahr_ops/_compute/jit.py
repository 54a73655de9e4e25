"""The one way in which kernels are compiled, and the heap that their arrays live in."""

import logging
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core import event

# Enough freedom to vectorise sums, while NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp", "nsz"}}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` on first use, release the GIL in it, and cache it on disk."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return numba.njit(**_OPTIONS)(function)


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call; it is cached as part of them."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def require_compiler() -> None:
    """For kernels that spell out their vectors, and so cannot run as Python."""
    if numba.config.DISABLE_JIT:
        raise ValueError(
            "BM3D and the learned detector need Numba's compiler, but NUMBA_DISABLE_JIT is set; unset it"
        )


class _CompileNotice(event.Listener):
    """Says once why a first run is slow. Loading from the cache raises no event."""

    said = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("eahr_ops.") and not self.said:
            self.said = True
            logging.getLogger("eahr_ops").warning(
                "Compiling kernels for this machine. It takes some seconds; later runs use the cache."
            )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())


def keep_freed_arrays() -> None:
    """glibc returns a block to the system if it is larger than any that was freed before, up to 32 MB.

    Each temporary image then faults in page by page, which is a fifth of the time at 512². Freeing one
    larger block, which is never touched, ends that.
    """
    np.empty(24 << 20, np.uint8)
