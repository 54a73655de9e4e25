"""FITS. Every header and every extension that is not a picture is carried over."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from eahr_ops.formats.acquisition import fits_camera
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
            arrays = [index for index, unit in enumerate(units) if unit.is_image and len(unit.shape)]
            pictures = [index for index in arrays if len(units[index].shape) >= 2] or arrays[:1]
            pictures = [index for index in pictures if not units[index].name.startswith(_MAPS)] or pictures
            check_size([sum(np.prod(units[index].shape, dtype=float) for index in pictures)], limit)
            pages = []
            for index in pictures:
                header = units[index].header
                stored = {key: header[key] for key in ("BITPIX", "BSCALE", "BZERO", "BLANK") if key in header}
                native = {"fits": {"path": path, "index": index, "stored": stored}}
                pixels = units[index].data
                if stored["BITPIX"] > 0 and pixels.dtype.kind == "f":
                    ends = np.array(_limits(stored)[1:], float) * stored.get("BSCALE", 1) + stored.get(
                        "BZERO", 0
                    )
                    native["fits"]["range"] = sorted(ends)
                axes, camera = (
                    "Q" * (pixels.ndim - 2) + "YX"[-pixels.ndim :],
                    fits_camera(header, units[0].header),
                )
                pages.append(Page(pixels, axes, camera=camera, native=native))
    if not pages:
        raise ValueError("it holds no image")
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


def _limits(stored: dict[str, Any]) -> tuple[np.dtype, int, int]:
    """The integer type, and the values that it has for pixels."""
    dtype = np.dtype("u1" if stored["BITPIX"] == 8 else f"i{stored['BITPIX'] // 8}")
    span, blank = np.iinfo(dtype), stored.get("BLANK")
    return dtype, span.min + (blank == span.min), span.max - (blank == span.max)


def _replace(unit: Any, page: Page) -> None:
    stored = page.native["fits"]["stored"]
    is_scaled = stored["BITPIX"] > 0 and unit.data.dtype.kind == "f" and not page.native.get("is_converted")
    if is_scaled:  # astropy gave floats for scaled integers, and would wrap those out of range
        (dtype, low, high), scale, zero = _limits(stored), stored.get("BSCALE", 1), stored.get("BZERO", 0)
        unit.data = np.clip(np.rint((page.pixels.astype(float) - zero) / scale), low, high).astype(dtype)
        unit.header.update(stored)
    else:
        unit.data = page.pixels
    for key, find in (("DATAMIN", np.min), ("DATAMAX", np.max)):
        if key in unit.header:
            unit.header[key] = find(page.pixels).item()
    unit.header.add_history("Deblurred with eahr-ops")
