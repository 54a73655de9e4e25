"""Cutting a large picture into overlapping tiles. The cut never depends on the number of threads."""

import itertools
import math
import re
from dataclasses import dataclass
from numbers import Real

from eahr_ops._types import Shape, Window
from eahr_ops._wording import option

_UNITS = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12, "ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}
_ALIGNMENT = 12  # a multiple of BM3D's steps, so that every tile has the whole picture's reference blocks
_TILE_PIXELS = {2: 2**20, 3: 2**23}
_WHOLE_PERIODIC_UP_TO = 2**24  # a periodic solve is twice as quick as a tile's, so it is kept for longer
BYTES_PER_SAMPLE = 200  # working memory for one channel of one pixel of the solver's grid


@dataclass(frozen=True)
class Tile:
    """`core` is kept; `window` is read, and runs past the picture's ends only if that is periodic."""

    core: Window
    window: Window

    @property
    def inner(self) -> Window:
        """The core, counted from the window's corner."""
        pairs = zip(self.core, self.window, strict=True)
        return tuple(slice(core.start - window.start, core.stop - window.start) for core, window in pairs)


def as_bytes(max_memory: float | str | None) -> float | None:
    if max_memory is None:
        return None
    if isinstance(max_memory, Real):
        amount = float(max_memory)
    elif found := re.fullmatch(r"\s*(\d+\.?\d*(?:e\d+)?)\s*([kmgt]i?|)b?\s*", str(max_memory).lower()):
        amount = float(found[1]) * _UNITS[found[2]]
    else:
        amount = math.nan
    if not 0 < amount < math.inf:
        raise ValueError(
            f'{option("max_memory")} must be a number of bytes, or a size such as "2GB"; got {max_memory!r}'
        )
    return amount


def cut(
    shape: Shape, psf_shape: Shape, periodic: bool, cost: float, budget: float | None
) -> tuple[list[Tile], float]:
    """The tiles, and the working memory of one. `cost` is in bytes for each pixel of a grid."""
    try:
        return _cut(shape, psf_shape, _halos(psf_shape), periodic, cost, budget)
    except ValueError:
        least = [_aligned(taps + 24) for taps in psf_shape] if len(shape) < 3 else _halos(psf_shape)
        return _cut(shape, psf_shape, least, periodic, cost, budget)


def with_cores(shape: Shape, cores: Shape, psf_shape: Shape, periodic: bool) -> list[Tile]:
    """The tiles whose cores are settled already."""
    return _tiles(shape, list(cores), _halos(psf_shape), periodic and tuple(cores) != tuple(shape))


def _halos(psf_shape: Shape) -> list[int]:
    """In a plane, a border's error echoes inwards for several lengths of a thin PSF."""
    is_volume = len(psf_shape) > 2
    return [_aligned(taps + (8 if is_volume else min(max(4 * taps - 12, 24), 100))) for taps in psf_shape]


def _tiles(shape: Shape, cores: list[int], halos: list[int], wraps: bool) -> list[Tile]:
    if len(shape) > 2:  # half is enough; the cores are cut for all of it, so that earlier jobs resume
        halos = [_aligned(halo / 2) for halo in halos]
    by_axis = [_spans(*sizes, wraps) for sizes in zip(shape, cores, halos, strict=True)]
    return [Tile(*map(tuple, zip(*spans, strict=True))) for spans in itertools.product(*by_axis)]


def _cut(
    shape: Shape, psf_shape: Shape, halos: list[int], periodic: bool, cost: float, budget: float | None
) -> tuple[list[Tile], float]:
    counts = [1] * len(shape)

    def cores() -> list[int]:
        return [size if n == 1 else _aligned(size / n) for size, n in zip(shape, counts, strict=True)]

    def memory() -> float:
        parts = zip(shape, cores(), halos, psf_shape, strict=True)
        return cost * math.prod(
            (size if core >= size else core + 2 * halo) + taps for size, core, halo, taps in parts
        )

    usual = _TILE_PIXELS[len(shape)]
    stays_whole = math.prod(shape) <= max(2 * usual, periodic * _WHOLE_PERIODIC_UP_TO)
    if not (stays_whole and (budget is None or memory() <= budget)):
        while (is_over := budget is not None and memory() > budget) or math.prod(cores()) > usual:
            # Past these sizes the overlap would cost more than the tile.
            open_axes = [
                axis
                for axis, (size, core, halo) in enumerate(zip(shape, cores(), halos, strict=True))
                if core > (1 if is_over else 4) * halo and size > 4 * halo
            ]
            if not open_axes:
                if is_over:
                    raise ValueError(
                        f"{option('max_memory')} is too small for a psf of shape {psf_shape}; "
                        f"allow at least {math.ceil(memory() / 1e6)}MB"
                    )
                break
            counts[max(open_axes, key=lambda axis: cores()[axis] / halos[axis])] += 1

    wraps = periodic and max(counts) > 1  # a tile's border is unknown, so even an uncut axis needs overlap
    return _tiles(shape, cores(), halos, wraps), memory()


def _aligned(length: float) -> int:
    return math.ceil(length / _ALIGNMENT) * _ALIGNMENT


def _spans(size: int, core: int, halo: int, wraps: bool) -> list[tuple[slice, slice]]:
    spans = []
    for start in range(0, size, core):
        stop, reach = min(start + core, size), min(halo, size)
        inside = slice(max(start - halo, 0), min(stop + halo, size))
        window = slice(start - reach, stop + reach) if wraps else inside
        spans.append((slice(start, stop), window))
    return spans
