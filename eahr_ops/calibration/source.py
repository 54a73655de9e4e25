"""The input, with its mask and its maps: any array that can be sliced, so that it need not fit in memory."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from eahr_ops._compute import stats
from eahr_ops._types import Array, Shape, Window
from eahr_ops.calibration.frames import Frame

_POWERS = {"std": 2, "var": 1, "ivar": -1}  # from astropy's kinds of uncertainty to a variance
_MOST_EXCESS = 4  # of a stated noise over the finest; resampling explains no more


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
            pieces = [read_wrapped(array, (*index[:axis], half, *index[axis + 1 :])) for half in moved]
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
        None if values is None else frame.to_planes(np.asarray(values))
        for values in (block.variance, block.background)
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
            None if values is None else read_wrapped(values, index)
            for values in (self.mask, self.variance, self.background)
        )
        return Block(read_wrapped(self.image, index), mask, alpha, variance, background)

    def planes(self, frame: Frame, window: Window) -> tuple[Array, Array]:
        return to_planes(frame, self._unguided(frame, window))[:2]


def is_signal(image: Any) -> bool:
    if hasattr(image, "shape"):
        return len(image.shape) == 1
    return isinstance(image, list | tuple) and bool(image) and np.isscalar(image[0])


def as_row(signal: Any, psf: Any, maps: dict[str, Any]) -> tuple[Any, Any, dict[str, Any]]:
    """`maps` are the mask and its like, by name."""
    values = signal[...] if hasattr(signal, "oindex") else signal
    row = signal[None] if is_dask(signal) else as_image([values])
    is_line = is_signal(psf) or getattr(psf, "shape", ())[1:] == (1,)  # a table may hold it as a column
    kernel = np.asanyarray(psf).reshape(1, -1) if is_line else psf
    return (
        row,
        kernel,
        {
            name: np.asarray(side_input)[None] if np.ndim(side_input) else side_input
            for name, side_input in maps.items()
        },
    )


def as_map(values: Any, name: str, shape: Shape, channel_axis: int | None) -> Any:
    """In the image's shape. One for a single frame or channel holds for all."""
    if values is None:
        return None
    if name != "mask" and np.ma.is_masked(values):
        values = values.astype(float).filled(np.nan)
    values = values if is_dask(values) else np.asarray(values)
    if values.dtype.kind not in "biuf":
        meaning = "that is True at the bad pixels" if name == "mask" else "of real numbers"
        raise TypeError(f"{name} must be an array {meaning}; got type {values.dtype}")
    plain = tuple(size for axis, size in enumerate(shape) if axis != channel_axis)
    if values.shape == shape:
        return values
    if values.ndim < 2 or values.shape != plain[-values.ndim :]:
        raise ValueError(f"{name} has shape {values.shape}, but the image has shape {shape}")
    values = np.broadcast_to(values, plain)
    return values if channel_axis is None else np.broadcast_to(np.expand_dims(values, channel_axis), shape)


def level_of(background: Any) -> Any:
    """The one number that stands for a background map."""
    if np.ndim(background) == 0:
        return background
    values = background if is_dask(background) else np.asarray(background)
    if values.dtype.kind not in "biuf":
        raise TypeError(f"background must be a number or a map; got type {values.dtype}")
    few = np.asarray(values[tuple(slice(None, None, size // 64 + 1) for size in values.shape)], float)
    if not np.isfinite(few).any():
        raise ValueError("background holds only NaN or infinite values")
    return float(np.median(few[np.isfinite(few)]))


def own_variance(image: Any) -> Array | None:
    """From the uncertainty that comes with an array, as with astropy's `CCDData`."""
    uncertainty: Any = getattr(image, "uncertainty", None)
    if (power := _POWERS.get(getattr(uncertainty, "uncertainty_type", ""))) is None:
        return None
    with np.errstate(divide="ignore"):
        variance = np.asarray(uncertainty.array, float) ** power
    return verified_variance(np.broadcast_to(variance, image.shape), np.asarray(image.data))


def verified_variance(variance: Array, image: Array, is_relative: bool = False) -> Array | None:
    """Check a variance map that came with the image against its noise. None if it is unusable.

    A weight map has no scale, and another may have a wrong one. The picture's own noise then sets it.
    """
    is_stated = np.isfinite(variance) & (variance > 0) & np.isfinite(image)
    if not is_stated.any():
        return None
    heights = np.where(is_stated, image - np.median(image[is_stated]), np.nan)
    ratio = stats.quick_noise(heights / np.sqrt(np.where(is_stated, variance, 1)), order=4)
    if is_relative or ratio < 1 / _MOST_EXCESS:
        return variance * ratio**2 if ratio else None
    return variance
