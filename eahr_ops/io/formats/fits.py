"""FITS. Every header and every extension that is not a picture is carried over."""

import gzip
import itertools
import re
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from eahr_ops._warnings import silenced, warn
from eahr_ops.io.formats.acquisition import fits_camera, fits_sky
from eahr_ops.io.formats.page import Page, check_size

# Error, weight and flag maps describe the picture; they were not blurred with it.
_MAP = re.compile(
    r"(ERR(OR)?|DQ|I?VAR(IANCE)?|INVVAR|MASK|MSK|WEIGHT|WHT|UNCERT(AINTY)?|UNC|CON(TEXT)?|CTX|FLAG|SIGMA|RMS|STDDEV"
    r"|PSF|BPM|BADPIX|QUAL(ITY)?|STAT|EXPMAP|SEGMAP|WCSDVARR|D2IMARR)(S|MAP)?"
)
_STRUCTURE = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|[PG]COUNT|BSCALE|BZERO|CHECKSUM|DATASUM|COMMENT|"
    r"|EAHRSET|LONGSTRN"
)
_PROVENANCE, _HISTORY = "EAHRSET", "Deblurred with eahr-ops"
_ROW_ORDERS = {"BOTTOM-UP": {"Y": "+up"}, "TOP-DOWN": {"Y": "-up"}}
# The power that turns each into a variance, or into weights.
_NOISE_MAPS = (
    (re.compile(r"(IVAR|INVVAR|IVARIANCE)(S|MAP)?|INVERSEVARIANCE"), "variance", -1),
    (re.compile(r"(VAR|VARIANCE|STAT)(S|MAP)?|VARIANCEUNCERTAINTY"), "variance", 1),
    (re.compile(r"(ERR|ERROR|UNCERT|UNCERTAINTY|UNC|SIGMA|RMS|STDDEV)(S|MAP)?"), "variance", 2),
    (re.compile(r"(WHT|WEIGHT)(S|MAP)?"), "weights", 1),
)


def _words(unit: Any) -> list[str]:
    name = " ".join([unit.name, *(str(unit.header.get(key, "")) for key in ("HDUCLAS2", "UTYPE"))])
    return re.split(r"[^A-Z2]+|(?<!D)2", name.upper())


def _is_map(unit: Any) -> bool:
    return unit.name in ("AREA", "TIME", "SAMP") or any(map(_MAP.fullmatch, _words(unit)))


def _noise_map(units: list[Any]) -> dict[str, Any]:
    """For the picture in the first unit: the first that has its shape and tells its noise."""
    for unit in (unit for unit in units if unit.is_image and unit.shape == units[0].shape):
        words = _words(unit)
        is_part = {"POISSON", "RNOISE", "FLAT"} & set(words)  # one of several terms of the variance
        for names, kind, power in () if is_part else _NOISE_MAPS:
            if any(map(names.fullmatch, words)):
                with np.errstate(divide="ignore"):
                    return {kind: np.asarray(unit.data, float) ** power}
    return {}


def library() -> Any:
    try:
        from astropy.io import fits
    except ImportError:
        raise ValueError("FITS files need astropy; pip install 'eahr-ops[fits]'") from None
    return fits


def _opened(path: Path) -> Any:
    with path.open("rb") as file:
        return gzip.open(path) if file.read(2) == b"\x1f\x8b" else path.open("rb")


def read(path: Path, limit: int | None) -> list[Page]:
    fits = library()
    with (
        silenced("truncated|not multiple of 2880"),
        _opened(path) as file,
        fits.open(file, memmap=False) as units,
    ):
        every = list(units)  # indexing the library's list goes through all of it
        arrays = [index for index, unit in enumerate(every) if unit.is_image and len(unit.shape)]
        pictures = [index for index in arrays if len(every[index].shape) >= 2] or arrays[:1]
        pictures = [index for index in pictures if not _is_map(every[index])] or pictures
        check_size([sum(np.prod(every[index].shape, dtype=float) for index in pictures)], limit)
        # The output gets new sums, which would hide the damage.
        sums = (check() for unit in every for check in (unit.verify_checksum, unit.verify_datasum))
        is_spoilt = not any(isinstance(unit, fits.CompImageHDU) for unit in every) and 0 in sums
        end = units.fileinfo(len(every) - 1)
        # The output is made from these bytes, whatever lies at the path by then. gzip checks their sum.
        file.seek(0)
        content = file.read()
        lost = ("the data after the last extension",) * bool(
            content[end["datLoc"] + end["datSpan"] :].strip(b"\0")
        )
        has_more = len(every) > len(pictures) + 1
        pages = [
            _page(
                every[index:following],
                every[0].header,
                {"content": content, "index": index},
                has_more,
                lost,
            )
            for index, following in itertools.pairwise([*pictures, len(every)])
        ]
    if not pages:
        raise ValueError("it holds no image")
    if is_spoilt:
        warn(f"{path} does not match its checksum, and may be damaged; look at the result")
    return pages


def _page(
    units: list[Any], primary: Any, native: dict[str, Any], has_more: bool, lost: tuple[str, ...]
) -> Page:
    """`units` are a picture's own, and those between it and the next picture."""
    header = units[0].header
    stored = {key: header[key] for key in ("BITPIX", "BSCALE", "BZERO", "BLANK") if key in header}
    pixels, limits = units[0].data, None  # reading scaled data rewrites those keys
    if stored["BITPIX"] > 0 and pixels.dtype.kind == "f":
        low, high = sorted(
            end * stored.get("BSCALE", 1) + stored.get("BZERO", 0) for end in _limits(stored)[1:]
        )
        limits = float(low), float(high)
    cards = (card for card in header.cards if not _STRUCTURE.fullmatch(card.keyword))
    says_more = has_more or any(card.keyword != "HISTORY" or card.value != _HISTORY for card in cards)
    return Page(
        pixels,
        "Q" * (pixels.ndim - 2) + "YX"[-pixels.ndim :],
        limits=limits,
        camera=fits_camera(header, primary),
        directions=_ROW_ORDERS.get(str(header.get("ROWORDER", primary.get("ROWORDER"))).upper(), {}),
        provenance=str(header.get(_PROVENANCE, "")) or None,
        own=("the FITS headers and other extensions",) * says_more,
        lost=lost,
        native={"fits": {**native, "stored": stored, "sky": fits_sky(header, primary)}},
        **_noise_map(units),
    )


def read_extension(path: Path, name: str) -> Page:
    """By its name or its number, whatever it holds."""
    fits = library()
    with silenced(), _opened(path) as file, fits.open(file, memmap=False) as units:
        arrays = {at: unit for at, unit in enumerate(units) if unit.is_image and len(unit.shape)}
        for at, unit in arrays.items():
            if name.strip().upper() in (str(at), unit.name.upper()):
                check_size(unit.shape, None)
                return _page([unit], units[0].header, {}, False, ())
        names = ", ".join(unit.name or str(at) for at, unit in arrays.items())
    raise ValueError(f"it has no image extension {name}; it holds {names or 'none'}")


def write(path: Path, pages: list[Page], packing: str | None = None) -> None:
    """`packing` is "gzip" or "tiles"."""
    fits = library()
    with silenced():
        if "fits" in pages[0].native:
            units = fits.open(BytesIO(pages[0].native["fits"]["content"]))
            indices = [page.native["fits"]["index"] for page in pages]
            for index, page in zip(indices, pages, strict=True):
                _replace(units[index], page)
        else:
            planes = [
                np.moveaxis(p.pixels, p.known_axes.find("S"), 0) if "S" in p.known_axes else p.pixels
                for p in pages
            ]
            units = fits.HDUList([fits.PrimaryHDU(planes[0]), *map(fits.ImageHDU, planes[1:])])
            indices = list(range(len(pages)))
        for index in indices:
            _record(units[index].header, pages[0].provenance)
        sums = any("CHECKSUM" in unit.header for unit in units) or "datasum" * any(
            "DATASUM" in unit.header for unit in units
        )
        for index in reversed(indices):
            if packing == "tiles" or isinstance(units[index], fits.CompImageHDU):
                _compress(units, index)
        with gzip.open(path, "wb") if packing == "gzip" else path.open("wb") as file:
            units.writeto(file, output_verify="silentfix+ignore", checksum=sums or False)


def _record(header: Any, provenance: str | None) -> None:
    header.remove(_PROVENANCE, ignore_missing=True)
    if provenance:
        header.add_history(_HISTORY)
        header["LONGSTRN"] = "OGIP 1.0"
        # These three may get lost where a long string is broken into cards, so they go as JSON's escapes.
        header[_PROVENANCE] = re.sub(r"[ '&]", lambda found: f"\\u{ord(found[0]):04x}", provenance)


def _compress(units: Any, index: int) -> None:
    """Losslessly: the usual quantising of floats would follow the noise, which is gone."""
    fits, unit = library(), units[index]
    is_rice = unit.data.dtype.kind in "iu" and unit.data.dtype.itemsize <= 4
    options = {"compression_type": "RICE_1" if is_rice else "GZIP_2", "quantize_level": 0.0}
    scaling = {key: unit.header[key] for key in ("BSCALE", "BZERO") if key in unit.header}
    packed = fits.CompImageHDU(unit.data, unit.header, **options)
    if unit.data.dtype.kind != "f":
        packed.header.update(scaling)
    if index:
        units[index] = packed
    else:  # the first unit cannot be compressed
        units[0] = fits.PrimaryHDU()
        units.insert(1, packed)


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
