"""Which axes are space, colour and stack, and the frames that follow from that."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from eahr_ops._compute import windows
from eahr_ops._types import Array, Shape, Window
from eahr_ops._wording import option
from eahr_ops.psf import kernels
from eahr_ops.psf.fields import PsfField


@dataclass(frozen=True, eq=False)
class Frame:
    """A part of the array that is restored by itself: one gray or RGB picture or volume.

    `psf` has a leading channel axis. It is None for an alpha channel, which is copied.
    If the blur varies, `fields` has one for each channel, and `psf` is what the frame's spectrum shows of it.
    """

    region: Window
    spatial_axes: Shape
    channel_axis: int | None
    psf: Array | None
    fields: tuple[PsfField, ...] = ()

    @property
    def shape(self) -> Shape:
        return tuple(self.region[axis].stop for axis in self.spatial_axes)

    def with_fields(self, fields: Sequence[PsfField]) -> "Frame":
        """`fields` are one for all of the array's channels, or one for each."""
        if self.psf is None or not fields:
            return self
        own = tuple(fields[(self.first_channel + at) % len(fields)] for at in range(len(self.psf)))
        if own[0].ndim > len(self.shape):  # a single plane
            own = tuple(field.in_focus for field in own)
        if max(max(field.changes) for field in own) < 1e-6:
            return self
        psf = kernels.stacked([kernels.fitted(field.overall, self.shape) for field in own])
        return replace(self, psf=psf, fields=own)

    @property
    def middle_psf(self) -> Array:
        return (
            kernels.stacked([field.middle for field in self.fields]) if self.fields else np.asarray(self.psf)
        )

    @property
    def first_channel(self) -> int:
        return 0 if self.channel_axis is None else self.region[self.channel_axis].start

    @property
    def position(self) -> Shape:
        """Along the axes of a stack."""
        inner = (*self.spatial_axes, self.channel_axis)
        return tuple(part.start for axis, part in enumerate(self.region) if axis not in inner)

    def middle(self, sides: Sequence[int]) -> Window:
        return windows.middle(self.shape, sides)

    def index(self, window: Window) -> Window:
        """The array's index for a window in space."""
        spatial = dict(zip(self.spatial_axes, window, strict=True))
        return tuple(spatial.get(axis, part) for axis, part in enumerate(self.region))

    def to_planes(self, block: Array) -> Array:
        moved = block if self.channel_axis is None else np.moveaxis(block, self.channel_axis, 0)
        return moved.reshape(-1, *(block.shape[axis] for axis in self.spatial_axes))

    def from_planes(self, planes: Array) -> Array:
        sizes = list(windows.shape_of(self.index(tuple(map(_whole, planes.shape[1:])))))
        if self.channel_axis is None:
            return planes.reshape(sizes)
        sizes.insert(0, sizes.pop(self.channel_axis))
        return np.moveaxis(planes.reshape(sizes), 0, self.channel_axis)


def _whole(size: int) -> slice:
    return slice(0, size)


def find_channel_axis(shape: Shape, psf_shape: Shape, channel_axis: int | str | None) -> int | None:
    if channel_axis is None:
        return None
    if isinstance(channel_axis, Integral):
        if len(shape) < 3 or not -len(shape) <= int(channel_axis) < len(shape):
            raise ValueError(f"{option('channel_axis', channel_axis)} does not fit an image of shape {shape}")
        return int(channel_axis) % len(shape)
    if channel_axis != "auto":
        raise TypeError(f'channel_axis must be an axis, None or "auto"; got {channel_axis!r}')
    if len(shape) == 2:
        return None
    if shape[-1] == 1 or (len(shape) == 3 and shape[-1] in (3, 4)):
        return len(shape) - 1
    may_be_channels_first = len(shape) == 3 and shape[0] in (3, 4) and psf_shape[:-2] in ((), shape[:1], (3,))
    if shape[-1] < 8 or may_be_channels_first:
        raise ValueError(
            f"an image of shape {shape} is ambiguous; "
            f"give {option('channel_axis', 0 if shape[-1] >= 8 else -1)} if that axis holds channels, "
            f"or {option('channel_axis', None)} for a gray stack or volume"
        )
    return None


def _psf_by_channel(
    psf: Array, shape: Shape, channel_axis: int | None, colours: int, listed: bool
) -> list[Array]:
    """One PSF for each channel. It lies as the image's channels do, or is a list."""
    others = len(shape) - (channel_axis is not None)
    if not listed and psf.ndim <= min(others, 3):
        return [psf] * colours
    if channel_axis is not None and psf.ndim - 1 in range(2, min(others, 3) + 1):
        like_the_image = [channel_axis] if psf.ndim == len(shape) else []
        for axis in [0] if listed else [*like_the_image, 0, -1]:
            if psf.shape[axis] in (1, colours, shape[channel_axis]):
                parts = list(np.moveaxis(psf, axis, 0))
                return parts * colours if len(parts) == 1 else parts[:colours]
    raise ValueError(
        f"psf of shape {psf.shape} does not suit an image of shape {shape}; "
        "give one 2-D psf, one for each channel, or a 3-D one for a volume"
    )


def find_frames(
    shape: Shape,
    psf: Array,
    channel_axis: int | None,
    alpha: bool | None,
    listed: bool = False,
    is_colour: bool = True,
) -> list[Frame]:
    channels = 1 if channel_axis is None else shape[channel_axis]
    if alpha and channels < 2:
        raise ValueError(f"alpha=True needs a channel axis with two or more channels; got shape {shape}")
    colours = channels - (channels == 4 if alpha is None else alpha)
    while channel_axis is None and psf.ndim > min(len(shape), 3) and len(psf) == 1:  # a tensor's leading axes
        psf = psf[0, 0] if psf.ndim == 4 and psf.shape[1] == 1 else psf[0]
    given = _psf_by_channel(psf, shape, channel_axis, colours, listed and channel_axis is not None)
    others = [axis for axis in range(len(shape)) if axis != channel_axis]
    # A single plane is no volume, and is taken to be in focus.
    if given[0].ndim == 3 and shape[others[-3]] == 1:
        planes = {id(kernel): kernel[len(kernel) // 2] for kernel in given}
        given = [planes[id(kernel)] for kernel in given]
    stack_axes, spatial_axes = others[: -given[0].ndim], tuple(others[-given[0].ndim :])
    extent = tuple(shape[axis] for axis in spatial_axes)
    ready = {id(kernel): kernel for kernel in given}
    ready = {key: kernels.prepared(kernel, extent) for key, kernel in ready.items()}
    psfs = kernels.stacked([ready[id(kernel)] for kernel in given])

    # Three channels are a colour picture. Any other number are separate pictures, each with its own scale.
    parts = (
        [slice(0, 3)]
        if colours == 3 and is_colour
        else [slice(channel, channel + 1) for channel in range(colours)]
    )
    groups: list[tuple[slice, Array | None]] = [(part, psfs[part]) for part in parts]
    if colours < channels:
        groups.append((slice(colours, channels), None))
    frames = []
    for position in np.ndindex(*(shape[axis] for axis in stack_axes)):
        for part, kernel in groups:
            fixed = {axis: slice(at, at + 1) for axis, at in zip(stack_axes, position, strict=True)}
            region = [
                part if axis == channel_axis else fixed.get(axis, _whole(n)) for axis, n in enumerate(shape)
            ]
            frames.append(Frame(tuple(region), spatial_axes, channel_axis, kernel))
    return frames
