"""Check: refuse bad arrays before any work is done."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eahr_ops._types import Array
from eahr_ops.frames import tiles
from eahr_ops.frames.layout import Frame, find_channel_axis
from eahr_ops.frames.source import Source, as_image, as_mask, is_dask
from eahr_ops.optics import kernels
from eahr_ops.pipeline.recipe import Recipe, StageLike


@dataclass(frozen=True, eq=False)
class Request:
    """What is to be restored, and how."""

    source: Source
    psf: Array | None  # None is to be estimated
    is_psf_listed: bool  # given as a list, with one for each channel
    recipe: Recipe
    channel_axis: int | None
    alpha: bool | None
    is_colour: bool
    budget: float | None  # bytes
    psf_size: int | None
    psf_estimator: StageLike | None

    def tiles_of(self, frame: Frame, is_periodic: bool) -> tuple[list[tiles.Tile], float]:
        """The tiles within the budget, and the working memory of one."""
        psf, preset = np.asarray(frame.psf), self.recipe.preset.build().function
        cost = tiles.BYTES_PER_SAMPLE * len(psf) * getattr(preset, "memory", 1.0)
        return tiles.cut(frame.shape, psf.shape[1:], is_periodic, cost, self.budget)


def check(
    image: Any,
    psf: Any,
    recipe: Recipe,
    *,
    mask: Any = None,
    channel_axis: int | str | None = "auto",
    alpha: bool | None = None,
    is_colour: bool = True,
    max_memory: float | str | None = None,
    psf_size: int | None = None,
    psf_estimator: StageLike | None = None,
) -> Request:
    budget = tiles.as_bytes(max_memory)
    image = as_image(image)
    shape = tuple(image.shape)
    kernel = None if isinstance(psf, str) and psf == "auto" else kernels.as_array(psf)
    axis = find_channel_axis(shape, (1, 1) if kernel is None else kernel.shape, channel_axis)
    source = Source(image, as_mask(mask, shape, axis))
    if isinstance(image, np.ndarray) and image.dtype.kind == "f" and not np.isfinite(image).any():
        raise ValueError("image holds only NaN or infinite values")
    if source.mask is not None and not is_dask(source.mask) and source.mask.all():
        raise ValueError("mask hides every pixel; it must be True at the bad pixels only")
    is_listed = isinstance(psf, list | tuple) and kernel is not None and kernel.ndim > 2
    return Request(source, kernel, is_listed, recipe, axis, alpha, is_colour, budget, psf_size, psf_estimator)
