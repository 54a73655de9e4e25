"""What the user has chosen, as plain values that a thread or a script can take."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import eahr_ops as eo

SHAPES = ("disk", "gaussian", "motion", "moffat", "airy")
MICROSCOPES = ("widefield", "confocal")
FOUND = ("auto", "soft", "stars", "beads")
_LARGEST_PSF = 2**26  # samples


@dataclass(frozen=True)
class Picture:
    """A layer's pixels. `token` changes when they do."""

    name: str
    path: str | None
    is_rgb: bool
    scale: tuple[float, ...]
    token: int
    data: Any = field(compare=False)

    @property
    def channel_axis(self) -> int | None:
        return -1 if self.is_rgb else None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.data.shape[: len(self.scale)])


@dataclass(frozen=True)
class Blur:
    """`kind` is one of the names above, or "layer"."""

    kind: str
    values: tuple[tuple[str, Any], ...] = ()
    picture: Picture | None = None
    is_measured: bool = False

    @property
    def arguments(self) -> dict[str, Any]:
        """For the function in `eo.psf` that has the name of its kind."""
        values = dict(self.values)
        if self.kind == "gaussian":
            return {"size": 2 * math.ceil(3.5 * values["std"]) + 1, **values}
        return values

    def psf(self) -> np.ndarray | str:
        """As `eo.deblur` takes it."""
        if self.kind in FOUND:
            return self.kind
        if self.kind != "layer":
            return getattr(eo.psf, self.kind)(**self.arguments)
        if self.picture is None:
            raise ValueError("open the PSF as another image layer, and choose it")
        if self.picture.is_rgb or math.prod(self.picture.shape) > _LARGEST_PSF:
            raise ValueError(f"the layer {self.picture.name!r} is no PSF; choose a small, gray one")
        values = np.asarray(self.picture.data)
        return eo.psf.from_measurement(values) if self.is_measured else values

    @property
    def is_volume(self) -> bool:
        if self.picture is not None:
            return len(self.picture.shape) == 3
        return self.kind == "beads" or len(dict(self.values).get("voxel", ())) == 3


@dataclass(frozen=True)
class Choices:
    picture: Picture
    blur: Blur
    options: tuple[tuple[str, Any], ...]  # those of `eo.deblur` that differ from its defaults
    guide: Picture | None = None

    @property
    def keywords(self) -> dict[str, Any]:
        """All that `eo.deblur` gets beside the pixels, the PSF and the guide."""
        keywords = dict(self.options)
        if self.picture.data.ndim > 2:
            keywords["channel_axis"] = self.picture.channel_axis
        if self.blur.is_volume and len(self.picture.scale) > 2:
            keywords["spacing"] = dict(self.blur.values).get("voxel", self.picture.scale[-3:])
        return keywords
