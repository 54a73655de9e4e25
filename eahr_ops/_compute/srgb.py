"""The sRGB curve, on values from 0 to `white`. It goes on past both ends."""

import numpy as np

from eahr_ops._types import Array


def to_linear(values: Array, white: float | None = 1.0) -> Array:
    """Without a `white`, the values are linear already."""
    if white is None:
        return values
    values = np.asarray(values, np.result_type(values, np.float32)) / white
    curve = ((np.maximum(values, 0) + 0.055) / 1.055) ** 2.4
    return white * np.where(values <= 0.04045, values / 12.92, curve)


def from_linear(light: Array, white: float = 1.0) -> Array:
    light = light / white
    curve = 1.055 * np.maximum(light, 0) ** (1 / 2.4) - 0.055
    return white * np.where(light <= 0.0031308, light * 12.92, curve)


def derivative(values: Array, white: float = 1.0) -> Array:
    """The derivative of `to_linear`."""
    return np.maximum(2.4 / 1.055 * ((np.maximum(values / white, 0) + 0.055) / 1.055) ** 1.4, 1 / 12.92)
