"""The trails that lamps draw while the camera moves. Each is a picture of the PSF."""

import math

import numpy as np
from scipy import ndimage

from eahr_ops._compute.windows import shape_of
from eahr_ops._types import Array, Window
from eahr_ops.calibration.blind.kernel_fit import centred, cropped_to_support
from eahr_ops.calibration.blind.regions import Region, regions_at
from eahr_ops.calibration.blind.shapes import WIDEST
from eahr_ops.calibration.frames import Frame
from eahr_ops.calibration.gamma import curves_to_try
from eahr_ops.calibration.given import Given
from eahr_ops.calibration.source import Source
from eahr_ops.psf.kernels import framed

_LIT = 0.15  # of the brightest light over the ground
_THIN = 15  # pixels; a trail is narrower
_NIGHT = 0.1  # of the brightest light; at night most of the picture is darker


def lamp_trail(source: Source, frame: Frame, part: Window, given: Given) -> tuple[Array, bool] | None:
    """The trail, and whether it is in linear light. None unless `part` holds one thin light, all of it."""
    if max(shape_of(part)) > WIDEST:
        return None
    (region,) = regions_at(source, frame, [part], given)
    white = curves_to_try(region.planes, np.dtype(source.image.dtype), given)[0]
    light = region.picture(white)
    light = light - np.median(light)
    is_lit = light > _LIT * light.max()
    if not 0 < is_lit.mean() < 0.25 or is_lit.sum() > is_lit[1:-1, 1:-1].sum():
        return None
    trail = light.clip(0) * ndimage.binary_dilation(is_lit)
    square = framed(trail, 2 * max(trail.shape) + 1)
    return cropped_to_support(centred(square)), white is not None


def trail_length(region: Region) -> float:
    """The usual length of the thin lights in a night picture; or 0 if it has none."""
    light = region.picture(region.planes.max())
    is_lit = ndimage.white_tophat(light, _THIN) > _LIT
    boxes = ndimage.find_objects(ndimage.label(ndimage.maximum_filter(is_lit, 3))[0])
    if len(boxes) < 2 or np.median(light) > _NIGHT or is_lit.mean() > 0.03:
        return 0.0
    return float(np.median([math.hypot(*shape_of(box)) for box in boxes]))
