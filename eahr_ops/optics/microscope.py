"""PSFs of fluorescence microscopes, from the scalar Debye integral over the whole aperture."""

import math
from collections.abc import Sequence
from numbers import Real

import numpy as np

from eahr_ops._types import Array
from eahr_ops.optics.shapes import check_positive

_MOST_VOXELS = 2**25
_MOST_SAMPLES = 2**27  # in one plane, within its pixels
_STOKES = 0.93  # the usual ratio of a dye's exciting wavelength to its emitted one


def widefield(
    *,
    na: float,
    wavelength: float,
    index: float,
    voxel: Sequence[float],
    shape: Sequence[int] | None = None,
) -> Array:
    """A wide-field microscope without aberrations. It is not paraxial, and so holds at any aperture.

    Parameters
    ----------
    na
        The objective's numerical aperture.
    wavelength
        Of the emitted light, in micrometres.
    index
        The refractive index of the immersion: 1 for air, 1.33 for water, 1.515 for oil.
    voxel
        (dz, dy, dx) in the sample, in micrometres. (dy, dx) gives the focal plane alone.
    shape
        By default six widths at half maximum above and below the focus, and the cone of light within them.

    Returns
    -------
    numpy.ndarray
        The PSF, summing to 1, with an axis for each entry of `voxel`.

    Examples
    --------
    >>> widefield(na=1.4, wavelength=0.52, index=1.515, voxel=(0.2, 0.1, 0.1)).ndim
    3
    """
    steps = _checked(na, wavelength, index, voxel)
    depth = 6 * _axial_width(na, wavelength, index) if len(steps) == 3 else 0.0
    cone = depth * min(na / math.sqrt(index**2 - na**2), 1.2)
    sizes = _sizes(shape, steps, depth, max(cone, 5 * wavelength / na))
    heights, radii = _grid(sizes, steps, wavelength / na)
    return _on_voxels(_intensity(heights, radii, na, wavelength, index), radii, sizes, steps, wavelength / na)


def confocal(
    *,
    na: float,
    wavelength: float,
    index: float,
    voxel: Sequence[float],
    excitation: float | None = None,
    pinhole: float = 1.0,
    shape: Sequence[int] | None = None,
) -> Array:
    """A confocal microscope: the exciting spot, times the share of the emitted one that the pinhole passes.

    Parameters
    ----------
    na, wavelength, index, voxel, shape
        As in `widefield`.
    excitation
        The laser's wavelength in micrometres; by default 7% below the emission's.
    pinhole
        Its diameter in Airy units.

    Returns
    -------
    numpy.ndarray
        The PSF, summing to 1, with an axis for each entry of `voxel`.
    """
    steps = _checked(na, wavelength, index, voxel)
    exciting = _STOKES * wavelength if excitation is None else excitation
    _check_wavelength(exciting, "excitation")
    check_positive(pinhole, "pinhole")
    depth = min(3 + pinhole, 6) * _axial_width(na, wavelength, index) if len(steps) == 3 else 0.0
    sizes = _sizes(shape, steps, depth, min(2 + pinhole, 8) * wavelength / na)
    heights, radii = _grid(sizes, steps, exciting / na)
    opening = min(pinhole, 20) * 0.61 * wavelength / na
    rings = np.arange(radii[1] / 2, radii[-1] + opening, radii[1])
    if opening < 4 * radii[1]:  # too small for the rings to resolve
        passed = _intensity(heights, radii, na, wavelength, index)
    else:
        cosine = (radii[:, None] ** 2 + rings**2 - opening**2) / (2 * radii[:, None] * rings + 1e-30)
        arcs = rings * np.arccos(cosine.clip(-1, 1))  # of each ring, within the pinhole
        passed = _intensity(heights, rings, na, wavelength, index) @ arcs.T
    spot = passed * _intensity(heights, radii, na, exciting, index)
    return _on_voxels(spot, radii, sizes, steps, exciting / na / 2)


def _check_wavelength(value: float, name: str) -> None:
    check_positive(value, name)
    if not 0.1 <= value <= 20:
        raise ValueError(f"{name} must be in micrometres, such as 0.52; got {value!r}")


def _checked(na: float, wavelength: float, index: float, voxel: Sequence[float]) -> tuple[float, ...]:
    check_positive(na, "na")
    check_positive(index, "index")
    _check_wavelength(wavelength, "wavelength")
    if na >= index:
        raise ValueError(
            f"na must be below the immersion's index (air 1, water 1.33, oil 1.515); got {na} and {index}"
        )
    if np.shape(voxel) not in ((2,), (3,)) or not all(isinstance(one, Real) and one > 0 for one in voxel):
        raise ValueError(f"voxel must be (dz, dy, dx) or (dy, dx), each above 0; got {voxel!r}")
    if not 0.005 < min(voxel[-2:]) * na / wavelength <= max(voxel[-2:]) * na / wavelength < 20:
        raise ValueError(
            f"voxel must be in micrometres in the sample, such as (0.2, 0.1, 0.1); got {voxel!r}"
        )
    return tuple(map(float, voxel))


def _axial_width(na: float, wavelength: float, index: float) -> float:
    return 0.886 * wavelength / (index - math.sqrt(index**2 - na**2))


def _sizes(
    shape: Sequence[int] | None, steps: tuple[float, ...], depth: float, reach: float
) -> tuple[int, ...]:
    if shape is None:
        halves = (depth, reach, reach)[-len(steps) :]
        return tuple(
            2 * min(math.ceil(half / step), 100) + 1 for half, step in zip(halves, steps, strict=True)
        )
    if np.shape(shape) != (len(steps),):
        raise ValueError(f"shape must have as many entries as voxel; got {shape!r}")
    for size in shape:
        check_positive(size, "shape", whole=True)
    if math.prod(shape) > _MOST_VOXELS:
        raise ValueError(f"shape must hold at most {_MOST_VOXELS:,} voxels; got {shape!r}")
    return tuple(map(int, shape))


def _grid(sizes: tuple[int, ...], steps: tuple[float, ...], resolution: float) -> tuple[Array, Array]:
    """The planes' distances from the focus, and fine steps from the axis to the corners."""
    heights = (np.arange(sizes[0]) - sizes[0] // 2) * steps[0] if len(sizes) == 3 else np.zeros(1)
    corner = math.hypot((sizes[-2] / 2 + 1) * steps[-2], (sizes[-1] / 2 + 1) * steps[-1])
    return heights, np.linspace(0, corner, min(math.ceil(50 * corner / resolution) + 2, 4000))


def _intensity(heights: Array, radii: Array, na: float, wavelength: float, index: float) -> Array:
    from scipy import special

    wave, aperture = 2 * math.pi * index / wavelength, math.asin(na / index)
    phase = wave * (radii[-1] * math.sin(aperture) + np.abs(heights).max() * (1 - math.cos(aperture)))
    nodes, weights = special.roots_legendre(min(int(phase / 2) + 32, 4000))
    angles = (nodes + 1) * aperture / 2
    weights = weights * np.sqrt(np.cos(angles)) * np.sin(angles)  # an aplanatic lens
    defocus = weights * np.exp(1j * wave * np.outer(heights, np.cos(angles)))
    return np.abs(defocus @ special.j0(wave * np.outer(np.sin(angles), radii))) ** 2


def _on_voxels(
    profiles: Array, radii: Array, sizes: tuple[int, ...], steps: tuple[float, ...], resolution: float
) -> Array:
    """Each plane's profile turned round the axis, and averaged over each pixel."""
    offsets = []
    for size, step in zip(sizes[-2:], steps[-2:], strict=True):
        parts = min(2 * math.ceil(3 * step / resolution) + 1, 15)
        offsets.append(step * (np.arange(size)[:, None] - size // 2 + (np.arange(parts) + 0.5) / parts - 0.5))
    if offsets[0].size * offsets[1].size > _MOST_SAMPLES:
        raise ValueError(f"shape is too large for pixels as wide as these; got {sizes}")
    distance = np.hypot(offsets[0][:, :, None, None], offsets[1])
    psf = np.array([np.interp(distance, radii, profile).mean(axis=(1, 3)) for profile in profiles])
    return (psf / psf.sum()).reshape(sizes)
