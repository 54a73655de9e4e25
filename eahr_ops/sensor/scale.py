"""The offset and span that put a picture near [0, 1]."""

import numpy as np

from eahr_ops._types import Array
from eahr_ops.sensor.given import Given


def scaled(values: Array, offset: float, scale: float, dtype: type[np.floating]) -> Array:
    """(values − offset) / scale, worked out in float64 so that a large offset costs no digits."""
    with np.errstate(over="ignore", invalid="ignore"):
        result = np.asarray(np.subtract(values, offset, dtype=np.float64))
        result /= scale
        return np.clip(result, -1e15, 1e15, out=result).astype(dtype, order="C", copy=False)


def full_range(low: float, span: float, given: Given) -> tuple[float, float]:
    if isinstance(given.data_range, tuple):
        low, span = given.data_range[0], given.data_range[1] - given.data_range[0]
    else:
        nominal = [1.0, 255.0, 4095.0, 65535.0] if given.literal else []
        fitting = [top for top in nominal if 0.02 * top < low + span < 1.5 * top]
        if (wanted := given.data_range or next(iter(fitting), None)) is not None:
            starts_at_zero = low > -0.5 * wanted and low + span < 1.5 * wanted
            low, span = 0.0 if starts_at_zero else low, wanted
    # Photon counts have a true zero.
    return (0.0, max(low, 0) + span) if given.noise == "poisson" else (low, span)
