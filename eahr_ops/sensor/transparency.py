"""Whether an array's last channel says which pixels are transparent."""

from collections.abc import Sequence

import numpy as np

from eahr_ops.frames.layout import Frame
from eahr_ops.frames.source import Source
from eahr_ops.sensor.samples import sample_windows


def has_transparency(source: Source, frames: Sequence[Frame], is_declared: bool) -> bool:
    """Not if the channel is only padding, and so 0 everywhere; nor if it may be one more stain.

    A true alpha channel is opaque over some area, whereas a stain reaches its peak in a few pixels.
    """
    for frame in [frame for frame in frames if frame.psf is None][:8]:
        windows = sample_windows(frame.shape, (1,) * len(frame.shape))
        values = np.concatenate([source.planes(frame, window)[0].ravel() for window in windows])
        if values.max() > 0 and (is_declared or np.mean(values[values > 0] == values.max()) > 0.05):
            return True
    return False
