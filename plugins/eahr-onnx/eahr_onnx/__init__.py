"""Trained denoisers in ONNX files, as an eahr-ops preprocessor."""

from collections.abc import Callable

import eahr_ops
from eahr_onnx.denoiser import OnnxDenoiser


@eahr_ops.hookimpl
def eahr_preprocessors() -> dict[str, Callable[..., object]]:
    return {"onnx": OnnxDenoiser}
