"""A gray picture as the search sees it: reduced, cropped, and with its contrast evened out."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from eahr_ops._compute import filters
from eahr_ops._types import Array

_CONTRAST = 0.25  # the standard deviation to which a view is scaled; the costs of the search assume it
_GLOW = 13  # pixels, across the core and rim of a lamp


def over_black(image: Array) -> Array:
    """Black is zero, unless that is plainly an offset."""
    return image - max(min(image.min(), 0), image.min() - 2 * np.ptp(image))


@dataclass(frozen=True, eq=False)
class View:
    """`image` is float32, with 0 for no light, and with a smooth guess where nothing was seen."""

    image: Array
    clipped: Array

    @classmethod
    def of(cls, image: Array, clipped: Array | None = None) -> "View":
        lifted = over_black(image) * (_CONTRAST / (image.std() or 1))
        return cls(lifted.astype(np.float32), np.zeros(image.shape, bool) if clipped is None else clipped)

    def without_lamps(self) -> "View":
        """With small clipped lights filled in, if their rims hold most of the gradient, as they do at night.

        Those rims are steep under any blur, and would dominate the estimate.
        """
        broad = ndimage.binary_propagation(ndimage.minimum_filter(self.clipped, _GLOW), mask=self.clipped)
        lamps = ndimage.maximum_filter(self.clipped & ~broad, _GLOW)
        energy = filters.gradient_squared(self.image, "edge")
        if lamps.mean() > 0.5 or energy[lamps].sum() <= 0.5 * energy.sum():
            return self
        return View.of(filters.fill(self.image, ~lamps), self.clipped | lamps)

    def without_highlights(self) -> tuple[Array, Array]:
        """The picture with its clipped lights filled in from around them, and the pixels that are left.

        Their true height is lost, so they ring under any kernel. White paper is no such light, and stays.
        """
        left = ~ndimage.maximum_filter(self.clipped, 7)
        if left.mean() < 0.7:
            return self.image, np.ones_like(left)
        return filters.fill(self.image, left).astype(np.float32), left

    def reduced(self, zoom: float) -> "View":
        smooth = filters.smooth(self.image, 0.6 * math.sqrt(zoom**-2 - 1), "edge")
        image = ndimage.zoom(smooth, zoom, order=1, mode="nearest", grid_mode=True)
        return View(image, ndimage.zoom(self.clipped, zoom, order=0, mode="nearest", grid_mode=True))

    def busiest(self, side: int) -> "View":
        """The square with the most gradient, or all of a picture that is not much larger."""
        if self.image.size <= 1.3 * side**2:
            return self
        window = filters.busiest(self.image, ~self.clipped, side)[1]
        return View.of(self.image[window], self.clipped[window])
