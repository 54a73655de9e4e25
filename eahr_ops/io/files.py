"""Reading by content, and writing by suffix."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eahr_ops._warnings import warn
from eahr_ops.hooks.options import parameters
from eahr_ops.io import catalogue
from eahr_ops.io.catalogue import Format
from eahr_ops.io.formats import axes, zarr_array
from eahr_ops.io.formats.page import Page, are_alike, check_size, joined

FOR_DISPLAY = ("PNG", "JPEG", "WEBP", "BMP", "Netpbm")  # families that hold one gray or colour picture

logging.getLogger("imagecodecs").addHandler(logging.NullHandler())  # its log lines would repeat our errors


def read(
    path: Path, max_pixels: int | None = None, kind: Format | None = None, *, may_stream: bool = False
) -> list[Page]:
    """The pictures in a file, with y and x last. Any fault is a ValueError that names the file.

    A caller that says `may_stream` never loads the pixels whole, and so gets the higher limit.
    """
    try:
        kind = kind or reader_of(path)
        with _complaints() as heard:
            has_limit = "max_pixels" in parameters(kind.plugin.read)
            pages = kind.plugin.read(path, max_pixels=max_pixels) if has_limit else kind.plugin.read(path)
        _check(pages, kind, max_pixels, has_limit)
        for page in () if may_stream else pages:
            check_size(page.sides, max_pixels)
    except MemoryError:
        raise
    except Exception as error:  # decoders raise many kinds on damaged files
        cause = getattr(error, "strerror", None) or str(error)
        if type(error) is not ValueError and not getattr(error, "errno", None):
            cause = f"the file is truncated or damaged ({cause or type(error).__name__})"
        raise ValueError(f"cannot read {path}: {cause}") from error
    if heard:
        warn(f"{path} may be damaged, so look at the result; its reader says: {heard[0]}")
    return [axes.with_space_last(replace(page, family=kind.family)) for page in pages]


def read_as_one(path: Path, max_pixels: int | None, cure: str, *, may_stream: bool = False) -> Page:
    """Several pictures lie along a first axis, and `native["pages"]` has each of them."""
    first, *others = pages = read(path, max_pixels, may_stream=may_stream)
    if not others:
        return first
    if not are_alike(pages):
        raise ValueError(f"{path} holds {len(pages)} pictures that differ in size or type; {cure}")
    # The plain pages of a TIFF are how many programs store a volume.
    is_volume = first.axes == "YX" and "tiff" in first.native and "ome" not in first.native["tiff"]
    whole = joined(pages, "Z" if is_volume else "T" if "pillow" in first.native else "Q")
    parts = [replace(page, pixels=part) for page, part in zip(pages, whole.pixels, strict=True)]
    return replace(whole, native={**whole.native, "pages": parts})


def _check(pages: Any, kind: Format, limit: int | None, is_limited: bool) -> None:
    if not (isinstance(pages, list) and pages and all(isinstance(page, Page) for page in pages)):
        raise ValueError(f"{kind.label} must return a list of one or more eahr_ops.Page")
    for page in pages:
        if np.dtype(page.pixels.dtype).kind not in "biuf":
            raise ValueError(f"it holds values of type {page.pixels.dtype}, not real numbers")
        if page.axes and (len(page.axes) != len(page.pixels.shape) or page.axes != page.axes.upper()):
            raise ValueError(
                f"{kind.label} names the axes {page.axes!r} for pixels of shape {page.pixels.shape}"
            )
        if not is_limited:
            check_size(page.pixels.shape, limit)


@contextmanager
def _complaints() -> Iterator[list[str]]:
    """tifffile logs the damage that it works round."""
    heard: list[str] = []
    thread, logger = threading.get_ident(), logging.getLogger("tifffile")
    handler = logging.Handler(logging.WARNING)
    handler.emit = lambda record: heard.append(record.getMessage()) if record.thread == thread else None  # type: ignore[method-assign]
    logger.addHandler(handler)
    try:
        yield heard
    finally:
        logger.removeHandler(handler)


def reader_of(path: Path) -> Format:
    known, (named, _) = catalogue.formats(), catalogue.by_name(path) or (None, "")
    if zarr_array.is_zarr(path):
        return next(kind for kind in known if kind.family == "Zarr")
    if not (start := catalogue.start_of(path)):
        raise ValueError("the file is empty")
    fitting = [kind for kind in known if kind.recognises(start)]
    fitting += sorted(
        (kind for kind in known if start.startswith(tuple(kind.signatures))), key=lambda kind: kind.gives_way
    )
    # A camera's raw file begins as a TIFF does, so the suffix wins unless its signature is missing.
    if named is not None and (named in fitting or not named.is_always_signed):
        return named
    if named is None and (cure := catalogue.install_advice(path)):
        raise ValueError(cure)
    if fitting:
        return fitting[0]
    if named is not None and named.family == "FITS" and start.startswith(b"\x1f\x8b"):
        return named
    raise ValueError("it is not a PNG, JPEG, TIFF or other file that `eahr plugins` lists")


def format_of(path: Path) -> Format:
    """The one in which to write."""
    kind, _ = catalogue.by_name(path) or (None, "")
    if kind is None or not kind.is_writable:
        cause = (
            f"cannot tell a format from the name {path}"
            if kind is None
            else f"cannot write {path}: {kind.label} only reads"
        )
        suffixes = " ".join(one.suffixes[0] for one in catalogue.formats() if one.is_writable)
        raise ValueError(f"{cause}; end the name in one of {suffixes}")
    return kind


def write(hidden: Path, kind: Format, pages: list[Page]) -> None:
    """Write to the file that `atomic.replacing` gave."""
    if kind.family in FOR_DISPLAY:
        pages = [_displayable(page, kind.family) for page in pages]
    elif not kind.is_ome and all(isinstance(page.pixels, np.ndarray) for page in pages):
        pages = [axes.as_stored(page) if kind.family in (page.family, "NPY") else page for page in pages]
    kind.plugin.write(hidden, pages)


def _displayable(page: Page, family: str) -> Page:
    """What only TIFF can express, in the terms of the other formats."""
    from eahr_ops.io.formats import pillow

    pixels = np.moveaxis(page.pixels, 0, -1) if page.axes == "SYX" else page.pixels
    if page.is_premultiplied:
        colours, cover = pixels[..., :-1], pixels[..., -1:]
        straight = np.rint(colours * page.white / np.maximum(cover, 1)).clip(0, page.white)
        pixels = np.concatenate([straight.astype(pixels.dtype), cover], axis=-1)
    if page.native.get("tiff", {}).get("is_inverted"):
        negative = pixels.dtype.type(page.white) - pixels
        pixels = np.concatenate([negative[..., :-1], pixels[..., -1:]], axis=-1) if page.alpha else negative
    page = replace(page, pixels=pixels[..., 0] if pixels.shape[2:] == (1,) else pixels)
    return pillow.cmyk_to_rgb(page) if page.is_cmyk and family != "JPEG" else page
