"""PSFs of fluorescence microscopes, from the vectorial diffraction integrals of Richards and Wolf (1959).

The dye's dipoles point every way. A sample of another refractive index than the immersion adds the spherical
aberration of Gibson and Lanni (1992).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from eahr_ops._types import Array
from eahr_ops.psf.shapes import check_positive

_MOST_VOXELS = 2**25
_MOST_SAMPLES = 2**27  # in one plane, within its pixels
_HAZE_REACH = 32, 48, 48  # voxels from the centre; the memory of a solve grows with the PSF
_OPEN_PINHOLE = 20  # Airy units
_STOKES = 0.93  # the usual ratio of a dye's exciting wavelength to its emitted one


def widefield(
    *,
    na: float,
    wavelength: float,
    index: float,
    voxel: Sequence[float],
    shape: Sequence[int] | None = None,
    sample_index: float | None = None,
    depth: float = 0.0,
    stack_planes: int = 0,
) -> Array:
    """A wide-field microscope. The model is vectorial, and so holds at any aperture.

    Parameters
    ----------
    na
        The objective's numerical aperture.
    wavelength
        Of the emitted light, in micrometres.
    index
        The refractive index of the immersion: 1 for air, 1.33 for water, 1.515 for oil.
    voxel
        (dz, dy, dx) in micrometres; dz is the step of the focus drive. (dy, dx) gives the focal plane alone.
    shape
        By default six widths at half maximum above and below the focus, and the cone of light within them.
    sample_index, depth
        The refractive index of the sample, if it is not the immersion's; and how far the subject lies from
        the coverslip, in micrometres. The planes run away from the coverslip, round the best focus.
    stack_planes
        The number of planes in the stack to restore. Each lights all the others, so the default `shape` grows
        to that depth, up to 65 planes.

    Returns
    -------
    numpy.ndarray
        The PSF, summing to 1, with an axis for each entry of `voxel`.

    Examples
    --------
    >>> widefield(na=1.4, wavelength=0.52, index=1.515, voxel=(0.2, 0.1, 0.1)).ndim
    3
    """
    lens = _Lens(na, wavelength, index, index if sample_index is None else sample_index, depth)
    steps = lens.checked_steps(voxel)

    def in_voxels(height: float) -> Array:
        """The half sides of the cone of light, up to that height over the focus."""
        radius = height * min(na / math.sqrt(index**2 - na**2), 1.2) if len(steps) == 3 else 0.0
        return np.divide((height, *[max(radius, 5 * lens.resolution)] * 2)[-len(steps) :], steps)

    halves = in_voxels(6 * lens.axial_width)
    if len(steps) == 3:
        halves = np.maximum(halves, np.minimum(in_voxels(stack_planes // 2 * steps[0]), _HAZE_REACH))
    sizes = _sizes(shape, halves)
    heights, radii = _grid(sizes, steps, lens.resolution)
    return _on_voxels(lens.intensity(heights + lens.focus(), radii), radii, sizes, steps, lens.resolution)


def confocal(
    *,
    na: float,
    wavelength: float,
    index: float,
    voxel: Sequence[float],
    excitation: float | None = None,
    pinhole: float | None = None,
    shape: Sequence[int] | None = None,
    sample_index: float | None = None,
    depth: float = 0.0,
) -> Array:
    """A confocal microscope: the exciting spot, times the share of the emitted one that the pinhole passes.

    Parameters
    ----------
    na, wavelength, index, voxel, shape, sample_index, depth
        As in `widefield`.
    excitation
        The laser's wavelength in micrometres; by default 7% below the emission's. One above the emission's
        means two-photon excitation, which squares the exciting spot.
    pinhole
        Its diameter in Airy units. By default 1, and open under two-photon excitation.

    Returns
    -------
    numpy.ndarray
        The PSF, summing to 1, with an axis for each entry of `voxel`.
    """
    lens = _Lens(na, wavelength, index, index if sample_index is None else sample_index, depth)
    steps = lens.checked_steps(voxel)
    laser = replace(lens, wavelength=_STOKES * wavelength if excitation is None else excitation)
    _check_wavelength(laser.wavelength, "excitation")
    photons, longer = (2, laser) if laser.wavelength > wavelength else (1, lens)
    if pinhole is None:
        pinhole = 1 if photons == 1 else _OPEN_PINHOLE
    check_positive(pinhole, "pinhole")
    reaches = min(3 + pinhole, 6) * longer.axial_width, *[min(2 + pinhole, 8) * lens.resolution] * 2
    sizes = _sizes(shape, np.divide(reaches[-len(steps) :], steps))
    heights, radii = _grid(sizes, steps, laser.resolution)
    heights = heights + laser.focus()
    opening = min(pinhole, _OPEN_PINHOLE) * 0.61 * lens.resolution
    rings = np.arange(radii[1] / 2, radii[-1] + opening, radii[1])
    if opening < 4 * radii[1]:  # too small for the rings to resolve
        passed = lens.intensity(heights, radii)
    else:
        cosine = (radii[:, None] ** 2 + rings**2 - opening**2) / (2 * radii[:, None] * rings + 1e-30)
        arcs = rings * np.arccos(cosine.clip(-1, 1))  # of each ring, within the pinhole
        passed = lens.intensity(heights, rings) @ arcs.T
    spot = passed * laser.intensity(heights, radii) ** photons
    return _on_voxels(spot, radii, sizes, steps, laser.resolution / 2)


@dataclass(frozen=True)
class _Lens:
    """An aplanatic objective at one wavelength, focused into a sample. Lengths are in micrometres."""

    na: float
    wavelength: float
    index: float
    sample_index: float
    depth: float

    @property
    def resolution(self) -> float:
        return self.wavelength / self.na

    @property
    def axial_width(self) -> float:
        return 0.886 * self.wavelength / (self.index - math.sqrt(self.index**2 - self.na**2))

    def checked_steps(self, voxel: Sequence[float]) -> tuple[float, ...]:
        for name in ("na", "index", "sample_index"):
            check_positive(getattr(self, name), name)
        _check_wavelength(self.wavelength, "wavelength")
        if self.na >= self.index:
            raise ValueError(
                "na must be below the immersion's index (air 1, water 1.33, oil 1.515); "
                f"got {self.na} and {self.index}"
            )
        if not 0 <= self.depth <= 1000:
            raise ValueError(f"depth must be in micrometres, from 0 to 1000; got {self.depth!r}")
        if np.shape(voxel) not in ((2,), (3,)) or not all(
            isinstance(step, Real) and step > 0 for step in voxel
        ):
            raise ValueError(f"voxel must be (dz, dy, dx) or (dy, dx), each above 0; got {voxel!r}")
        if not 0.005 < min(voxel[-2:]) / self.resolution <= max(voxel[-2:]) / self.resolution < 20:
            raise ValueError(
                f"voxel must be in micrometres in the sample, such as (0.2, 0.1, 0.1); got {voxel!r}"
            )
        return tuple(map(float, voxel))

    def focus(self) -> float:
        """How far the focus drive goes from the coverslip to the brightest plane of a point at `depth`."""
        paraxial = self.depth * self.index / self.sample_index
        shift = abs(paraxial - self.depth)  # steep rays are shifted a few times as far as paraxial ones
        heights = paraxial + np.linspace(-3 * shift, 3 * shift, 1201)
        return heights[self.intensity(heights, np.zeros(1)).argmax()]

    def intensity(self, heights: Array, radii: Array) -> Array:
        """A row for each place of the focus drive, and a column for each distance from the axis."""
        from scipy import special

        wave = 2 * math.pi / self.wavelength
        most_phase = wave * (radii[-1] * self.na + np.abs(heights).max() * self.index)
        # The pupil has a kink at the critical angle, which takes some hundred nodes for 1%.
        nodes, weights = special.roots_legendre(min(int(most_phase / 2) + 500, 4000))
        angles = (nodes + 1) * math.asin(self.na / self.index) / 2
        # A ray's n sin θ is the same in both media. Past the critical angle its n cos θ is imaginary.
        lateral, in_immersion = self.index * np.sin(angles), self.index * np.cos(angles)
        in_sample = np.emath.sqrt(self.sample_index**2 - lateral**2)
        # Fresnel's transmissions across and in the plane of incidence; the latter over the sample's index.
        across = in_immersion / (in_immersion + in_sample)
        within = in_immersion / (self.sample_index**2 * in_immersion / self.index + self.index * in_sample)
        paths = self.depth * in_sample - np.outer(heights, in_immersion)
        pupil = weights * np.sqrt(in_immersion) * lateral * np.exp(1j * wave * paths)
        factors = across + within * in_sample, math.sqrt(2) * within * lateral, across - within * in_sample
        phases = wave * np.outer(lateral, radii)
        fields = (pupil * factor @ special.jv(order, phases) for order, factor in enumerate(factors))
        return np.sum([np.abs(field) ** 2 for field in fields], axis=0)


def _check_wavelength(value: float, name: str) -> None:
    check_positive(value, name)
    if not 0.1 <= value <= 20:
        raise ValueError(f"{name} must be in micrometres, such as 0.52; got {value!r}")


def _sizes(shape: Sequence[int] | None, halves: Array) -> tuple[int, ...]:
    """The user's `shape`, or one that reaches `halves` voxels from its centre."""
    if shape is None:
        return tuple(2 * min(math.ceil(round(half, 6)), 100) + 1 for half in halves)
    if np.shape(shape) != halves.shape:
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
