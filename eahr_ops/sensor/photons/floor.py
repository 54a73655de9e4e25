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
_HEADROOM = 0.15  # of the noise. Faint light raises the background, and could not be fitted under it.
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
        """How far each cell spreads beyond its noise. It is 0 where the picture is smooth."""
        spreads = ndimage.median_filter(self.background.spreads, 3, mode="nearest")
        return np.sqrt((spreads**2 - 1.3 * self._variances(sigma, inverse_gain)).clip(0))

    def roughness(self, sigma: float, inverse_gain: float) -> Array:
        """The map of what a point has to stand out from: the noise of the background, and its texture."""
        texture = self.texture(sigma, inverse_gain)
        return self.background.surface(np.sqrt(self._variances(sigma, inverse_gain) + texture**2))

    def _variances(self, sigma: float, inverse_gain: float) -> Array:
        return sigma**2 + inverse_gain * (self.background.levels - self.sky).clip(0)

    def bare(self, sigma: float, inverse_gain: float) -> Array:
        """The levels of the cells that show the sky and nothing else."""
        levels = self.background.levels
        return levels[(self.texture(sigma, inverse_gain) == 0) & (levels < self.sky + _WELL_UNDER * sigma)]

    def lowest(self, sigma: float, inverse_gain: float) -> float:
        """The level under the whole picture, dark spots aside."""
        texture = float(np.median(self.texture(sigma, inverse_gain)[self.darkest]))
        return self.sky - _TEXTURE * texture - _HEADROOM * sigma

    def floor(self, sigma: float, inverse_gain: float, lowest: float) -> Array:
        """A map. It rises over `lowest` only where the light is the scene's own, and not its neighbours'."""
        mesh = self.background
        steps = (np.diff(mesh.levels, axis=axis) for axis in range(mesh.levels.ndim))
        slope = sum(abs(np.median(one)) for one in steps if one.size)  # an even one is no edge
        own = np.minimum(_eroded(mesh.modes - self._haze()) + slope, mesh.levels - _HEADROOM * sigma)
        own -= _TEXTURE * self.texture(sigma, inverse_gain)
        least = self._least(sigma, lowest)
        floor = mesh.surface(np.where(least < lowest - 3 * sigma, least, np.maximum(own, least)))
        return floor - self._dips(floor, sigma, inverse_gain)

    def deepest(self, sigma: float, inverse_gain: float, lowest: float) -> float:
        """The one level that lies under the dark spots too."""
        floor = self.background.surface(self._least(sigma, lowest))
        return float(np.min(floor - self._dips(floor, sigma, inverse_gain)))

    def _least(self, sigma: float, lowest: float) -> Array:
        """`lowest`; but a cell that is darker than the sky is darker still once it is sharp."""
        modes = self.background.modes
        return np.minimum(
            lowest, _eroded(modes - _TEXTURE * (lowest - sigma - modes).clip(0)) + _HEADROOM * sigma
        )

    def _haze(self) -> Array | float:
        """In each cell, the light that the PSF's wings bring from brighter places."""
        mesh = self.background
        offsets = np.ix_(*(np.arange(taps) - taps // 2 for taps in self.psf.shape))
        is_far = sum((one / side) ** 2 for one, side in zip(offsets, mesh.sides, strict=True)) > 0.75**2
        wings = np.where(is_far, self.psf, 0).astype(self.values.dtype)
        if (share := min(float(wings.sum()), 0.9)) < 1e-4:
            return 0.0
        above = self.values - mesh.surface(_eroded(mesh.modes))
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


def _eroded(levels: Array) -> Array:
    """The least of each cell and its neighbours, as blur carries the light of an edge to its dark side."""
    return ndimage.minimum_filter(levels, 3, mode="nearest")
