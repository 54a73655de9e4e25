"""Hot and dead pixels and cosmic rays: specks that are sharper than the PSF allows.

Two matched filters look at the whitened picture: one for a spike in the data, and one for a point of light
seen through the PSF. A star or a wire answers the second more strongly, however bright it is.
"""

import itertools
from functools import lru_cache

import numpy as np
from scipy import ndimage
from scipy.fft import next_fast_len
from scipy.sparse import linalg

from eahr_ops._compute import fft, filters, stats
from eahr_ops._types import Array, Shape

_SIGMAS = 7.0  # chance gives no such answer in a picture of any size
_STOP_BAND = 1e-3  # |H|² below this is not trusted, as no PSF is known that well
_OVER_NEARBY = 6.0  # times the median answer nearby, as photon noise and JPEG's errors vary with the place
_SPILL = 0.1  # of a speck's height; whatever went through a lens lifts its neighbours by more
_ROUNDS = 4  # a high speck hides lower ones, and a cluster its middle


@lru_cache(4)  # the channels and tiles of a picture share them
def _responses(grid: Shape, taps: bytes, psf_shape: Shape, stop_band: float) -> tuple[Array, Array]:
    """The filter that whitens twice, and the one that then finds a point of light."""
    axes = tuple(range(len(grid)))
    transfer = fft.transfer_function(np.frombuffer(taps, np.float32).reshape(psf_shape), grid, axes)
    mtf_squared = transfer.real**2 + transfer.imag**2
    bend = sum(np.sin(np.pi * frequency.astype(np.float32)) ** 2 for frequency in fft.frequencies(grid, axes))
    precision = bend / (mtf_squared + stop_band * bend)
    precision /= precision.mean()
    return precision, transfer.conj() / float(np.mean(precision * mtf_squared)) ** 0.5


class MatchedFilters:
    def __init__(self, shape: tuple[int, ...], psf: Array, stop_band: float = _STOP_BAND) -> None:
        self._axes, self._shape = tuple(range(len(shape))), shape
        self._margins = [min(taps // 2 + 4, size - 1) for taps, size in zip(psf.shape, shape, strict=True)]
        self._grid = tuple(next_fast_len(int(n), real=True) for n in 2 * np.array(self._margins) + shape)
        self._reach = np.maximum(psf.shape, 5)
        taps = psf.astype(np.float32).tobytes()
        self._precision, self._point = _responses(self._grid, taps, psf.shape, stop_band)

    def _cropped(self, spectrum: Array) -> Array:
        whole = fft.inverse(spectrum, self._axes, np.empty(self._grid, np.float32))
        return whole[tuple(slice(m, m + n) for m, n in zip(self._margins, self._shape, strict=True))]

    def spikes(self, plane: Array) -> Array:
        """How far each pixel lies from what the others predict."""
        padded = np.pad(plane, [(margin, margin) for margin in self._margins], "symmetric")
        self._whitened = fft.forward(filters.wrap_smoothly(padded, self._grid), self._axes) * self._precision
        return self._cropped(self._whitened.copy())

    def points(self) -> Array:
        """The other filter's greatest answer to the last plane within the PSF's reach, on the same scale."""
        return ndimage.maximum_filter(np.abs(self._cropped(self._whitened * self._point)), self._reach)


def filled_as_blurred(plane: Array, known: Array, psf: Array, sigma: float) -> Array:
    """Refine the guess in the thin gaps to its mean given the other pixels, by conjugate gradients."""
    if known.all() or min(plane.shape) < 5 or not (gaps := ~known & ~ndimage.grey_opening(~known, 3)).any():
        return plane
    gradients = float(filters.gradient_squared(filters.smooth(plane, 1, "edge"), "edge").mean()) + 1e-12
    matched, plane = MatchedFilters(plane.shape, psf, max(sigma**2 / gradients, _STOP_BAND)), plane.copy()

    def in_gaps(values: Array) -> Array:
        (image := np.zeros_like(plane))[gaps] = values
        return matched.spikes(image)[gaps]

    system = linalg.LinearOperator((np.count_nonzero(gaps),) * 2, in_gaps, dtype=plane.dtype)
    plane[gaps] -= linalg.cg(system, matched.spikes(plane)[gaps], maxiter=8)[0]
    return plane


def around(plane: Array, where: tuple[Array, ...], reach: int, step: int = 1) -> Array:
    """A row for each pixel of `where`, with the values round it."""
    offsets = np.array(list(itertools.product(range(-reach, reach + 1, step), repeat=plane.ndim))).T
    places = (np.abs(at[:, None] + by) for at, by in zip(where, offsets, strict=True))
    pairs = zip(places, plane.shape, strict=True)
    return plane[tuple(np.abs(n - 1 - np.abs(n - 1 - at)).clip(0, n - 1) for at, n in pairs)]


def outliers(plane: Array, known: Array, psf: Array, least: float) -> Array:
    """Where `plane` has them. Its gaps are filled, and no outlier is lower than `least`."""
    found = np.zeros(plane.shape, bool)
    long = tuple(slice(None) if size > 1 else 0 for size in plane.shape)
    plane, known, psf, flags = plane[long].astype(np.float32), known[long], psf[long], found[long]
    if plane.ndim == 0 or min(plane.shape) < 5 or psf.size == 1:
        return found
    matched, are_defects = MatchedFilters(plane.shape, psf), False
    for _ in range(_ROUNDS):
        specks = _specks(plane, known & ~flags, matched, least)
        if not specks[0].size:
            break
        wide = around(plane, specks, 2)
        ground = np.median(wide, axis=1)
        spill = np.abs(np.median(around(plane, specks, 1), axis=1) - ground)
        # The mean of opposite neighbours is blind to a slope, and the lower quartile to a small cluster.
        texture = np.quantile(np.abs((wide + wide[:, ::-1]) / 2 - ground[:, None]), 0.25, axis=1)
        relative_spill = np.maximum(spill, 2.5 * texture).clip(least / 8) / np.abs(plane[specks] - ground)
        (marks := np.zeros_like(flags))[specks] = True
        clusters, count = ndimage.label(ndimage.maximum_filter(marks, 3))
        # If most are part of some structure, the scene is merely sharper than the PSF says, or grainy.
        are_defects |= (
            np.median(ndimage.minimum(relative_spill, clusters[specks], range(1, count + 1))) < _SPILL
        )
        if not (is_sure := are_defects | (relative_spill < _SPILL / 5)).any():
            break
        specks = tuple(indices[is_sure] for indices in specks)
        flags[specks], plane[specks] = True, ground[is_sure]
    return found


def _specks(plane: Array, known: Array, matched: MatchedFilters, least: float) -> tuple[Array, ...]:
    """The pixels that neither noise nor a point of light explains."""
    spikes = matched.spikes(plane)
    size = np.abs(spikes)
    stride = size.size // 4001 | 1
    spread = stats.mad_std(size.ravel()[::stride][known.ravel()[::stride]])
    where = np.nonzero((size > max(_SIGMAS * spread, 0.3 * least)) & known)
    heights = plane[where] - np.median(around(plane, where, 2), axis=1)
    # A spike also echoes in its neighbours' answers, but they do not stand out themselves.
    stands_out = (heights / spikes[where] > 0.5) & (np.abs(heights) > least)
    if not stands_out.any():
        return np.nonzero(stands_out)
    where = tuple(indices[stands_out] for indices in where)
    nearby = np.median(around(size, where, 8 if plane.ndim < 3 else 4, 2), axis=1)
    as_point = 1.2 * matched.points()[where]  # under a narrow PSF the two answers differ by noise alone
    is_speck = size[where] > np.maximum(_OVER_NEARBY * nearby, as_point)
    return tuple(indices[is_speck] for indices in where)
