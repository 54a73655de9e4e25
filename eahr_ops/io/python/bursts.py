"""What a user holds as several frames, taken apart for merging."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from eahr_ops.io.formats.page import Page, frame_of
from eahr_ops.io.jobs import maps
from eahr_ops.io.python.files import as_page, is_file
from eahr_ops.io.python.held import Held, is_one_for_each, with_maps_read
from eahr_ops.pipeline.merge import merge


def merged(frames: Any, psf: Any, options: Mapping[str, Any]) -> Held:
    """As the first frame is held, but with the pixels and the PSF of them all."""
    frames, options = as_page(frames, may_stream=True) if is_file(frames) else frames, with_maps_read(options)
    count = len(frames) if isinstance(frames, list | tuple) else np.shape(frames)[0] * (np.ndim(frames) > 2)
    if isinstance(axis := options["channel_axis"], int) and axis > 0:
        options["channel_axis"] = axis - 1

    def held(number: int) -> Held:
        frame = frame_of(frames, number) if isinstance(frames, Page) else frames[number]
        frame = as_page(frame) if is_file(frame) else frame
        # Only its axes are asked for.
        layout = frame if isinstance(frame, Page) else Page(np.broadcast_to(0, np.shape(frame)))
        is_stacked = (
            not is_one_for_each(psf) and np.ndim(psf) > len(layout.sides) and np.shape(psf)[0] == count
        )
        blur = psf[number] if is_stacked or (is_one_for_each(psf) and len(psf) == count) else psf
        return Held.of(frame, blur, maps.of_frame(options, number, count, layout))

    request = merge(count, lambda number: held(number).request)
    return replace(held(0), request=request)
