"""The floor: how dark a scene of counted light can be once it is sharp. It follows the background map."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage, signal

from eahr_ops._compute import filters, stats
from eahr_ops._types import Array
from eahr_ops.psf import kernels
from eahr_ops.psf.background import Background, cell_sides

_TEXTURE = 3.0  # how many times deeper the background's texture may be once it is sharp
_HEADROOM = 0.15  # of the noise. Faint light raises the background, and could not be fitted under it.
_DARKEST = 0.05  # the share of the cells that stands for the sky
_WELL_UNDER = 5.0  # standard deviations


@dataclass(frozen=True, eq=False)
class Plane:
    """One channel of a sample or a tile, with a smooth guess where it is not `usable`."""

    values: Array
    usable: Array
    psf: Array
    stated: Array | None = None  # each pixel's variance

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

    @cached_property
    def _spreads(self) -> Array:
        """About the map, so that a slope does not count."""
        spreads = Background.of(self.heights, self.usable, self.background.sides).spreads
        return ndimage.median_filter(spreads, 3, mode="nearest")

    def texture(self, sigma: float, inverse_gain: float) -> Array:
        """How far each cell spreads beyond its noise. It is 0 where the picture is smooth."""
        return np.sqrt((self._spreads**2 - 1.3 * self._variances(sigma, inverse_gain)).clip(0))

    def roughness(self, sigma: float, inverse_gain: float) -> Array:
        """The map of what a point has to stand out from: the noise of the background, and its texture."""
        texture = self.texture(sigma, inverse_gain)
        return self.background.surface(np.sqrt(self._variances(sigma, inverse_gain) + texture**2))

    def _variances(self, sigma: float, inverse_gain: float) -> Array:
        variances = sigma**2 + inverse_gain * (self.background.levels - self.sky).clip(0)
        if self.stated is None:
            return variances
        return np.maximum(variances, Background.of(self.stated, self.usable, self.background.sides).levels)

    def bare(self, sigma: float, inverse_gain: float) -> Array:
        """The levels of the cells that show the sky and nothing else."""
        levels = self.background.levels
        return levels[(self.texture(sigma, inverse_gain) == 0) & (levels < self.sky + _WELL_UNDER * sigma)]

    def lowest(self, sigma: float, inverse_gain: float) -> float:
        """The level under the whole picture, dark spots aside."""
        texture = float(np.median(self.texture(sigma, inverse_gain)[self.darkest]))
        return self.sky - _TEXTURE * texture - _HEADROOM * sigma

    def floor(self, sigma: float, inverse_gain: float, lowest: float) -> Array:
        """A map. It rises over `lowest` only where the light is not just blurred in from nearby."""
        mesh = self.background
        steps = (np.diff(mesh.levels, axis=axis) for axis in range(mesh.levels.ndim))
        slope = sum(abs(np.median(step)) for step in steps if step.size)  # an even one is no edge
        own = np.minimum(_eroded(mesh.modes - self._haze()) + slope, mesh.levels - _HEADROOM * sigma)
        own -= _TEXTURE * self.texture(sigma, inverse_gain)
        least = self._least(sigma, lowest)
        floor = mesh.surface(np.where(least < lowest - 3 * sigma, least, np.maximum(own, least)))
        return np.minimum(floor, self._under_dips(sigma, inverse_gain))

    def deepest(self, sigma: float, inverse_gain: float, lowest: float) -> float:
        """The one level that lies under the dark spots too."""
        dips = self._under_dips(sigma, inverse_gain, lowest)
        return float(min(self._least(sigma, lowest).min(), np.min(dips)))

    def _least(self, sigma: float, lowest: float) -> Array:
        """`lowest`; but a cell that is darker than the sky is darker still once it is sharp."""
        modes = self.background.modes
        return np.minimum(
            lowest,
            _eroded(modes - _TEXTURE * (lowest - np.sqrt(self._variances(sigma, 0)) - modes).clip(0))
            + _HEADROOM * sigma,
        )

    def _haze(self) -> Array | float:
        """In each cell, the light that the PSF's wings bring from brighter places."""
        mesh = self.background
        offsets = np.ix_(*(np.arange(taps) - taps // 2 for taps in self.psf.shape))
        is_far = sum((offset / side) ** 2 for offset, side in zip(offsets, mesh.sides, strict=True)) > 0.75**2
        wings = np.where(is_far, self.psf, 0).astype(self.values.dtype)
        if (share := min(float(wings.sum()), 0.9)) < 1e-4:
            return 0.0
        above = self.values - mesh.surface(_eroded(mesh.modes))
        haze = Background.of(signal.fftconvolve(above, wings, "same"), self.usable, mesh.sides).modes
        return haze.clip(0) / (1 - share)

    def _under_dips(self, sigma: float, inverse_gain: float, most: float = math.inf) -> Array | float:
        """Where the data go well under the background: the level of a dark point that would take them there.

        The background counts as at `most` that high. Elsewhere the answer is infinite.
        """
        mesh, widths = self.background, kernels.widths(self.psf)
        width = 0.4 * min(np.compress(np.array(mesh.shape) > 1, widths))
        around = mesh.surface(np.minimum(_eroded(mesh.levels), most))
        gaps = filters.smooth((around - self.values) * self.usable, width, "constant")
        variances = mesh.surface(self._variances(sigma, inverse_gain))
        if self.stated is not None:
            variances = np.maximum(variances, filters.smooth(self.stated, width / 2**0.5, "symmetric"))
        noise = filters.noise_gain(width, mesh.shape) * np.sqrt(variances)
        few = (gaps / noise).ravel()[:: gaps.size // 20001 | 1]
        noise *= np.clip(stats.mad_std(few - np.median(few)), 1, 1.5)  # grain is coarser than noise
        is_under = gaps > _WELL_UNDER * noise + mesh.surface(self.texture(sigma, inverse_gain))
        if not is_under.any():
            return math.inf
        levels = np.where(is_under, around - gaps / filters.smooth(self.psf, width, "edge").max(), np.inf)
        return ndimage.minimum_filter(levels.astype(np.float32), [2 * round(width) + 1 for width in widths])


def _eroded(levels: Array) -> Array:
    """The least of each cell and its neighbours, as blur carries the light of an edge to its dark side."""
    return ndimage.minimum_filter(levels, 3, mode="nearest")
