"""A 1-D array, such as a spectrum, as an image of one row."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from eahr_ops.frames.source import as_image, is_dask
from eahr_ops.pipeline.result import Progress, Result


def is_signal(image: Any) -> bool:
    if hasattr(image, "shape"):
        return len(image.shape) == 1
    return isinstance(image, list | tuple) and bool(image) and np.isscalar(image[0])


def as_row(signal: Any, psf: Any, mask: Any) -> tuple[Any, Any, Any]:
    if isinstance(psf, str):
        raise ValueError(f"psf {psf!r} needs a picture; for a 1-D signal give the instrument's profile")
    row = (
        signal[None] if is_dask(signal) else as_image([signal[...] if hasattr(signal, "oindex") else signal])
    )
    return (
        row,
        np.asarray(psf)[None] if is_signal(psf) else psf,
        None if mask is None else np.asarray(mask)[None],
    )


def progress_of_signal(callback: Callable[[Progress], object]) -> Callable[[Progress], object]:
    return lambda progress: callback(dataclasses.replace(progress, _estimate=lambda: progress.estimate[0]))


def result_of_signal(result: Result) -> Result:
    edges = None if result.edges is None else result.edges[0]
    return dataclasses.replace(result, image=result.image[0], edges=edges, psf=result.psf[0])
