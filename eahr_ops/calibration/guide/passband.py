"""The data and a guide, made comparable: both as a linear restoration would show them."""

from dataclasses import dataclass

from eahr_ops._compute.fft import LinearFilters
from eahr_ops._types import Array
from eahr_ops.operators import Gradient

_DAMPING = 0.01  # of the gradient, for noise as large as the mean gradient


@dataclass(frozen=True)
class Passband:
    """`noisiness` is the noise over the picture's mean gradient."""

    psf: Array
    noisiness: float
    is_periodic: bool

    def blurred(self, image: Array) -> Array:
        return self._filters(image).blur(image)

    def slopes(self, blurred: Array) -> Array:
        """The gradient of what can be restored of a blurred picture."""
        filters = self._filters(blurred)
        damping = _DAMPING * max(self.noisiness, 0.3) ** 2 * Gradient(filters.grid).gram_spectrum()
        restored = filters.wiener(blurred, damping)
        return Gradient(restored.shape, boundary="periodic" if self.is_periodic else "unknown") @ restored

    def _filters(self, image: Array) -> LinearFilters:
        return LinearFilters(self.psf, image.shape, "wrap" if self.is_periodic else "symmetric")
