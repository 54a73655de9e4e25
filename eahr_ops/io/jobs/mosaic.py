"""A colour camera's raw frame, as the four pictures that its kinds of pixel take."""

import numpy as np

from eahr_ops._types import Array, Shape
from eahr_ops.pipeline.checks import Box
from eahr_ops.psf.fields import field
from eahr_ops.psf.noted import Note

_CORNERS = ((0, 0), (0, 1), (1, 0), (1, 1))


def taken_apart(pixels: Array) -> Array:
    """(..., H, W) to (4, ..., H/2, W/2). An odd side gets one more row, of the right colour."""
    even = np.pad(pixels, [(0, 0)] * (pixels.ndim - 2) + [(0, n % 2) for n in pixels.shape[-2:]], "reflect")
    return np.stack([even[..., row::2, column::2] for row, column in _CORNERS])


def put_together(parts: Array, shape: Shape) -> Array:
    pixels = np.empty((*shape[:-2], 2 * parts.shape[-2], 2 * parts.shape[-1]), parts.dtype)
    for part, (row, column) in zip(parts, _CORNERS, strict=True):
        pixels[..., row::2, column::2] = part
    return pixels[..., : shape[-2], : shape[-1]]


def region_in_whole(box: Box) -> Box:
    return (*box[1:-2], *((2 * start, 2 * stop) for start, stop in box[-2:]))


def for_a_part(psf: Array) -> Array:
    """With its note, and its field if it varies."""
    note = Note.of(psf)
    halved = [
        field([[psf_of_part(kernel) for kernel in row] for row in whole.kernels]) for whole in note.fields
    ]
    return note._replace(fields=tuple(halved)).on(halved[0].middle if halved else psf_of_part(psf))


def psf_of_part(psf: Array) -> Array:
    """On pixels twice as far apart, with the same centre and, as nearly as they allow, the same width."""
    if psf.ndim != 2:
        raise ValueError("a Bayer mosaic takes one 2-D psf")
    odd = np.pad(psf, [(0, 1 - taps % 2) for taps in psf.shape])
    return odd[odd.shape[0] // 2 % 2 :: 2, odd.shape[1] // 2 % 2 :: 2]
