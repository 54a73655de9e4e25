"""The floor: how dark a scene of counted light can be once it is sharp. It follows the background map."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage, signal

from eahr_ops._compute import filters
from eahr_ops._types import Array
from eahr_ops.optics import kernels
from eahr_ops.optics.background import Background, cell_sides

_TEXTURE = 3.0  # how many times deeper it may be when sharp; tests/benchmarks/constants.py fits it
_HEADROOM = 0.2  # of the noise. Faint light raises the measured background, and could not be fitted under it.
_DARKEST = 0.05  # the share of the cells that stands for the sky
_WELL_UNDER = 5.0  # standard deviations


@dataclass(frozen=True, eq=False)
class Plane:
    """One channel of a sample or a tile, with a smooth guess where it is not `usable`."""

    values: Array
    usable: Array
    psf: Array

    @cached_property
    def background(self) -> Background:
        return Background.of(
            self.values, self.usable, cell_sides(kernels.widths(self.psf), self.values.shape)
        )

    @cached_property
    def heights(self) -> Array:
        """Over the background map."""
        return self.values - self.background.surface()

    @cached_property
    def darkest(self) -> Array:
        """The cells that stand for the sky."""
        levels = self.background.levels
        return levels <= np.quantile(levels, _DARKEST)

    @cached_property
    def sky(self) -> float:
        return float(np.median(self.background.levels[self.darkest]))

    def texture(self, sigma: float, inverse_gain: float) -> Array:
        """How far each cell spreads beyond its noise. It is 0 where the background lies bare."""
        variances = sigma**2 + inverse_gain * (self.background.levels - self.sky).clip(0)
        spreads = ndimage.median_filter(self.background.spreads, 3, mode="nearest")
        return np.sqrt((spreads**2 - 1.3 * variances).clip(0))

    def lowest(self, sigma: float, inverse_gain: float) -> float:
        """The level under the whole picture, dark spots aside."""
        texture = float(np.median(self.texture(sigma, inverse_gain)[self.darkest]))
        return self.sky - _TEXTURE * texture - 0.5 * _HEADROOM * sigma

    def floor(self, sigma: float, inverse_gain: float, lowest: float) -> Array:
        """A map. It rises over `lowest` only where the light is the scene's own, and not its neighbours'."""
        mesh = self.background
        own = self._eroded(mesh.modes - self._haze()) - _TEXTURE * self.texture(sigma, inverse_gain)
        floor = mesh.surface(np.maximum(own, np.minimum(lowest, self._eroded(mesh.modes))))
        return floor - self._dips(floor, sigma, inverse_gain)

    def _eroded(self, values: Array) -> Array:
        """The least of each cell and its neighbours, as blur carries the light of an edge to its dark side."""
        wider, inner = (
            np.pad(self.background.levels, 1, "reflect", reflect_type="odd"),
            (slice(1, -1),) * values.ndim,
        )
        wider[inner] = values
        return ndimage.minimum_filter(wider, 3)[inner]

    def _haze(self) -> Array | float:
        """In each cell, the light that the PSF's wings bring from brighter places."""
        mesh = self.background
        offsets = np.ix_(*(np.arange(taps) - taps // 2 for taps in self.psf.shape))
        is_far = sum((one / side) ** 2 for one, side in zip(offsets, mesh.sides, strict=True)) > 0.75**2
        wings = np.where(is_far, self.psf, 0).astype(self.values.dtype)
        if (share := min(float(wings.sum()), 0.9)) < 1e-4:
            return 0.0
        above = self.values - mesh.surface(self._eroded(mesh.modes))
        haze = Background.of(signal.fftconvolve(above, wings, "same"), self.usable, mesh.sides).modes
        return haze.clip(0) / (1 - share)

    def _dips(self, floor: Array, sigma: float, inverse_gain: float) -> Array | float:
        """Where the data go well under `floor`: the depth of a dark point that would take them there."""
        widths = kernels.widths(self.psf)
        width = 0.4 * min(np.compress(np.array(self.values.shape) > 1, widths))
        gaps = filters.smooth((floor - self.values) * self.usable, width, "symmetric")
        noise = filters.noise_gain(width, floor.shape) * np.sqrt(
            sigma**2 + inverse_gain * (floor - self.sky).clip(0)
        )
        if not (is_under := gaps > _WELL_UNDER * noise).any():
            return 0.0
        depths = np.where(is_under, gaps, 0) / float(filters.smooth(self.psf, width, "edge").max())
        return ndimage.maximum_filter(depths, [2 * round(one) + 1 for one in widths])
