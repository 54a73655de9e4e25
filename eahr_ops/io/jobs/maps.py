"""Masks, variances, backgrounds and guides, which lie on a picture pixel by pixel."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eahr_ops.calibration.source import as_map, verified_variance
from eahr_ops.io import files
from eahr_ops.io.formats.axes import turned_like
from eahr_ops.io.formats.page import Page, are_alike, frame_of, joined

NAMES = ("mask", "variance", "background", "guide")


def read(name: str, path: Path, max_pixels: int | None) -> Page:
    """All its pages, if they are alike. A guide stays on disk if it can."""
    first, *others = pages = files.read(path, max_pixels, may_stream=name == "guide")
    return replace(joined(pages, "Z"), native={"first": first}) if others and are_alike(pages) else first


def of_frame(maps: Mapping[str, Any], number: int, count: int, frame: Page) -> dict[str, Any]:
    """For one of `count` frames. Each map serves all of them, or has one more axis, which counts them."""

    def own(values: Any) -> Any:
        shape = np.shape(values)
        rank = len(values.sides if isinstance(values, Page) else shape)
        if rank <= len(frame.sides) or shape == frame.shape or shape[0] != count:
            return values
        return frame_of(values, number) if isinstance(values, Page) else values[number]

    return {name: own(values) if name in NAMES else values for name, values in maps.items()}


def values_of(name: str, given: Any, picture: Page | None = None) -> Any:
    """What a file holds, turned to lie as the picture does. Anything else stays as it is."""
    if not isinstance(given, Page):
        return given
    page = turned_like(given, picture, name)
    if name == "variance" and (stated := stated_variance(page, picture)) is not None:
        return stated
    if name == "guide" and not ("S" in page.known_axes and isinstance(page.pixels, np.ndarray)):
        return page.pixels
    values = page.colours()
    return np.abs(values).max(axis=-1) if name == "mask" and values.ndim > len(page.sides) else values


def stated_variance(page: Page, picture: Page | None) -> Any:
    """As a FITS extension's name says. Weights have no scale, so the picture's own noise sets one."""
    if page.weights is None or picture is None:
        return page.variance if page.weights is None else page.weights
    with np.errstate(divide="ignore"):
        relative = 1 / as_map(page.weights, "the weight map", picture.shape, None).clip(0)
    return verified_variance(relative, np.asarray(picture), is_relative=True)
