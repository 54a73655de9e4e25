"""Reading by content, and writing by suffix."""

import dataclasses
import logging
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from eahr_ops.formats import arrays, fits, pillow, png, tiff_reader, tiff_writer
from eahr_ops.formats.page import Page

SUFFIXES = {
    **dict.fromkeys((".tif", ".tiff", ".btf"), "TIFF"),
    **dict.fromkeys((".jpg", ".jpeg", ".jpe"), "JPEG"),
    **dict.fromkeys((".fits", ".fit", ".fts"), "FITS"),
    **{".png": "PNG", ".webp": "WEBP", ".bmp": "BMP", ".npy": "NPY", ".zarr": "Zarr"},
}
_READERS: dict[tuple[bytes, ...], Callable[[Path, int | None], list[Page]]] = {
    (png.SIGNATURE,): png.read,
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): tiff_reader.read,
    (b"\xff\xd8", b"RIFF", b"BM"): pillow.read,
    (b"SIMPLE",): fits.read,
    (b"\x93NUMPY",): arrays.read_npy,
}
_WRITERS: dict[str, Callable[[Path, list[Page]], None]] = {
    "PNG": png.write,
    "TIFF": tiff_writer.write,
    "FITS": fits.write,
    "NPY": arrays.write_npy,
    **{kind: partial(pillow.write, kind=kind) for kind in ("JPEG", "WEBP", "BMP")},
}
_LONGEST_SIDE = {"JPEG": 65500, "WEBP": 16383}

for _library in ("tifffile", "imagecodecs"):  # their log lines would repeat our errors
    logging.getLogger(_library).addHandler(logging.NullHandler())


def read(path: Path, max_pixels: int | None = None) -> list[Page]:
    """The pictures in a file. Any fault is a ValueError that names the file."""
    try:
        pages = _reader(path)(path, max_pixels)
        for page in pages:
            if np.dtype(page.pixels.dtype).kind not in "biuf":
                raise ValueError(f"it holds values of type {page.pixels.dtype}, not real numbers")
        return pages
    except MemoryError:
        raise
    except Exception as error:  # decoders raise many kinds on damaged files
        cause = getattr(error, "strerror", None) or str(error)
        if type(error) is not ValueError and not getattr(error, "errno", None):
            cause = f"the file is truncated or damaged ({cause or type(error).__name__})"
        raise ValueError(f"cannot read {path}: {cause}") from error


def _reader(path: Path) -> Callable[[Path, int | None], list[Page]]:
    if arrays.is_zarr(path):
        return arrays.read_zarr
    with path.open("rb") as file:
        start = file.read(8)
    for signatures, reader in _READERS.items():
        if start.startswith(signatures):
            return reader
    raise ValueError(
        "it is not a PNG, JPEG, TIFF, WebP, BMP, NPY or FITS file" if start else "the file is empty"
    )


def format_of(path: Path) -> str:
    if path.suffix.lower() not in SUFFIXES:
        raise ValueError(f"cannot tell a format from the name {path}; end it in one of {' '.join(SUFFIXES)}")
    return SUFFIXES[path.suffix.lower()]


def check_holds(path: Path, pages: Sequence[Page], dtypes: Sequence[np.dtype]) -> None:
    """Refuse, before any work is done, an output that would lose part of the picture."""
    kind, first = format_of(path), pages[0]
    if kind == "FITS":
        fits.library()
    if kind in ("TIFF", "FITS"):
        return
    is_uniform = len({(page.pixels.shape, dtype) for page, dtype in zip(pages, dtypes, strict=True)}) == 1
    is_animation = kind in ("PNG", "WEBP") and "pillow" in first.native
    lost = None
    if len(pages) > 1 and not (is_animation or (kind == "NPY" and is_uniform)):
        lost = f"{len(pages)} pages; write a .tif"
    elif kind in ("NPY", "Zarr"):
        return
    elif first.known_axes not in ("YX", "YXS", "SYX") or _samples(first) - first.has_alpha not in (
        1,
        3 + first.is_cmyk,
    ):
        lost = f"an array of shape {first.pixels.shape}; write a .tif"
    elif dtypes[0].kind != "u" or dtypes[0].itemsize > (2 if kind == "PNG" and not first.is_cmyk else 1):
        lost = f"{dtypes[0].name} values; write a .tif, or convert with --depth 8"
    elif first.has_alpha and (kind in ("JPEG", "BMP") or first.is_cmyk):
        lost = "an alpha channel; write a .png or .tif"
    elif max(first.pixels.shape) > _LONGEST_SIDE.get(kind, 2**31):
        lost = f"a side of {max(first.pixels.shape)} pixels; write a .tif"
    if lost:
        raise ValueError(f"{path}: {kind} cannot hold {lost}")


def _samples(page: Page) -> int:
    return page.pixels.shape[page.known_axes.index("S")] if "S" in page.known_axes else 1


def write(hidden: Path, kind: str, pages: list[Page]) -> None:
    """Write to the file that `atomic.replacing` gave."""
    if kind not in ("TIFF", "FITS", "NPY"):
        pages = [_displayable(page, kind) for page in pages]
    _WRITERS[kind](hidden, pages)


def _displayable(page: Page, kind: str) -> Page:
    """What only TIFF can express, in the terms of the other formats."""
    pixels = np.moveaxis(page.pixels, 0, -1) if page.axes == "SYX" else page.pixels
    if page.is_premultiplied:
        colours, cover = pixels[..., :-1], pixels[..., -1:]
        straight = np.rint(colours * page.white / np.maximum(cover, 1)).clip(0, page.white)
        pixels = np.concatenate([straight.astype(pixels.dtype), cover], axis=-1)
    page = dataclasses.replace(page, pixels=pixels)
    return pillow.cmyk_to_rgb(page) if page.is_cmyk and kind != "JPEG" else page
