"""The registry that `deblur` uses: the built-in stages, then the installed plugins."""

import threading
from importlib import import_module

from eahr_ops.hooks.options import suggestion
from eahr_ops.hooks.registry import Registry
from eahr_ops.hooks.specs import KINDS

_lock = threading.RLock()
_registries: list[Registry] = []


def registry() -> Registry:
    with _lock:
        if not _registries:
            _registries.append(Registry())  # before discovery, since a plugin may register as it loads
            _registries[0].register(import_module("eahr_ops._defaults"), "eahr-ops")
            _registries[0].discover()
        return _registries[0]


def register(plugin: object, name: str | None = None) -> str:
    """Add a module or object with `hookimpl` functions to this process.

    Parameters
    ----------
    plugin
        The module or object.
    name
        By default that of the module, or of the object's class.

    Returns
    -------
    str
        The name, for `unregister`.

    Raises
    ------
    ValueError
        If a hook is misspelt, or a stage's name is taken.
    """
    with _lock:
        return registry().register(plugin, name)


def unregister(plugin: object) -> None:
    """Remove a plugin from this process.

    Parameters
    ----------
    plugin
        As it was given to `register`, or its name.

    Returns
    -------
    None
    """
    with _lock:
        registry().unregister(plugin)


def registered(kind: str) -> dict[str, str]:
    """The names on offer, each with its one-line summary.

    Parameters
    ----------
    kind
        "preset", "preprocessor", "edge_detector", "weight_rule", "noise_estimator", "defect_finder",
        "psf_estimator", "psf_shape" or "format".

    Returns
    -------
    dict
        From each name to its summary.
    """
    if kind not in KINDS:
        raise ValueError(f"unknown kind {kind!r}. {suggestion(str(kind), KINDS)}")
    return {entry.name: entry.summary for entry in registry().entries(kind)}
