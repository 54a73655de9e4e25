"""How far a registered guide follows the data at each place, by the local regression of their slopes."""

from typing import NamedTuple

import numpy as np

from eahr_ops._compute import filters
from eahr_ops._types import Array
from eahr_ops.calibration.guide.passband import Passband

# Fitted on colour bands of tuning/, and on guides that are noisy, of another contrast, or partly false.
_WINDOW = 9.0  # pixels in a plane; a volume's holds as many samples
_DETAIL = 0.67  # of the window: the guide's detail below this scale is transferred
_NEAR, _PRIOR = 0.4, 1.5  # a smaller window, and the weight that the wide one's slope has in it
_TRUSTED = (0.08, 0.25)  # the squared correlation that chance gives, and that which earns full trust
_DETAIL_TRUSTED = (0.1, 0.55)  # the same for its detail, which does more harm if it is wrong
_FAINT = 0.1  # of the mean gradient; slopes under it count as none


class Similarity(NamedTuple):
    """Maps of the squared correlation, the share of the guide's edges, and its detail in our contrast."""

    explained: Array
    trust: Array
    detail: Array


def compare(image: Array, guide: Array, known: Array, band: Passband, mean_gradient: float) -> Similarity:
    """`image` is blurred and denoised, and `known` is where both hold data."""
    width, mode = _WINDOW ** (2 / image.ndim), "wrap" if band.is_periodic else "reflect"
    ours, theirs = band.slopes(image) * known, band.slopes(band.blurred(guide))
    shared, other, own = (
        np.sum(a * b, axis=0) * known for a, b in ((ours, theirs), (theirs, theirs), (ours, ours))
    )

    def mean(values: Array, share: float = 1.0) -> Array:
        return filters.smooth(values, share * width, mode)

    faint = np.float32((_FAINT * mean_gradient) ** 2 + 1e-18)
    wide, total = mean(shared), mean(own) + faint
    slope = wide / (mean(other) + faint)
    explained = (slope * wide / total).clip(0, 1)
    # Where the data nearby plainly say otherwise, as under a spot that only the guide has, follow the data.
    prior = _PRIOR * (total * (1 - explained) + faint) / (slope**2 + 0.01)
    slope = (mean(shared, _NEAR) + prior * slope) / (mean(other, _NEAR) + prior)
    slope = slope.clip(-1, 1)  # the guide has the image's contrast; more than that would amplify its noise
    trust = np.interp(explained, _TRUSTED, (0, 1)).astype(np.float32)
    detail = (
        np.interp(explained, _DETAIL_TRUSTED, (0, 1)).astype(np.float32)
        * slope
        * (guide - mean(guide, _DETAIL))
    )
    return Similarity(explained, trust, detail)
