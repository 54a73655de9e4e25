"""Split: the pictures in the array, each with its PSF."""

import dataclasses

import numpy as np

from eahr_ops.frames.layout import Frame, find_frames
from eahr_ops.pipeline.check import Request
from eahr_ops.pipeline.estimate import estimate_from
from eahr_ops.sensor.transparency import has_transparency


def split(request: Request) -> tuple[Request, list[Frame]]:
    """The request, with its PSF estimated if it had none, and its frames."""
    shape, axis, psf = tuple(request.source.image.shape), request.channel_axis, request.psf
    frames, given = find_frames(shape, np.ones((1, 1)), axis, request.alpha), request.recipe.given
    if given.defects and not given.literal and has_transparency(request.source, frames, bool(request.alpha)):
        request = dataclasses.replace(
            request, source=dataclasses.replace(request.source, has_transparency=True)
        )
    if psf is None:
        psf = estimate_from(request.source, frames, request.psf_size, request.psf_estimator)
        recipe = request.recipe.for_estimated_psf(is_sharp=np.count_nonzero(psf) == 1)
        request = dataclasses.replace(request, psf=psf, recipe=recipe)
    frames = find_frames(shape, psf, axis, request.alpha, request.is_psf_listed, request.is_colour)
    dimensions, spacing = len(frames[0].shape), request.recipe.spacing
    if spacing is not None and len(spacing) != dimensions:
        raise ValueError(f"spacing must hold {dimensions} distances, one for each axis of the psf")
    request.tiles_of(frames[0], is_periodic=False)  # refuses too small a budget before any measuring
    return request, frames
