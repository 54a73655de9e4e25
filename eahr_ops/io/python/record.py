"""The arguments of a call, as the settings that would repeat it."""

from collections.abc import Mapping
from os import PathLike, fspath
from typing import Any

import numpy as np

_NO_SETTINGS = ("image", "callback", "workers", "progress")


def _plain(value: Any) -> Any:
    """None for what a settings file cannot hold."""
    if isinstance(value, list | tuple) and len(value) <= 64:
        parts = [_plain(one) for one in value]
        return (
            parts
            if all(new is not None or old is None for new, old in zip(parts, value, strict=True))
            else None
        )
    value = (
        fspath(value)
        if isinstance(value, PathLike)
        else value.item()
        if isinstance(value, np.generic)
        else value
    )
    return value if type(value) in (str, int, float, bool) else None


def recorded(options: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """Those that differ from their defaults. An array or a function becomes None."""
    given = {
        name: one for name, one in options.items() if name not in _NO_SETTINGS and one is not defaults[name]
    }
    plain = {name: "none" if one is None else _plain(one) for name, one in given.items()}
    if plain.get("linear") is True:  # the command would take these for linear values
        plain |= {name: None for name in ("sigma", "bounds", "data_range") if name in plain}
    return {name: one for name, one in plain.items() if one is None or one != defaults[name]}
