"""Telling a periodic picture from a real frame."""

import numpy as np

from eahr_ops._compute.seams import DEPTH, jump
from eahr_ops._types import Array
from eahr_ops.calibration.frames import Frame
from eahr_ops.calibration.source import Source
from eahr_ops.psf.kernels import line_spread

_PLAIN = 1.25  # foliage and gravel are as rough from row to row as between unrelated rows, and show no seam


def find_boundary(source: Source, frame: Frame) -> str:
    """Periodic only if no seam shows a jump, where one between unrelated rows would show plainly."""
    assert frame.psf is not None
    if min(frame.shape) < 2 * DEPTH + 4 or frame.psf[0].size == 1:
        return "unknown"

    def rows_from(start: int, axis: int) -> Array:
        window = [slice(max(n // 2 - 1024, 0), min(n // 2 + 1024, n)) for n in frame.shape]
        window[axis] = slice(start, start + DEPTH)
        planes, known = source.planes(frame, tuple(window))
        return np.moveaxis(np.where(known, planes, np.nan), axis + 1, 0)

    for axis, size in enumerate(frame.shape):
        if frame.psf.shape[axis + 1] > 1:  # or no blur crosses this seam
            first, middle, last = (rows_from(start, axis) for start in (0, size // 2, size - DEPTH))
            profile = line_spread(frame.psf, axis + 1)
            if jump(first, last, profile) > 1 or not jump(middle, last, profile) > _PLAIN:
                return "unknown"
    return "periodic"
