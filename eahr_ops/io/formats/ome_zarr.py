"""OME-Zarr images, versions 0.4 and 0.5. The full level is restored, and the others are rebuilt from it."""

import itertools
import math
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from eahr_ops.io.formats import axes, zarr_array
from eahr_ops.io.formats.acquisition import MICROMETRES, SECONDS
from eahr_ops.io.formats.page import Page

_KINDS = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}
_CHUNK = 512
_SMALLEST_LEVEL = 1024  # a new image is halved until it is no wider
_LEVEL_WINDOW = 2**22  # values that are read at once


def read(path: Path, limit: int | None) -> list[Page]:
    """A Zarr store: an OME-Zarr image, or a plain array."""
    store = zarr_array.library().open(path, mode="r")
    if hasattr(store, "dtype"):
        return [zarr_array.page_of(store, limit)]
    attributes, provenance = zarr_array.without_provenance(store)
    if (image := multiscale_of(attributes)) is None:
        inside = ", ".join(str(path / name) for name in sorted(store.keys())[:3])
        raise ValueError(f"it is a Zarr group; name one of its arrays or images ({inside or 'it has none'})")
    model = _validated(image, attributes)
    levels = [store[level.path] for level in model.datasets]
    page = zarr_array.page_of(levels[0], limit)
    by_kind = {"time": "t", "channel": "c"}
    letters = axes.letters([by_kind.get(axis.type, axis.name) for axis in model.axes])
    if len(letters) != levels[0].ndim:
        raise ValueError("its axes do not name the y and x of its array")
    scales = [np.array(level.coordinateTransformations[0].scale, float) for level in model.datasets]
    sizes = scales[0] * (model.coordinateTransformations[0].scale if model.coordinateTransformations else 1)
    steps = {
        letter: (float(size), axis.unit)
        for letter, axis, size in zip(letters, model.axes, sizes, strict=True)
        if letter in "TZYX"
    }
    step, unit = steps.pop("T", (1.0, None))
    spacing = {
        letter: size * MICROMETRES[name] for letter, (size, name) in steps.items() if name in MICROMETRES
    }
    unused = [size for letter, (size, _) in steps.items() if spacing and letter not in spacing]
    unused += [step] * (unit not in SECONDS)
    shown = attributes.get("ome", attributes).get("omero") or {}
    names = tuple(str(channel.get("label") or "") for channel in shown.get("channels", ()))
    ratios = [(scale / scales[0]).tolist() for scale in scales]
    native = {
        "source": path.absolute(),
        "attributes": attributes,
        "levels": [
            (dataset.path, array.shape, ratio)
            for dataset, array, ratio in zip(model.datasets, levels, ratios, strict=True)
        ],
    }
    others = zarr_array.foreign_members(path, members_of(image))
    own = [f"the member {name}" for name in others] + ["the channels' colours"] * bool(shown)
    own += ["the step along an axis without a known unit"] * any(size != 1 for size in unused)
    return [
        Page(
            levels[0],
            letters,
            spacing=spacing or {letter: size for letter, (size, _) in steps.items()},
            is_calibrated=bool(spacing),
            unit=MICROMETRES.get(steps["X"][1], 1),
            interval=step * SECONDS[unit] if unit in SECONDS else None,
            channel_names=names if any(names) else (),
            provenance=provenance,
            own=tuple(own),
            native={**page.native, "ome_zarr": native},
        )
    ]


def multiscale_of(attributes: dict[str, Any]) -> dict[str, Any] | None:
    return next(iter(attributes.get("ome", attributes).get("multiscales", [])), None)


def members_of(image: dict[str, Any]) -> set[str]:
    return {str(level["path"]).partition("/")[0] for level in image["datasets"]}


def _validated(image: dict[str, Any], attributes: dict[str, Any]) -> Any:
    try:
        from ome_zarr_models import v04, v05
    except ImportError:
        raise ValueError('OME-Zarr needs ome-zarr-models; pip install "eahr-ops[dask]"') from None
    version = attributes["ome"].get("version") if "ome" in attributes else image.get("version", "0.4")
    if version not in ("0.4", "0.5"):
        raise ValueError(
            f"it is OME-Zarr {version}; convert it to 0.4 or 0.5, or name the array of its full level"
        )
    try:
        return (v04 if version == "0.4" else v05).multiscales.Multiscale.model_validate(image)
    except ValueError as error:
        raise ValueError(f"its OME metadata are not valid: {error.errors()[0]['msg']}") from None  # type: ignore[attr-defined]


def _names(page: Page) -> str:
    """In the page's own order."""
    if {"C", "S"} <= set(page.known_axes) or len(page.pixels.shape) < 2:
        raise ValueError(f"OME-Zarr cannot hold the axes {page.known_axes}; write a plain .zarr or a .tif")
    return axes.with_ome_names(page.known_axes.replace("S", "C"))


def stored_order(page: Page) -> tuple[int, ...]:
    """For each axis of the page, where it lies in the array that is written."""
    if "ome_zarr" in page.native:
        return page.order or tuple(range(len(page.axes)))
    names = _names(page)
    return tuple(sorted(names, key="TCZYX".index).index(letter) for letter in names)


def creation(page: Page) -> dict[str, Any]:
    if "ome_zarr" not in page.native:
        return {"dimension_names": sorted(_names(page).lower(), key="tczyx".index)}
    options = zarr_array.creation(page)
    if options["zarr_format"] == 2:  # 0.4 asks for nested chunks
        options["chunk_key_encoding"] = {"name": "v2", "separator": "/"}
    return options


def _new_image(page: Page, shape: tuple[int, ...]) -> dict[str, Any]:
    names = sorted(_names(page), key="TCZYX".index)
    steps, units = dict(page.spacing), dict.fromkeys(page.spacing if page.is_calibrated else (), "micrometer")
    if page.interval:
        steps["T"], units["T"] = page.interval, "second"
    scale, levels, datasets = np.array([steps.get(name, 1.0) for name in names]), [], []
    for level in range(max(math.ceil(math.log2(max(shape[-2:]) / _SMALLEST_LEVEL)), 0) + 1):
        ratio = np.array([2**level if name in "YX" else 1 for name in names])
        levels.append((str(level), tuple(-(-np.array(shape) // ratio)), ratio.tolist()))
        moves = [
            {"type": "scale", "scale": (scale * ratio).tolist()},
            {"type": "translation", "translation": (scale * (ratio - 1) / 2).tolist()},
        ]
        datasets.append({"path": str(level), "coordinateTransformations": moves})
    described = [
        {"name": name.lower(), "type": _KINDS[name]} | ({"unit": units[name]} if name in units else {})
        for name in names
    ]
    image = {"name": "image", "axes": described, "datasets": datasets}
    ome: dict[str, Any] = {"version": "0.5", "multiscales": [image]}
    if page.channel_names:  # a name comes only with a colour and a contrast
        look = {"color": "FFFFFF", "window": {"min": 0, "max": page.white, "start": 0, "end": page.white}}
        ome["omero"] = {"channels": [{"label": name, **look} for name in page.channel_names]}
    return {"attributes": {"ome": ome}, "levels": levels}


def assemble(folder: Path, full: Path, page: Page) -> None:
    """Build the image in `folder`, and as the last step move the finished array `full` into it."""
    zarr = zarr_array.library()
    finer, finer_ratio = zarr.open_array(full, mode="r"), np.ones(len(page.pixels.shape))
    image = page.native.get("ome_zarr") or _new_image(page, finer.shape)
    shutil.rmtree(folder, ignore_errors=True)
    group = zarr.create_group(folder, zarr_format=finer.metadata.zarr_format, attributes=image["attributes"])
    (first, _, _), *others = image["levels"]
    if "source" in image:
        _copy_others(image["source"], folder, [path for path, _, _ in image["levels"]])
    options = {
        name: value for name, value in creation(page).items() if name not in ("attributes", "zarr_format")
    }
    for path, shape, ratio in others:
        shape = tuple(map(int, shape))
        chunks = [min(size, _CHUNK if axis >= len(shape) - 2 else 1) for axis, size in enumerate(shape)]
        level = group.create_array(path, shape=shape, chunks=chunks, dtype=finer.dtype, **options)
        _reduce(finer, level, np.maximum(ratio / finer_ratio, 1))
        finer, finer_ratio = level, np.array(ratio)
    if parent := first.rpartition("/")[0]:
        group.require_group(parent)
    full.rename(folder / first)


def _copy_others(source: Path, folder: Path, levels: list[str]) -> None:
    """Labels and tables still fit, as no pixel has moved."""
    skipped = {source / name for name in (*levels, "zarr.json", ".zgroup", ".zattrs", ".zmetadata")}

    def ignored(directory: str, names: list[str]) -> list[str]:
        return [name for name in names if Path(directory, name) in skipped]

    shutil.copytree(source, folder, ignore=ignored, dirs_exist_ok=True, copy_function=shutil.copyfile)
    for directory in (folder, *(entry for entry in folder.rglob("*") if entry.is_dir())):
        directory.chmod(directory.stat().st_mode | 0o700)  # a read-only input must not make the output so


def _reduce(finer: Any, level: Any, ratios: Any) -> None:
    """Block means, a chunk of the smaller level at a time."""
    across = max(int(math.sqrt(_LEVEL_WINDOW / np.prod(ratios))), 1)
    steps = [min(chunk, across) for chunk in level.chunks]
    for corner in itertools.product(
        *(range(0, size, step) for size, step in zip(level.shape, steps, strict=True))
    ):
        target = tuple(
            slice(at, min(at + step, size)) for at, step, size in zip(corner, steps, level.shape, strict=True)
        )
        edges = [
            np.floor(np.arange(part.start, part.stop + 1) * ratio + 1e-6).astype(int).clip(0, size)
            for part, ratio, size in zip(target, ratios, finer.shape, strict=True)
        ]
        starts = [
            np.minimum(borders[:-1], size - 1) for borders, size in zip(edges, finer.shape, strict=True)
        ]
        window = tuple(
            slice(int(start[0]), int(max(borders[-1], start[-1] + 1)))
            for start, borders in zip(starts, edges, strict=True)
        )
        values = np.asarray(finer[window], float)
        for axis, start in enumerate(starts):
            counts = np.diff([*start, window[axis].stop]).clip(1).reshape(-1, *[1] * (values.ndim - axis - 1))
            values = np.add.reduceat(values, start - start[0], axis) / counts
        level[target] = (values if level.dtype.kind == "f" else np.rint(values)).astype(level.dtype)
