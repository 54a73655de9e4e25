"""FITS. Every header and every extension that is not a picture is carried over."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from eahr_ops.formats.page import Page, check_size

# Error, weight and flag maps describe the picture; they were not blurred with it.
_MAPS = ("ERR", "DQ", "VAR", "IVAR", "MASK", "WEIGHT", "WHT", "UNCERT", "CON", "CTX", "FLAG", "SIGMA", "PSF")


def library() -> Any:
    try:
        from astropy.io import fits
    except ImportError:
        raise ValueError("FITS files need astropy; install eahr-ops with the extra [fits]") from None
    return fits


def read(path: Path, limit: int | None) -> list[Page]:
    fits = library()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", ".*(truncated|not multiple of 2880)")
        with path.open("rb") as file, fits.open(file, memmap=False) as units:
            pictures = [index for index, unit in enumerate(units) if unit.is_image and len(unit.shape) >= 2]
            pictures = [index for index in pictures if not units[index].name.startswith(_MAPS)] or pictures
            check_size([sum(np.prod(units[index].shape, dtype=float) for index in pictures)], limit)
            pages = []
            for index in pictures:
                header = units[index].header
                stored = {key: header[key] for key in ("BITPIX", "BSCALE", "BZERO", "BLANK") if key in header}
                native = {"fits": {"path": path, "index": index, "stored": stored}}
                pixels = units[index].data
                pages.append(Page(pixels, "Q" * (pixels.ndim - 2) + "YX", native=native))
    if not pages:
        raise ValueError("it holds no image of two or more dimensions")
    return pages


def write(path: Path, pages: list[Page]) -> None:
    fits = library()
    if "fits" not in pages[0].native:
        planes = [
            np.moveaxis(p.pixels, p.known_axes.find("S"), 0) if "S" in p.known_axes else p.pixels
            for p in pages
        ]
        fits.HDUList([fits.PrimaryHDU(planes[0]), *map(fits.ImageHDU, planes[1:])]).writeto(
            path, overwrite=True
        )
        return
    with warnings.catch_warnings(), fits.open(pages[0].native["fits"]["path"], memmap=False) as units:
        warnings.simplefilter("ignore")
        for page in pages:
            _replace(units[page.native["fits"]["index"]], page)
        has_checksums = any("CHECKSUM" in unit.header for unit in units)
        units.writeto(path, overwrite=True, output_verify="silentfix+ignore", checksum=has_checksums)


def _replace(unit: Any, page: Page) -> None:
    stored = page.native["fits"]["stored"]
    is_scaled = stored["BITPIX"] > 0 and unit.data.dtype.kind == "f" and not page.native.get("is_converted")
    if is_scaled:  # astropy gave floats for scaled integers, and would wrap those out of range
        dtype = np.dtype("u1" if stored["BITPIX"] == 8 else f"i{stored['BITPIX'] // 8}")
        scale, zero, span = stored.get("BSCALE", 1), stored.get("BZERO", 0), np.iinfo(dtype)
        low, high = span.min + (stored.get("BLANK") == span.min), span.max - (stored.get("BLANK") == span.max)
        unit.data = np.clip(np.rint((page.pixels.astype(float) - zero) / scale), low, high).astype(dtype)
        unit.header.update(stored)
    else:
        unit.data = page.pixels
    for key, find in (("DATAMIN", np.min), ("DATAMAX", np.max)):
        if key in unit.header:
            unit.header[key] = find(page.pixels).item()
    unit.header.add_history("Deblurred with eahr-ops")
