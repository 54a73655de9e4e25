"""The input: any array that can be sliced, so that it need not fit in memory."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from eahr_ops._types import Array
from eahr_ops.calibration.frames import Frame, Window


def is_dask(array: Any) -> bool:
    return hasattr(array, "__dask_graph__") and hasattr(array, "numblocks")


def _with_own_mask(image: Any) -> Array:
    """As an array; a masked one if it, or a frame in its list, comes with a mask as astropy's types do."""
    if isinstance(image, list | tuple) and image and np.ndim(image[0]) > 0:
        parts = [_with_own_mask(part) for part in image]
        return np.ma.stack(parts) if any(map(np.ma.isMaskedArray, parts)) else np.asarray(parts)
    if not isinstance(mask := getattr(image, "mask", None), np.ndarray | np.bool_ | bool):
        return np.asarray(image)
    values = np.asarray(getattr(image, "unmasked", image))
    return np.ma.array(values, mask=np.broadcast_to(np.asarray(mask, bool), values.shape))


def as_image(image: Any) -> Any:
    """Check the image's type and shape. Dask, Zarr and mapped arrays stay where they are."""
    if not (is_dask(image) or hasattr(image, "oindex") or isinstance(image, np.ma.MaskedArray)):
        try:
            image = _with_own_mask(image)
        except ValueError:
            raise ValueError("image must be a rectangular array; its rows differ in length") from None
    if np.dtype(image.dtype).kind not in "biuf":
        raise TypeError(f"image must be an array of real numbers; got values of type {image.dtype}")
    if not np.isfinite(image.shape).all():
        raise ValueError("image has chunks of unknown size; call its compute_chunk_sizes() first")
    if len(image.shape) < 2 or 0 in image.shape:
        raise ValueError(f"image needs one or more axes, none empty; got shape {image.shape}")
    return image


def result_type(dtype: np.dtype) -> np.dtype:
    return np.dtype(np.float32 if dtype.itemsize <= (4 if dtype.kind == "f" else 2) else np.float64)


def read_wrapped(array: Any, index: Window) -> Any:
    """Slice `array`; a slice that runs past an end goes on at the other."""
    for axis, (part, size) in enumerate(zip(index, array.shape, strict=True)):
        if part.start < 0 or part.stop > size:
            cut = 0 if part.start < 0 else size
            halves = [(part.start, cut), (cut, part.stop)]
            moved = [
                slice(start - start // size * size, stop - start // size * size) for start, stop in halves
            ]
            pieces = [read_wrapped(array, (*index[:axis], one, *index[axis + 1 :])) for one in moved]
            join = np.ma.concatenate if isinstance(array, np.ma.MaskedArray) else np.concatenate
            return join(pieces, axis)
    return array[index]


class Block(NamedTuple):
    """One window of the source, as lazy as the source is."""

    values: Any
    mask: Any
    alpha: Any
    variance: Any = None
    background: Any = None
    guide: Any = None  # channel first, on its own grid


def to_planes(frame: Frame, block: Block) -> tuple[Array, Array, Array | None]:
    """A block as channel-first planes, where they are known, and where they are transparent."""
    read = block.values.compute() if is_dask(block.values) else block.values
    values = np.asarray(read)
    known = np.isfinite(values)
    if np.ma.is_masked(read):
        known &= ~read.mask
    if block.mask is not None:
        known &= np.asarray(block.mask) == 0
    for other in (block.variance, block.background):
        if other is not None:
            known &= np.isfinite(np.asarray(other))
    planes = frame.to_planes(values.view(np.uint8) if values.dtype == bool else values)
    known = frame.to_planes(known)
    if block.alpha is None:
        return planes, known, None
    transparent = frame.to_planes(np.asarray(block.alpha))[0] == 0
    return planes, known & ~transparent, transparent


def to_maps(frame: Frame, block: Block) -> list[Array | None]:
    """A block's variance and background, channel first."""
    return [
        None if one is None else frame.to_planes(np.asarray(one))
        for one in (block.variance, block.background)
    ]


@dataclass(frozen=True, eq=False)
class Source:
    image: Any
    mask: Any = None
    has_transparency: bool = False  # in its last channel
    guide: Any = None  # a `Guide`
    variance: Any = None  # maps in the image's shape, like the mask
    background: Any = None

    def block(self, frame: Frame, window: Window) -> Block:
        is_guided = self.guide is not None and frame.psf is not None
        return self._unguided(frame, window)._replace(
            guide=self.guide.read(frame, window) if is_guided else None
        )

    def _unguided(self, frame: Frame, window: Window) -> Block:
        index, alpha = frame.index(window), None
        if self.has_transparency and frame.psf is not None and (axis := frame.channel_axis) is not None:
            last = self.image.shape[axis] - 1
            alpha = read_wrapped(self.image, (*index[:axis], slice(last, last + 1), *index[axis + 1 :]))
        mask, variance, background = (
            None if one is None else read_wrapped(one, index)
            for one in (self.mask, self.variance, self.background)
        )
        return Block(read_wrapped(self.image, index), mask, alpha, variance, background)

    def planes(self, frame: Frame, window: Window) -> tuple[Array, Array]:
        return to_planes(frame, self._unguided(frame, window))[:2]
