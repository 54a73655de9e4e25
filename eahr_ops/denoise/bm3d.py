"""The two stages of BM3D, on bands of rows under threads."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from eahr_ops._compute import threads
from eahr_ops._compute.jit import require_compiler
from eahr_ops._types import Array
from eahr_ops.denoise.kernels import BLOCK, DCT, SEARCH_WIDTH, filter_groups, match_blocks
from eahr_ops.denoise.low_rank import shrink_groups

_BAND = 16  # rows of reference blocks in one task; fixed, so that sums do not depend on the thread count
_CUT = 2.7  # sigmas
_OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


def mix_planes(matrix: Array, planes: Array) -> Array:
    return np.einsum("ij,j...->i...", matrix.astype(planes.dtype), planes)


def to_opponent(planes: Array) -> Array:
    """Rotate three colour planes to luminance and two chrominances.

    Parameters
    ----------
    planes
        Channel first. Any number of channels but three passes unchanged.

    Returns
    -------
    numpy.ndarray
        Of the same shape, with luminance first.
    """
    return mix_planes(_OPPONENT, planes) if len(planes) == 3 else planes


def from_opponent(planes: Array) -> Array:
    """The inverse of `to_opponent`.

    Parameters
    ----------
    planes
        Channel first, with luminance first.

    Returns
    -------
    numpy.ndarray
        Red, green and blue.
    """
    return mix_planes(_OPPONENT.T, planes) if len(planes) == 3 else planes


def block_variances(power: Array) -> Array:
    """The variances of a block's 8×8 DCT coefficients under coloured noise.

    Parameters
    ----------
    power
        The noise's power on the full 2-D FFT grid, scaled so that white noise has σ² everywhere.

    Returns
    -------
    numpy.ndarray
        Of shape (8, 8).

    References
    ----------
    Dabov, Foi, Katkovnik and Egiazarian, "Image restoration by sparse 3D transform-domain collaborative
    filtering", 2008.
    """
    down, across = (np.abs(np.fft.fft(DCT, max(size, BLOCK)))[:, :size] ** 2 for size in power.shape)
    return np.einsum("iy,yj->ij", down, np.einsum("yx,jx->yj", power, across)) / power.size


class Groups:
    """Groups of similar 8×8 blocks, found once on a guide and used to filter any plane of its shape.

    Parameters
    ----------
    guide
        The plane to match on.
    size
        Blocks in a group: 2, 4, 8, 16, 32 or 64.
    step
        The distance between reference blocks, from 1 to 8.
    reach
        How many rows up and down to search. The search is always 32 columns wide.
    """

    def __init__(self, guide: Array, *, size: int = 16, step: int = 3, reach: int = 12) -> None:
        require_compiler()
        if guide.ndim != 2 or guide.size == 0:
            raise ValueError(f"guide must be one plane; got shape {guide.shape}")
        if size not in (2, 4, 8, 16, 32, 64) or step not in range(1, BLOCK + 1) or reach not in range(1, 256):
            raise ValueError("size must be a power of two from 2 to 64, step 1 to 8, and reach 1 to 255")
        self.shape, self._reach = guide.shape, int(reach)
        self._height = max(guide.shape[0], 2 * BLOCK)
        self._width = max(guide.shape[1], SEARCH_WIDTH + BLOCK)
        self._stride = ((self._width + 15) // 16 | 1) * 16  # an odd number of cache lines avoids conflicts
        if self._height * self._stride >= 2**31:
            raise ValueError(f"a plane of shape {guide.shape} is too large; denoise it in tiles")
        rows, columns = (
            np.append(np.arange(0, length - BLOCK, int(step)), length - BLOCK)
            for length in (self._height, self._width)
        )
        plane = self._laid_out(guide)

        def match(band: Array) -> tuple[Array, Array]:
            matches = np.empty((band.size, columns.size, int(size)), np.int32)
            match_blocks(plane, self._width, band, columns, self._reach, matches)
            return band, matches.reshape(-1, int(size))

        self._bands = list(threads.each(match, np.split(rows, range(_BAND, rows.size, _BAND))))

    def threshold(self, noisy: Array, variance: ArrayLike, cut: float = _CUT) -> Array:
        """Zero the coefficients below `cut` sigmas. `variance` is σ², or `block_variances`."""
        if not cut > 0:
            raise ValueError(f"cut must be positive; got {cut!r}")
        return self._shrink(noisy, noisy, variance, cut)

    def wiener(self, noisy: Array, pilot: Array, variance: ArrayLike) -> Array:
        """Shrink each coefficient by the Wiener gain that the cleaner `pilot` implies."""
        return self._shrink(noisy, pilot, variance, 0.0)

    def low_rank(self, noisy: Array, pilot: Array, variance: float) -> Array:
        """Shrink each group along the singular directions of the cleaner `pilot`'s blocks."""
        if self._bands[0][1].shape[1] < 8:
            raise ValueError("low_rank needs groups of at least 8 blocks")
        plane, guide = self._laid_out(noisy), self._laid_out(pilot)
        damping = max(BLOCK * BLOCK * float(variance), 1e-20)
        return self._aggregate(
            lambda groups, start, sums: shrink_groups(plane, guide, groups, damping, start, sums)
        )

    def _shrink(
        self, noisy: Array, pilot: Array, variance: ArrayLike, cut: float, level: Array | None = None
    ) -> Array:
        """`level` is a factor on the variance at each pixel."""
        variances = np.maximum(np.broadcast_to(variance, (BLOCK, BLOCK)), 1e-20).astype(np.float32).ravel()
        plane = self._laid_out(noisy)
        guide = plane if pilot is noisy else self._laid_out(pilot)
        factors = None if level is None else self._laid_out(level).ravel()[BLOCK // 2 * (self._stride + 1) :]

        def filter_band(groups: Array, start: int, sums: Array) -> None:
            levels = np.ones(len(groups), np.float32) if factors is None else factors[groups].mean(axis=1)
            filter_groups(plane, guide, groups, variances, levels, float(cut), start, sums)

        return self._aggregate(filter_band)

    def _aggregate(self, filter_band: Callable[[Array, int, Array], None]) -> Array:
        def run(band: tuple[Array, Array]) -> tuple[int, Array]:
            rows, groups = band
            top = max(int(rows[0]) - self._reach, 0)
            bottom = min(int(rows[-1]) + self._reach + BLOCK, self._height)
            sums = np.zeros((2, bottom - top, self._stride), np.float32)
            filter_band(groups, top * self._stride, sums)
            return top, sums

        totals = np.zeros((2, self._height, self._stride), np.float32)
        for top, sums in threads.each(run, self._bands):
            totals[:, top : top + sums.shape[1]] += sums
        weighted, weights = totals[:, : self.shape[0], : self.shape[1]]
        return weighted / weights

    def _laid_out(self, plane: Array) -> Array:
        if plane.shape != self.shape:
            raise ValueError(f"these groups were matched on shape {self.shape}; got shape {plane.shape}")
        widths = ((0, self._height - plane.shape[0]), (0, self._stride - plane.shape[1]))
        return np.ascontiguousarray(np.pad(plane.astype(np.float32, copy=False), widths, "symmetric"))


def denoise_planes(planes: Array, variances: ArrayLike, step: int, levels: Array | None = None) -> Array:
    """Remove noise that may be coloured, or vary over the picture. Blocks are matched on the first plane.

    Parameters
    ----------
    planes
        Decorrelated channels, channel first, as `to_opponent` gives them.
    variances
        σ², or (planes, 8, 8) for coloured noise, as `block_variances` gives them.
    step
        The distance between reference blocks.
    levels
        A factor on the variance at each pixel.

    Returns
    -------
    numpy.ndarray
        The planes after both stages of BM3D.
    """
    spectra = np.broadcast_to(variances, (len(planes), BLOCK, BLOCK))
    factors = [None] * len(planes) if levels is None else np.broadcast_to(levels, planes.shape)
    groups = Groups(planes[0], step=step)
    parts = list(zip(planes, spectra, factors, strict=True))
    pilots = [groups._shrink(plane, plane, spectrum, _CUT, level) for plane, spectrum, level in parts]
    groups = Groups(pilots[0], step=step)
    return np.stack(
        [
            groups._shrink(plane, pilot, spectrum, 0.0, level)
            for (plane, spectrum, level), pilot in zip(parts, pilots, strict=True)
        ]
    )


def _denoise_volume(volume: Array, sigma: float, step: int) -> Array:
    """Overlapping slabs of eight planes, decorrelated by a DCT along z: groups of cubes, in effect."""
    depth = len(volume)
    padded = np.pad(volume, ((0, max(BLOCK - depth, 0)), (0, 0), (0, 0)), "symmetric")
    sums, weights = np.zeros_like(padded), np.zeros((len(padded), 1, 1), np.float32)
    window = np.kaiser(BLOCK, 2).astype(np.float32)[:, None, None]
    for top in (*range(0, len(padded) - BLOCK, BLOCK // 2), len(padded) - BLOCK):
        slab = slice(top, top + BLOCK)
        sums[slab] += window * mix_planes(
            DCT.T, denoise_planes(mix_planes(DCT, padded[slab]), sigma**2, step)
        )
        weights[slab] += window
    return (sums / weights)[:depth]


def bm3d(image: ArrayLike, sigma: float, *, colour: bool | None = None, step: int = 3) -> Array:
    """Remove white Gaussian noise. The result does not depend on the number of threads.

    Parameters
    ----------
    image
        Gray (H, W), colour (H, W, 3) or a volume (Z, H, W), in any units.
    sigma
        The noise's standard deviation, in the image's units.
    colour
        Whether the last axis is colour; by default, if it has length 3.
    step
        The distance between reference blocks. Larger is quicker.

    Returns
    -------
    numpy.ndarray
        The denoised image: float64 if the input is, otherwise float32.

    References
    ----------
    Dabov, Foi, Katkovnik and Egiazarian, "Image denoising by sparse 3-D transform-domain collaborative
    filtering", 2007.
    """
    values = np.asarray(image)
    colour = values.ndim == 3 and values.shape[-1] == 3 if colour is None else colour
    if values.ndim not in (2, 3) or (colour and values.shape[2:] != (3,)):
        raise ValueError(f"image must have shape (H, W), (H, W, 3) or (Z, H, W); got {values.shape}")
    if not 0 <= sigma < np.inf or not np.isfinite(values).all():
        raise ValueError("image must be finite, and sigma finite and not negative")
    values = values.astype(np.float64 if values.dtype == np.float64 else np.float32)
    if sigma == 0:
        return values
    offset, unit = values.mean(), values.dtype.type(sigma)
    scaled = ((values - offset) / unit).astype(np.float32, copy=False)
    if colour:
        planes = denoise_planes(to_opponent(np.moveaxis(scaled, -1, 0)), 1.0, step)
        denoised = np.moveaxis(from_opponent(planes), 0, -1)
    elif values.ndim == 3:
        denoised = _denoise_volume(scaled, 1.0, step)
    else:
        denoised = denoise_planes(scaled[None], 1.0, step)[0]
    return denoised.astype(values.dtype, copy=False) * unit + offset
