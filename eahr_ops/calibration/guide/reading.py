"""A guide picture: which of its values belong to a window of the image."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from eahr_ops._compute.windows import shape_of
from eahr_ops._types import Array, Shape, Window
from eahr_ops._wording import option
from eahr_ops.calibration.frames import Frame
from eahr_ops.calibration.source import as_image, is_dask, read_wrapped

_MOST_CHANNELS = 16


@dataclass(frozen=True, eq=False)
class Guide:
    """`axes` are the image's axes that it has, and `factors` how much finer it is along each.

    `channels` is its own channel axis and those on it to use. `own_channel` says which of the image's it is.
    """

    values: Any
    axes: Shape
    factors: Shape
    channels: tuple[int, slice] | None = None
    own_channel: int | None = None

    @classmethod
    def of(cls, guide: Any, shape: Shape, channel_axis: int | None) -> "Guide":
        """Like a mask, it may lack the image's channels and the axes of a stack."""
        try:
            values = as_image(guide)
        except (TypeError, ValueError) as error:
            raise type(error)(str(error).replace("image", "guide", 1)) from None
        while len(values.shape) > len(shape) and values.shape[0] == 1:  # as an OME file's time and depth
            values = values[0]
        given, plain = tuple(values.shape), [axis for axis in range(len(shape)) if axis != channel_axis]
        like_the_image = [channel_axis] if len(given) == len(shape) and channel_axis is not None else []
        for own in (*like_the_image, None, len(given) - 1, 0):
            sizes = [size for axis, size in enumerate(given) if axis != own]
            if not 2 <= len(sizes) <= len(plain) or (own is not None and given[own] > _MOST_CHANNELS):
                continue
            axes = tuple(plain[-len(sizes) :])
            factors, rests = np.divmod(sizes, [shape[axis] for axis in axes])
            if not rests.any():
                # A fourth channel may be alpha.
                channels = None if own is None else (own, slice(0, 3 if given[own] == 4 else given[own]))
                return cls(values, axes, tuple(factors.tolist()), channels)
        raise ValueError(
            f"guide has shape {given}, but the image has shape {shape}; it must show the same field, on the "
            "same grid or on one that is a whole number of times finer"
        )

    @classmethod
    def in_channel(cls, number: Any, image: Any, channel_axis: int | None) -> "Guide":
        count = 0 if channel_axis is None else image.shape[channel_axis]
        if channel_axis is None or count < 2:
            raise ValueError(
                f"{option('guide_channel')} needs an image with two or more channels; got shape {image.shape}"
            )
        if isinstance(number, bool) or not isinstance(number, Integral) or not -count <= int(number) < count:
            raise ValueError(
                f"{option('guide_channel')} must be a whole number from 0 to {count - 1}; got {number!r}"
            )
        axes, own = (
            tuple(axis for axis in range(len(image.shape)) if axis != channel_axis),
            int(number) % count,
        )
        return cls(image, axes, (1,) * len(axes), (channel_axis, slice(own, own + 1)), own)

    def check_covers(self, frame: Frame) -> None:
        is_stacked = [
            by > 1 and axis not in frame.spatial_axes
            for axis, by in zip(self.axes, self.factors, strict=True)
        ]
        if not set(frame.spatial_axes) <= set(self.axes) or any(is_stacked):
            raise ValueError(
                f"guide has shape {tuple(self.values.shape)}; a volume needs a volume for its guide, and a "
                "series one picture or one for each frame"
            )

    def read(self, frame: Frame, window: Window) -> Any:
        """Channel first, on its own grid, and as lazy as it is."""
        whole = frame.index(window)
        index = [
            slice(whole[axis].start * by, whole[axis].stop * by)
            for axis, by in zip(self.axes, self.factors, strict=True)
        ]
        sizes = shape_of(index[-len(window) :])
        if self.channels is None:
            return read_wrapped(self.values, tuple(index)).reshape(1, *sizes)
        index.insert(*self.channels)
        return np.moveaxis(read_wrapped(self.values, tuple(index)), self.channels[0], 0).reshape(-1, *sizes)


def binned(block: Any, shape: Shape) -> Array:
    """What `Guide.read` gave, on the image's grid. It is NaN where unknown."""
    values = np.ma.filled(
        np.ma.asarray(block.compute() if is_dask(block) else block).astype(np.float64), np.nan
    )
    parts = [
        size for whole, count in zip(values.shape[1:], shape, strict=True) for size in (count, whole // count)
    ]
    means = values.reshape(len(values), *parts).mean(axis=tuple(range(2, 2 * len(shape) + 1, 2)))
    return np.where(np.isfinite(means), means, np.nan)
