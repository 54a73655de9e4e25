"""What an array with named dimensions says of itself, as xarray has it. xarray is not imported."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eahr_ops._warnings import warn
from eahr_ops.io.formats.acquisition import MICROMETRES, SECONDS
from eahr_ops.io.formats.axes import letter_of, turned_like
from eahr_ops.io.formats.page import Page
from eahr_ops.io.python import units
from eahr_ops.psf.noted import plain


def has_labels(array: Any) -> bool:
    if hasattr(array, "data_vars"):
        raise TypeError(f"a Dataset holds several arrays; pick one of {', '.join(map(str, array.data_vars))}")
    return isinstance(getattr(array, "dims", None), tuple) and hasattr(array, "data")


def axes_of(array: Any) -> str:
    """Empty if the names say nothing. Without a y and an x, the last two that are unknown stand for them."""
    letters = [letter_of(name) for name in array.dims]
    letters = ["Q" if letters.count(letter) > 1 else letter for letter in letters]
    if not {"X", "Y"} <= set(letters):
        unknown = [at for at, letter in enumerate(letters) if letter in "QYX"]
        if len(unknown) < 2 or len(unknown) == len(letters):
            return ""
        for at, letter in zip(unknown[::-1], "XY" + "Q" * len(letters), strict=False):
            letters[at] = letter
    return "".join(letters)


def page_of(array: Any) -> Page:
    """With its axes in their own order, and the steps of its coordinates if they are even."""
    values, axes = units.bare(array.data), axes_of(array)
    coordinates = getattr(array, "coords", {})
    named = {
        axis: coordinates[name] for axis, name in zip(axes, array.dims, strict=False) if name in coordinates
    }
    steps = {
        axis: step for axis, coordinate in named.items() if axis in "TZYX" and (step := _step(coordinate))
    }
    interval, unit = steps.pop("T", (0.0, ""))
    directions = {axis: ("+" if size > 0 else "-") + axis for axis, (size, _) in steps.items()}
    interval, steps = abs(interval), {axis: (abs(size), name) for axis, (size, name) in steps.items()}
    spacing = {axis: size * MICROMETRES[name] for axis, (size, name) in steps.items() if name in MICROMETRES}
    share_a_unit = len({name for _, name in steps.values()}) == 1
    names = np.asarray(named.get("C", ()))
    # A picture's colours are often called its channels or its bands.
    are_colours = names.dtype.kind not in "UO" or [str(name)[:1].lower() for name in names] == ["r", "g", "b"]
    if axes.endswith("C") and "S" not in axes and values.shape[-1] == 3 and are_colours:
        axes, names = axes[:-1] + "S", names[:0]
    return Page(
        values,
        axes,
        alpha="S" in axes and values.shape[axes.index("S")] == 4,
        spacing=spacing or {axis: size for axis, (size, _) in steps.items() if share_a_unit},
        is_calibrated=bool(spacing),
        directions=directions,
        interval=interval * SECONDS[unit] if unit in SECONDS else None,
        channel_names=tuple(map(str, names)) if names.dtype.kind in "UO" else (),
    )


def _step(coordinate: Any) -> tuple[float, str] | None:
    places, unit = (
        np.asarray(coordinate),
        str(coordinate.attrs.get("units", coordinate.attrs.get("unit", ""))),
    )
    if places.size < 2 or places.dtype.kind not in "iufmM":
        return None
    if places.dtype.kind in "mM":
        places, unit = (places - places[0]) / np.timedelta64(1, "s"), "s"
    steps = np.diff(places.astype(float))
    return (float(steps.mean()), unit) if np.ptp(steps) < 0.02 * np.abs(steps).max() else None


@dataclass(frozen=True)
class AxisOrder:
    """How a labelled image is restored: the axes of its stack go first, and the others keep their order."""

    dims: tuple[Any, ...]
    page: Page
    channel_axis: int | None  # in the array as it was given
    space: str  # the letters of the axes that the PSF lies along, in the array's order
    order: tuple[int, ...]

    @classmethod
    def of(cls, array: Any, page: Page, channel_axis: int | None, is_volume: bool) -> "AxisOrder":
        axes = page.axes
        others = [at for at in range(len(axes)) if at != channel_axis]
        # Space is x, y, and for a volume z, or else the last axis that has no other meaning.
        ranked = sorted(others, key=lambda at: ("TQZYX".find(axes[at]), at))
        space = sorted(ranked[-2 - is_volume :])
        order = [at for at in others if at not in space] + space
        if channel_axis is not None:  # a PSF for each channel lies as the channels do
            order.insert(
                channel_axis if order == others else len(order) * (channel_axis > space[0]), channel_axis
            )
        letters = "".join(axes[at] if axes[at] in "YX" else "Z" for at in space)
        return cls(tuple(array.dims), page, channel_axis, letters, tuple(order))

    def laid(self, values: Any, name: str) -> Any:
        """A mask, a map or a guide: by its own names, or else if it has the image's shape."""
        moved = [self.dims[at] for at in self.order]
        if has_labels(values) and len(set(values.dims) & set(moved)) > 1:
            places = [moved.index(dim) if dim in moved else len(moved) for dim in values.dims]
            turned = turned_like(replace(page_of(values), pixels=values.data), self.page, name)
            return turned.pixels.transpose(np.argsort(places, kind="stable").tolist())
        values = values.data if has_labels(values) else values
        for kept in (self.order, [at for at in self.order if at != self.channel_axis]):
            if getattr(values, "shape", None) == tuple(self.page.shape[at] for at in sorted(kept)):
                return np.transpose(values, np.argsort(np.argsort(kept)).tolist())
        return values

    def turned(self, psf: Any, is_named: bool) -> Any:
        """A PSF whose axes are named is (z, y, x). A bare one lies as the image does."""
        if isinstance(psf, list) and all(
            isinstance(kernel, np.ndarray) and kernel.ndim > 1 for kernel in psf
        ):
            return [self.turned(kernel, is_named) for kernel in psf]
        usual = "ZYX"[-len(self.space) :]
        psf = plain(psf)
        if self.space == usual or not isinstance(psf, np.ndarray) or psf.ndim != len(self.space):
            return psf
        turned = psf.transpose([usual.find(axis) for axis in self.space])
        own = ", ".join(self.space.lower())
        if getattr(psf, "field", None) is not None:
            raise ValueError(
                f"the psf is a field, and the image's axes are ({own}); transpose those to end in y, x"
            )
        if not (is_named or (turned.shape == psf.shape and np.allclose(turned, psf))):
            warn(
                f"the image's axes are ({own}), and the psf is taken to lie in that order too; "
                "to be sure, give it as a DataArray with its dims"
            )
        return turned if is_named else psf


def relabelled(values: Any, array: Any) -> Any:
    if not hasattr(array, "coords") and not hasattr(array, "encoding"):
        return values
    labelled = array.copy(deep=False, data=values)
    labelled.encoding = {}  # the input's stored type and scale would round the result, and wrap it
    return labelled
