"""The channels of channel-first arrays, and the sRGB curve, which goes on past black and white."""

from collections.abc import Callable

import numpy as np

from eahr_ops._types import Array


def are_equal(*stacks: Array) -> bool:
    """Whether all channels are the same, in each of the arrays."""
    return all(
        np.array_equal(stack[0], other, equal_nan=stack.dtype.kind == "f")
        for stack in stacks
        for other in stack[1:]
    )


def distinct(planes: Array, known: Array, psf: Array) -> list[list[int]]:
    """The channels that vary, each with its copies: gray stored as colour is one plane with one noise."""
    varying = []
    for channel, (plane, flags) in enumerate(zip(planes, known, strict=True)):
        values = plane if flags.all() else plane[flags]
        if values.size and values.min() != values.max():
            varying.append(channel)
    return (
        [varying]
        if len(varying) == 3 and are_equal(planes, known, psf)
        else [[channel] for channel in varying]
    )


def as_pictures(planes: Array, psf: Array, *more: Array) -> list[tuple[Array, ...]]:
    """Channel-first arrays as a stage gets them: a colour picture whole, and anything else by channel."""
    if psf.shape[3:] == (3,):  # a volume's, which a stage would take for one with a kernel for each colour
        psf = np.pad(psf, [(0, 0)] * 3 + [(1, 1)])
    if planes.shape[:-2] != (3,):
        return list(zip(planes, psf, *more, strict=True))
    image, kernels, *others = (np.moveaxis(array, 0, -1) for array in (planes, psf, *more))
    return [(image, psf[0] if are_equal(psf) else kernels, *others)]


def as_planes(image: Array, psf: Array, *more: Array) -> list[Array]:
    """One of those pictures, channel first again."""
    if image.shape[2:] != (3,) or psf.shape[2:] not in ((), (3,)):
        return [array[None] for array in (image, psf, *more)]
    kernels = np.broadcast_to(np.atleast_3d(psf), (*psf.shape[:2], 3))
    return [np.ascontiguousarray(np.moveaxis(array, -1, 0)) for array in (image, kernels, *more)]


def denoised(denoise: Callable[[Array, float], Array], planes: Array, sigma: float) -> Array:
    """Channel-first `planes` through a preprocessor: a colour picture whole, and anything else by channel."""
    if planes.shape[:-2] == (3,):
        return np.ascontiguousarray(np.moveaxis(denoise(np.moveaxis(planes, 0, -1), sigma), -1, 0))
    return np.stack([denoise(plane, sigma) for plane in planes])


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
