"""Warnings that point at the caller's line, however deep they arise."""

import sys
import warnings


def warn(message: str) -> None:
    level, frame = 1, sys._getframe()
    while frame.f_back is not None and frame.f_globals.get("__name__", "").startswith("eahr_ops."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, stacklevel=level)
