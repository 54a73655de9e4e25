"""The hooks. Each returns a mapping from names to factories; a factory takes keyword options."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import pluggy

PROJECT = "eahr_ops"
hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)

Factories: TypeAlias = Mapping[str, Callable[..., Any]]
KINDS = ("preset", "preprocessor", "edge_detector", "weight_rule", "psf_estimator", "format")


@hookspec
def eahr_presets() -> Factories | None:
    """Whole models: ``preset(observation) -> Restoration``."""


@hookspec
def eahr_preprocessors() -> Factories | None:
    """Denoisers that run before the model: ``preprocessor(image, sigma) -> image``."""


@hookspec
def eahr_edge_detectors() -> Factories | None:
    """``detector(image) -> E``, of the image's shape, in (0, 1], and 1 where the image is flat."""


@hookspec
def eahr_weight_rules() -> Factories | None:
    """``rule(E) -> (tv, tikhonov)``, the weight maps α1 and α2."""


@hookspec
def eahr_psf_estimators() -> Factories | None:
    """``estimator(image, size) -> psf``, from a gray image near [0, 1]."""


@hookspec
def eahr_formats() -> Factories | None:
    """Objects with ``suffixes``, ``read(path) -> [Page]``, and optionally ``write(path, pages)``."""
