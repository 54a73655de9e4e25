"""A PSF that varies over the frame."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage

from eahr_ops._compute.filters import hats
from eahr_ops._types import Array
from eahr_ops.psf.kernels import stacked


@dataclass(frozen=True, eq=False, repr=False)
class PsfField:
    """What `psf.field` returns.

    Attributes
    ----------
    kernels
        The axes of the grid, and then as many of a kernel. Each kernel sums to 1.
    frame
        The shape of the picture in which it was found, if it was. It holds for no other shape.
    """

    kernels: Array
    frame: tuple[int, ...] | None = None

    def __repr__(self) -> str:
        return f"PsfField({self.nodes} kernels of shape {self.kernels.shape[self.ndim :]})"

    @property
    def ndim(self) -> int:
        return self.kernels.ndim // 2

    @property
    def nodes(self) -> tuple[int, ...]:
        return self.kernels.shape[: self.ndim]

    def found_on(self, frame: Sequence[int]) -> "PsfField":
        return PsfField(self.kernels, tuple(map(int, frame)))

    def at(self, place: Sequence[float]) -> Array:
        """The kernel at a `place`, which runs from 0 at the first pixel of each axis to 1 at its last."""
        if len(place) != self.ndim:
            raise ValueError(f"place must hold {self.ndim} numbers from 0 to 1; got {place!r}")
        kernel = self.kernels
        for share, count in zip(place, self.nodes, strict=True):
            weights = hats(count, np.array([share]))[:, 0]
            near = np.flatnonzero(weights)
            kernel = np.einsum("i,i...", weights[near], kernel[near])
        return kernel

    @property
    def middle(self) -> Array:
        """The kernel at the frame's centre."""
        return self.at([0.5] * self.ndim)

    @property
    def in_focus(self) -> "PsfField":
        """That of a volume, for its middle plane alone."""
        return field(self.kernels[self.nodes[0] // 2, :, :, self.kernels.shape[3] // 2])

    @property
    def each(self) -> Array:
        """The kernels along one first axis."""
        return self.kernels.reshape(-1, *self.kernels.shape[self.ndim :])

    @cached_property
    def overall(self) -> Array:
        """The symmetric kernel that passes the mean power of them all, as the picture's spectrum does."""
        taps = self.each.shape[1:]
        grid = [fft.next_fast_len(2 * size, real=True) if size > 1 else 1 for size in taps]
        power = sum(np.abs(fft.rfftn(kernel, grid)) ** 2 for kernel in self.each) / len(self.each)
        kernel = fft.irfftn(np.sqrt(power), grid)[np.ix_(*(np.arange(size) - size // 2 for size in taps))]
        return kernel / kernel.sum()

    @cached_property
    def changes(self) -> list[float]:
        """Along each axis, by how many times its own size a kernel would change at the quickest rate."""
        # The finest detail of a scene is faint, so a change that shows only there matters little.
        smooth = ndimage.gaussian_filter(self.kernels, [0] * self.ndim + [1] * self.ndim, mode="constant")
        taps = tuple(range(self.ndim, 2 * self.ndim))
        size = np.sqrt(np.sum(smooth**2, axis=taps).mean())
        steps = (np.sqrt(np.sum(np.diff(smooth, axis=axis) ** 2, axis=taps)) for axis in range(self.ndim))
        return [
            float(step.max(initial=0) * (count - 1) / size)
            for step, count in zip(steps, self.nodes, strict=True)
        ]


def field(kernels: ArrayLike) -> PsfField:
    """A PSF that varies over the frame, from kernels on an even grid.

    The outermost kernels belong to the first and last pixels of each axis, whatever the image's size. Between
    them the PSF is interpolated linearly. `deblur` and `Blur` take it in the place of one PSF.

    Parameters
    ----------
    kernels
        (rows, columns, height, width) for a picture, (places, length) for a signal, or for a volume
        (planes, rows, columns, depth, height, width). A grid axis of length 1 means no change along it.
        Nested lists may hold kernels of different sizes. Each has its centre at ``shape // 2``.

    Returns
    -------
    PsfField
        With each kernel scaled to a sum of 1.

    Examples
    --------
    >>> import eahr_ops as eo
    >>> field([[eo.psf.disk(2), eo.psf.disk(4)]])
    PsfField((1, 2) kernels of shape (9, 9))
    """
    values = _centre_on_centre(kernels)
    if values.dtype.kind not in "biuf" or values.ndim not in (2, 4, 6) or not values.size:
        raise ValueError(
            "kernels must be real numbers of shape (rows, columns, height, width), or have one or three "
            f"axes of each kind; got {values.dtype} of shape {values.shape}"
        )
    values = (values[None, :, None] if values.ndim == 2 else values).astype(np.float64)
    taps = tuple(range(values.ndim // 2, values.ndim))
    with np.errstate(invalid="ignore"):
        sums = values.sum(axis=taps, keepdims=True)
        is_sound = np.isfinite(sums) & (sums > 1e-3 * np.abs(values).sum(axis=taps, keepdims=True))
    if not is_sound.all():
        place = tuple(np.argwhere(~is_sound)[0, : len(taps)].tolist())
        raise ValueError(f"each kernel needs finite values with a positive sum, and that at {place} has not")
    values /= sums
    values.flags.writeable = False
    return PsfField(values)


def _centre_on_centre(nested: ArrayLike) -> Array:
    if not (isinstance(nested, list | tuple) and nested and not np.isscalar(nested[0])):
        return np.asarray(nested)
    parts = [_centre_on_centre(part) for part in nested]
    if any(isinstance(part, list | tuple) for part in nested) and len({len(part) for part in parts}) > 1:
        raise ValueError("kernels must lie on a full grid; its rows differ in length")
    return stacked(parts)
