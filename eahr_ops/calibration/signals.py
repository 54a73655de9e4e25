"""A 1-D array, such as a spectrum, as an image of one row."""

from typing import Any

import numpy as np

from eahr_ops.calibration.source import as_image, is_dask


def is_signal(image: Any) -> bool:
    if hasattr(image, "shape"):
        return len(image.shape) == 1
    return isinstance(image, list | tuple) and bool(image) and np.isscalar(image[0])


def as_row(signal: Any, psf: Any, maps: dict[str, Any]) -> tuple[Any, Any, dict[str, Any]]:
    """`maps` are the mask and its like, by name."""
    values = signal[...] if hasattr(signal, "oindex") else signal
    row = signal[None] if is_dask(signal) else as_image([values])
    kernel = np.asanyarray(psf)[None] if is_signal(psf) else psf
    return row, kernel, {name: np.asarray(one)[None] if np.ndim(one) else one for name, one in maps.items()}
