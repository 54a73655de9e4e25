"""More file formats for eahr-ops. A format is offered only if its library is installed."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import eahr_ops as eo
from eahr_formats import czi, heic, mrc, raw

_FORMATS = {
    "heic": ("pi_heif", heic.Heic),
    "raw": ("rawpy", raw.CameraRaw),
    "mrc": ("mrcfile", mrc.Mrc),
    "czi": ("pylibCZIrw", czi.Czi),
}


@eo.hookimpl
def eahr_formats() -> dict[str, Callable[..., Any]]:
    return {name: factory for name, (library, factory) in _FORMATS.items() if find_spec(library)}
