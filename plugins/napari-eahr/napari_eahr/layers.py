"""Between napari's layers and plain pictures."""

import itertools
import weakref
from typing import Any

import napari
import numpy as np
from napari.layers import Image

from napari_eahr.choices import Picture
from napari_eahr.jobs import Restored

_PREVIEW = "eahr_preview"
_tokens = itertools.count()
_token_of: weakref.WeakKeyDictionary[Image, int] = weakref.WeakKeyDictionary()


def images(viewer: napari.Viewer) -> list[Image]:
    return [one for one in viewer.layers if isinstance(one, Image) and _PREVIEW not in one.metadata]


def note_change(layer: Image) -> None:
    _token_of[layer] = next(_tokens)


def picture_of(layer: Image) -> Picture:
    if layer not in _token_of:
        note_change(layer)
    data = layer.data[0] if layer.multiscale else layer.data
    path = None if layer.source.path is None else str(layer.source.path)
    return Picture(layer.name, path, layer.rgb, tuple(np.abs(layer.scale).tolist()), _token_of[layer], data)


def micrometres(layer: Image) -> list[float] | None:
    """The pixel's size along each axis, or None if there is no scale. One without units counts as µm."""
    factors = [(1 * unit).m_as("um") if (1 * unit).check("[length]") else 1 for unit in layer.units]
    sizes = [float(abs(step) * factor) for step, factor in zip(layer.scale, factors, strict=True)]
    return None if set(sizes) == {1} else sizes


def has_depth(layer: Image) -> bool:
    return layer.ndim > 2 and str(layer.axis_labels[-3]).lower() not in ("t", "time", "c", "channel")


def in_view(viewer: napari.Viewer, layer: Image) -> tuple[tuple[int, int], ...]:
    """The first and the last visible index along each axis, at full resolution."""
    last = np.array(picture_of(layer).shape) - 1
    point = np.rint(layer.world_to_data(viewer.dims.point))
    corners = (layer.corner_pixels + np.array([[0], [1]])) * layer.downsample_factors[layer.data_level] - [
        [0],
        [1],
    ]
    is_shown = np.isin(np.arange(viewer.dims.ndim)[-layer.ndim :], viewer.dims.displayed)
    ends = np.where(is_shown, corners, point).clip(0, last).astype(int)
    return tuple(map(tuple, ends.T.tolist()))


def show_preview(viewer: napari.Viewer, source: Image, restored: Restored) -> Image:
    place = _place(source) | {"translate": source.affine.inverse(source.data_to_world(restored.start))}
    layer = preview_layer(viewer)
    if layer is not None and (layer.ndim, layer.rgb) == (source.ndim, source.rgb):
        for name, value in {"data": restored.image, **place, **_look(source)}.items():
            setattr(layer, name, value)
        return layer
    remove_preview(viewer)
    selected = list(viewer.layers.selection)
    layer = viewer.add_image(
        restored.image, name="preview", rgb=source.rgb, metadata={_PREVIEW: True}, **place, **_look(source)
    )
    viewer.layers.selection = selected
    return layer


def preview_layer(viewer: napari.Viewer) -> Image | None:
    return next((one for one in viewer.layers if _PREVIEW in one.metadata), None)


def remove_preview(viewer: napari.Viewer) -> None:
    if (layer := preview_layer(viewer)) is not None:
        viewer.layers.remove(layer)


def add_result(viewer: napari.Viewer, source: Image, restored: Restored, edges: bool, psf: bool) -> None:
    assert restored.result is not None
    place, result = _place(source), restored.result
    if edges and result.edges is not None:
        gray = result.edges[..., :3].mean(axis=-1) if source.rgb else result.edges
        viewer.add_image(gray, name=f"{source.name} edges", rgb=False, visible=False, **place)
    if psf:
        count = min(result.psf.ndim, source.ndim)
        kernel = result.psf if result.psf.ndim == count else result.psf.mean(axis=-1)
        axes = {name: place[name][-count:] for name in ("scale", "translate", "units")}
        viewer.add_image(
            kernel, name=f"{source.name} PSF", rgb=False, visible=False, colormap="inferno", **axes
        )
    viewer.add_image(
        restored.image,
        name=f"{source.name} restored",
        rgb=source.rgb,
        metadata={"eahr": result.settings},
        **place,
        **_look(source),
    )


def _place(source: Image) -> dict[str, Any]:
    names = ("scale", "translate", "rotate", "shear", "units", "axis_labels")
    return {name: getattr(source, name) for name in names} | {"affine": source.affine.affine_matrix}


def _look(source: Image) -> dict[str, Any]:
    return {
        name: getattr(source, name) for name in ("colormap", "contrast_limits", "gamma", "interpolation2d")
    }
