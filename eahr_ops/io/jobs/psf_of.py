"""The PSF that a job would use, without restoring anything."""

from pathlib import Path

import numpy as np

from eahr_ops._types import Array
from eahr_ops.hooks.shapes import NamedShape
from eahr_ops.io import files
from eahr_ops.io.jobs.blur import GivenPsf
from eahr_ops.io.jobs.pages import as_volume, channel_axis_of, request_for
from eahr_ops.pipeline.find_psf import find_psf
from eahr_ops.pipeline.options import make_options
from eahr_ops.pipeline.split import split
from eahr_ops.psf.noted import by_channel
from eahr_ops.psf.spots import Average


def psfs_of(blur: GivenPsf, image: Path | None, size: int | None) -> tuple[list[Array], Average | None]:
    """One for all channels or one for each, summing to 1; and the points that it is made of, if any."""
    if image is None:
        if isinstance(first := blur.parts[0], str):
            raise ValueError(f"psf {first} is found in a picture; name it with --image")
        return _normalised(
            [part.psf() if isinstance(part, NamedShape) else part for part in blur.parts]
        ), None
    page = as_volume(files.read(image, may_stream=True), blur)[0]
    if not isinstance(blur.parts[0], str):
        psf = blur.for_page(page, channel_axis_of(page, blur, "auto"))
        return _normalised(psf if isinstance(psf, list) else [psf]), None
    request, _ = find_psf(split(request_for(page, blur, make_options(psf_size=size), {})), is_series=False)
    channels = list(request.psf) if request.is_psf_listed else [request.psf]
    return _normalised(by_channel(channels, request.note)), request.points  # type: ignore[arg-type]


def _normalised(psfs: list) -> list[Array]:
    if not all(np.sum(psf) > 0 for psf in psfs):
        raise ValueError("psf needs a positive sum; if it is a raw measurement, add --measured")
    if max(map(np.ndim, psfs)) > 3:
        raise ValueError(f"psf must have 2 or 3 dimensions; got shape {np.shape(psfs[0])}")
    return [np.atleast_2d(psf / np.sum(psf)) for psf in psfs]
