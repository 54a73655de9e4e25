"""Measure: what the camera did to each frame."""

from collections.abc import Sequence

from eahr_ops._compute import threads
from eahr_ops.frames.layout import Frame
from eahr_ops.pipeline.check import Request
from eahr_ops.sensor.survey import Survey, survey


def measure(request: Request, frames: Sequence[Frame]) -> list[Survey | None]:
    """A survey for each frame; None for an alpha channel."""

    def measured(frame: Frame) -> Survey | None:
        return None if frame.psf is None else survey(request.source, frame, request.recipe.given)

    return list(threads.each(measured, frames))
