"""The built-in PSF shapes."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial, wraps
from typing import Any, ClassVar

from eahr_ops._types import Array
from eahr_ops.psf import microscope, shapes


def _factory(function: Any) -> Callable[..., Callable[[], Array]]:
    """A hook offers factories, so `disk(4)` has to give a stage that makes the disk when it is called."""
    return wraps(function)(lambda *numbers, **named: partial(function, *numbers, **named))


def gaussian(size: int, std: float, *more: float) -> Array:
    """A Gaussian of `size` pixels, with one standard deviation or one for each axis."""
    return shapes.gaussian(size, (std, *more) if more else std)


_FUNCTIONS = (gaussian, shapes.motion, shapes.average, shapes.disk, shapes.moffat, shapes.airy)
FORMULAS = {function.__name__: _factory(function) for function in _FUNCTIONS}


@dataclass(frozen=True, kw_only=True)
class _Microscope:
    model: ClassVar[Any]

    na: float | None = None
    wavelength: float | None = None
    index: float | None = None
    sample_index: float | None = None
    depth: float | None = None
    dz: float | None = None
    dy: float | None = None
    dx: float | None = None
    is_volume: bool | None = None

    def __call__(self) -> Array:
        values = {name: value for name, value in asdict(self).items() if value is not None}
        axes = ("dz", "dy", "dx") if values.pop("is_volume", "dz" in values) else ("dy", "dx")
        values = {"dy": self.dx, **values}
        if missing := [name for name in ("na", "wavelength", "index", *axes) if name not in values]:
            wanted = ",".join(f"{name}=..." for name in missing)
            raise ValueError(f"it needs more than the file states; add {wanted} (lengths in micrometres)")
        optics = {name: value for name, value in values.items() if name not in ("dz", "dy", "dx")}
        return self.model(voxel=[values[axis] for axis in axes], **optics)


@dataclass(frozen=True, kw_only=True)
class Widefield(_Microscope):
    """A wide-field microscope. Lengths are in micrometres, and the image's file may state them."""

    model: ClassVar[Any] = staticmethod(microscope.widefield)

    stack_planes: int | None = None


@dataclass(frozen=True, kw_only=True)
class Confocal(_Microscope):
    """A confocal or two-photon microscope, with its pinhole in Airy units."""

    model: ClassVar[Any] = staticmethod(microscope.confocal)

    excitation: float | None = None
    pinhole: float | None = None
