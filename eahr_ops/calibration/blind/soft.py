"""The softness of a lens or of a slight miss in focus, as a small Gaussian."""

import numpy as np

from eahr_ops._compute.windows import shape_of
from eahr_ops._types import Window
from eahr_ops.calibration.blind import shapes
from eahr_ops.calibration.blind.likelihood import Likelihood
from eahr_ops.calibration.blind.regions import best_regions
from eahr_ops.calibration.blind.score import PsfEstimate
from eahr_ops.calibration.frames import Frame
from eahr_ops.calibration.gamma import curves_to_try
from eahr_ops.calibration.given import Given
from eahr_ops.calibration.source import Source

_LEAST, _MOST = 0.6, 1.5  # standard deviations in pixels: the least that shows, and the most that is mild


def softness(source: Source, frame: Frame, part: Window, given: Given) -> tuple[PsfEstimate, bool | None]:
    """The Gaussian of the sharpest region, and whether it holds in linear light. It never fails."""
    is_measurable = min(shape_of(part)) >= 24
    if not (regions := best_regions(source, frame, part, 0, given) if is_measurable else []):
        return shapes.named_gaussian(_LEAST), None
    white = curves_to_try(regions[0].planes, np.dtype(source.image.dtype), given)[0]
    stds = [shapes.gaussian_width(Likelihood(region.view(white).image), _MOST) for region in regions]
    return shapes.named_gaussian(max(min(stds), _LEAST)), white is not None
