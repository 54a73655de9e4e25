"""Where in the array something was seen, in words."""

from collections.abc import Collection, Sequence

from eahr_ops._types import Shape
from eahr_ops.calibration.frames import Frame
from eahr_ops.pipeline.checks import Box

_MOST = 6  # that are named


def frames_in_words(positions: Sequence[Shape], noun: str = "frame") -> str:
    """By their indices, which count from 0."""
    names = [str(position[0] if len(position) == 1 else position) for position in sorted(set(positions))]
    more = f" and {len(names) - _MOST} more" * (len(names) > _MOST)
    return f"{noun}{'s' * (len(names) > 1)} {', '.join(names[:_MOST])}{more}"


def frame_of(box: Box, like: Frame) -> Box:
    """What all regions of one frame have in common."""
    return tuple(span for axis, span in enumerate(box) if axis not in like.spatial_axes)


def place_in_words(boxes: Sequence[Box], frames: Collection[Frame]) -> str:
    """The start of a sentence; empty for the whole of a lone picture."""
    first, parts = next(iter(frames)), []
    axes = [
        axis for axis in range(len(first.region)) if axis not in (*first.spatial_axes, first.channel_axis)
    ]
    if any(frame.position != (0,) * len(axes) for frame in frames):
        parts.append(frames_in_words([tuple(box[axis][0] for axis in axes) for box in boxes]))
    if first.channel_axis is not None and any(frame.first_channel for frame in frames):
        parts.append(frames_in_words([box[first.channel_axis][:1] for box in boxes], "channel"))
    areas = list(dict.fromkeys(tuple(box[axis] for axis in first.spatial_axes[-2:]) for box in boxes))
    if tuple((0, size) for size in first.shape[-2:]) not in areas:
        (top, bottom), (left, right) = areas[0]
        more = f" and {len(areas) - 1} more region{'s' * (len(areas) > 2)}" * (len(areas) > 1)
        parts.append(f"rows {top} to {bottom}, columns {left} to {right}{more}")
    return f"in {', '.join(parts)}: " if parts else ""
