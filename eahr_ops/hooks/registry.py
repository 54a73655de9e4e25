"""Finding stages by name, among the default plugins and the installed ones."""

import dataclasses
import inspect
import threading
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from importlib.metadata import entry_points
from typing import Any

import pluggy

from eahr_ops.hooks import options, specs
from eahr_ops.hooks.options import suggestion
from eahr_ops.hooks.specs import KINDS
from eahr_ops.hooks.stages import Choice


@dataclass(frozen=True)
class Entry:
    """One name that one plugin offers."""

    kind: str
    name: str
    package: str
    factory: Callable[..., Any]

    @property
    def summary(self) -> str:
        text = (self.factory.__doc__ or "").strip().partition("\n")[0]
        is_generated = text.startswith(f"{getattr(self.factory, '__name__', '')}(")  # a dataclass's own
        return "" if is_generated else text

    @property
    def gives_way(self) -> bool:
        """So that a name can be added without breaking a plugin that has it already."""
        return getattr(self.factory, "gives_way", False) is True

    @property
    def options(self) -> dict[str, Any]:
        return {
            name: "(required)" if parameter.default is parameter.empty else parameter.default
            for name, parameter in options.parameters(self.factory).items()
            if name not in ("noise_level", "is_volume")
        }


class Registry:
    """The plugins of one process."""

    def __init__(self) -> None:
        self._manager = pluggy.PluginManager(specs.PROJECT)
        self._manager.add_hookspecs(specs)
        self._offers: dict[str, list[Entry]] = {}

    def discover(self) -> None:
        """Load the installed plugins one by one, so that a broken one costs only itself."""
        for point in entry_points(group=specs.PROJECT):
            package = point.dist.name if point.dist else point.name
            try:
                self._add(point.load(), f"{package}:{point.name}", package)
            except (Exception, SystemExit) as error:
                cause = f"{type(error).__name__}: {error}"
                warnings.warn(f"plugin {point.name!r} of {package} is skipped: {cause}", stacklevel=2)

    def register(self, plugin: object, name: str | None = None) -> str:
        name = name or getattr(plugin, "__name__", type(plugin).__name__)
        self._add(plugin, name, name)
        try:
            for entry in self._offers[name]:
                self.find(entry.kind, entry.name)
        except ValueError:
            self.unregister(name)
            raise
        return name

    def unregister(self, plugin: object) -> None:
        name = plugin if isinstance(plugin, str) else self._manager.get_name(plugin)
        if name is None or name not in self._offers:
            raise ValueError(f"plugin {plugin!r} is not registered")
        self._manager.unregister(name=name)
        del self._offers[name]

    def _add(self, plugin: object, name: str, package: str) -> None:
        if self._manager.has_plugin(name) or self._manager.is_registered(plugin):
            raise ValueError(f"plugin {name!r} is registered already")
        try:
            self._manager.register(plugin, name)
            self._manager.check_pending()
            offers = self._collect(plugin, package)
        except Exception as error:
            self._manager.unregister(name=name)
            hint = f"; register an instance, as {plugin.__name__}()" if inspect.isclass(plugin) else ""
            raise ValueError(f"plugin {name!r} is not valid: {error}{hint}") from error
        self._offers[name] = offers

    def _collect(self, plugin: object, package: str) -> list[Entry]:
        offers = []
        for kind in specs.KINDS:
            hook = getattr(self._manager.hook, f"eahr_{kind}s")
            for implementation in hook.get_hookimpls():
                factories = implementation.function() if implementation.plugin is plugin else None
                if factories is None:
                    continue
                if not isinstance(factories, Mapping) or not all(
                    isinstance(name, str) and ":" not in name and callable(factory)
                    for name, factory in factories.items()
                ):
                    raise TypeError(
                        f"{hook.name} must return a mapping from names, without ':', to factories"
                    )
                offers += [Entry(kind, name, package, factory) for name, factory in factories.items()]
        if not self._manager.get_hookcallers(plugin):
            raise TypeError("it has no function marked with @eahr_ops.hookimpl")
        return offers

    def entries(self, kind: str) -> list[Entry]:
        found = [entry for offers in list(self._offers.values()) for entry in offers if entry.kind == kind]
        taken = {entry.name for entry in found if not entry.gives_way}
        return [entry for entry in found if not (entry.gives_way and entry.name in taken)]

    def find(self, kind: str, name: str) -> Entry:
        entries = self.entries(kind)
        found = [entry for entry in entries if entry.name == name]
        if not found:
            raise ValueError(
                f"unknown {kind} {name!r}. {options.suggestion(name, {e.name for e in entries})}"
            )
        if len(found) > 1:
            packages = " and ".join(entry.package for entry in found)
            raise ValueError(
                f"{kind} {name!r} is offered by both {packages}; rename it or remove one of them"
            )
        return found[0]

    def choose(self, kind: str, stage: str | Callable[..., Any]) -> Choice:
        """Resolve a name, a name with options, a class or any callable."""
        title = kind.replace("_", " ")
        if isinstance(stage, str):
            name, given = options.parse(stage)
            entry = self.find(kind, name)
            label = f"{title} {name!r} of {entry.package}"
            options.check(entry.factory, given, label)
            return Choice(kind, stage, label, entry.factory, given)
        if not callable(stage):
            raise TypeError(f"{kind} must be a name or a callable; got {type(stage).__name__}")
        is_class = inspect.isclass(stage)
        shows_options = dataclasses.is_dataclass(stage) and not is_class
        name = repr(stage) if shows_options else getattr(stage, "__name__", type(stage).__name__)
        return Choice(kind, name, f"{title} {name!r}", stage, {} if is_class else None)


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
