"""The registry that `deblur` uses: the built-in stages, then the installed plugins."""

import threading

from eahr_ops.hooks.options import suggestion
from eahr_ops.hooks.registry import Registry
from eahr_ops.hooks.specs import KINDS

_lock = threading.RLock()
_registries: list[Registry] = []


def registry() -> Registry:
    with _lock:
        if not _registries:
            from eahr_ops import builtin

            _registries.append(Registry())  # before discovery, since a plugin may register as it loads
            _registries[0].register(builtin, "eahr-ops")
            _registries[0].discover()
        return _registries[0]


def register(plugin: object, name: str | None = None) -> str:
    """Add a module or object with `hookimpl` functions to this process, and return its name.

    Raises
    ------
    ValueError
        If a hook is misspelt, or a stage's name is taken.
    """
    with _lock:
        return registry().register(plugin, name)


def unregister(plugin: object) -> None:
    """Remove a plugin, given as it was to `register` or by its name."""
    with _lock:
        registry().unregister(plugin)


def registered(kind: str) -> dict[str, str]:
    """The names on offer, each with its one-line summary.

    `kind` is "preset", "preprocessor", "edge_detector", "weight_rule", "psf_estimator" or "format".
    """
    if kind not in KINDS:
        raise ValueError(f"unknown kind {kind!r}. {suggestion(str(kind), KINDS)}")
    return {entry.name: entry.summary for entry in registry().entries(kind)}
