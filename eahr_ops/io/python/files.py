"""Reading and writing, in every registered format."""

from dataclasses import replace
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from eahr_ops._warnings import warn
from eahr_ops.io import atomic, content, files, stores
from eahr_ops.io.formats import pillow
from eahr_ops.io.formats.axes import in_usual_order
from eahr_ops.io.formats.page import Page, check_size, without_header
from eahr_ops.io.formats.values import DEPTHS, Coder, check_depth
from eahr_ops.io.jobs.pages import warn_of_clipping
from eahr_ops.io.python import labels, units
from eahr_ops.io.settings import Record
from eahr_ops.pipeline.reporting.result import Origin, Result


def read(path: str | PathLike[str], *, page: int | None = None, max_pixels: int | None = None) -> Page:
    """Read a picture, with what its file states.

    Parameters
    ----------
    path
        A file or a Zarr store, in any format that ``registered("format")`` lists.
    page
        Which picture of several, from 0. By default they are stacked along a first axis, if they are alike.
    max_pixels
        Refuse a larger file: by default 500 million pixels, or 200 billion if they stay on disk.

    Returns
    -------
    Page
        Upright, in the file's own type, and with its axes in the order of `Page.axes`. NumPy takes it for an
        array. The pixels of a Zarr store or a large tiled TIFF stay on disk until they are sliced.

    Raises
    ------
    ValueError
        If the file is missing, damaged or too large. The message names it.
    """
    if page is None:
        found = files.read_as_one(
            _as_path(path), max_pixels, may_stream=True, cure="choose one with read(path, page=0)"
        )
    else:
        pages = files.read(_as_path(path), max_pixels, may_stream=True)
        if not (isinstance(page, Integral) and -len(pages) <= page < len(pages)):
            raise ValueError(f"page must lie from 0 to {len(pages) - 1} for {path}; got {page!r}")
        found = pages[page]
    native = {**found.native, "source": Path(path), "max_pixels": max_pixels, "steps": _steps(found)}
    return in_usual_order(replace(found, native=native))


def write(
    path: str | PathLike[str],
    image: Any,
    like: Page | str | PathLike[str] | None = None,
    *,
    depth: int | str | None = None,
    overwrite: bool = False,
) -> Path:
    """Write a picture. The file appears whole or not at all.

    Parameters
    ----------
    path
        Its suffix chooses the format.
    image
        An array, a `Page`, or a `DataArray`, whose axes and steps are kept. Or a `Result`, whose settings are
        recorded too, and which is written like the file that it came from.
    like
        A `Page` or a file, whose type and metadata the output gets. Values are rounded and saturated to that
        type, and never stretched.
    depth
        8, 16, "float32" or "float64", to convert as ``eahr deblur --depth`` does.
    overwrite
        Whether to replace a file that is there.

    Returns
    -------
    pathlib.Path
        The file.

    Raises
    ------
    ValueError
        If the file exists, or its format cannot hold the picture.

    Warns
    -----
    UserWarning
        If values are clipped, or the format has no place for some of the metadata.
    """
    output, provenance = _as_path(path), None
    depth = None if depth is None else str(depth)
    if isinstance(image, Result):
        source, options = image._origin or Origin(None, {})
        provenance = Record(options | ({"depth": depth} if depth else {})).provenance(output, image.decisions)
        image, like = image.image, source if like is None else like
    kind = files.format_of(output)
    atomic.check_free(output, overwrite)
    own = as_page(image)
    model = own if like is None else as_page(like, may_stream=True)
    _check_alike(model, own)
    source = model.native.get("source", "the original")
    if model.shape != own.shape or model.native.get("steps", _steps(model)) != _steps(model):
        model = without_header(model)
    page = _stored(output, own, model, depth)
    page = replace(page, provenance=provenance or own.provenance)
    pages = [page] if kind.family == "Zarr" else _separate(page)
    content.check_holds(output, pages, [page.dtype] * len(pages))
    if kind.family == "Zarr":
        stores.write(output, page, stores.is_ome(kind, page), overwrite)
    else:
        with atomic.replacing(output, overwrite) as hidden:
            files.write(hidden, kind, pages)
    content.name_losses(source, output, pages)
    return output


def is_file(image: Any) -> bool:
    """Or is a Pillow image whose bare numbers would be misread: a palette's rows, inks, or gray and alpha."""
    is_picture = hasattr(image, "getbands") and image.mode in ("P", "PA", "LA", "CMYK", "YCbCr", "HSV")
    return is_picture or isinstance(image, str | PathLike | Page)


def as_page(image: Any, may_stream: bool = False) -> Page:
    if isinstance(image, str | PathLike):
        image = read(image)
    elif is_file(image) and not isinstance(image, Page):
        image = pillow.page_of(image)
    elif not isinstance(image, Page):
        image = labels.page_of(image) if labels.has_labels(image) else Page(_as_array(image))
    if not may_stream:
        check_held(image)
    return in_usual_order(image)


def check_held(page: Page) -> None:
    """Before pixels that lie on disk are loaded whole."""
    if "source" in page.native and not isinstance(page.pixels, np.ndarray):
        try:
            check_size(page.sides, page.native.get("max_pixels"))
        except ValueError as error:
            raise ValueError(f"cannot hold {page.native['source']} in memory: {error}") from None


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | PathLike):
        raise TypeError(f"path must be a file's name, and comes first; got {type(path).__name__}")
    return Path(path)


def _as_array(image: Any) -> Any:
    values = units.bare(image)
    if np.ma.is_masked(values):
        values = values.astype(np.result_type(values.dtype, np.float32)).filled(np.nan)
    return np.asarray(values)


def _steps(page: Page) -> tuple[Any, ...]:
    return dict(page.spacing), page.interval


def _check_alike(like: Page, own: Page) -> None:
    sizes = zip(like.known_axes, like.shape, own.shape, strict=False)
    if like.ndim != own.ndim or any(axis in "SC" and old != new for axis, old, new in sizes):
        raise ValueError(f"image has shape {own.shape}, whose axes do not match those of like, {like.shape}")


def _stored(output: Path, own: Page, model: Page, depth: str | None) -> Page:
    """`own`'s values, in the type and with the metadata of `model`."""
    values = np.asarray(own)
    if values.dtype.kind not in "biuf" or not values.ndim or not values.size:
        raise TypeError(
            f"image must be an array of real numbers; got type {values.dtype} and shape {values.shape}"
        )
    if (is_own := model.pixels is own.pixels) and depth is None:
        return replace(model, pixels=values)
    check_depth(depth)
    if np.dtype(DEPTHS[depth] if depth else model.dtype).kind != "f" and not np.isfinite(values).all():
        raise ValueError('image holds NaN or infinite values, which integers cannot; give depth="float32"')
    coder = Coder(model, depth)
    page = coder.page(coder.encode(values if values.dtype.kind == "f" else values.astype(np.float64)))
    is_dark = coder.dtype.kind in "iu" and 0 < values.max() < 1.5 and values.dtype.kind == "f"
    if not is_own and depth is None and (is_dark or coder.clipped.share > 1):
        warn(
            f"{output} is {'nearly black' if is_dark else 'clipped'}: the image reaches "
            f'{values.max():.4g}, and the type of like {model.white:g}; scale it, or give depth="float32"'
        )
    else:
        warn_of_clipping(output, model, coder, is_counts=False)
    return page


def _separate(page: Page) -> list[Page]:
    """The pictures that `read` had stacked."""
    if "pages" not in page.native:
        return [page]
    shared = {"bits": page.bits, "provenance": page.provenance}
    return [
        replace(
            original,
            pixels=pixels,
            native=original.native | {"is_converted": page.native.get("is_converted")},
            **shared,
        )
        for original, pixels in zip(page.native["pages"], page.pixels, strict=True)
    ]
