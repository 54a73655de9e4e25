"""What a file says of the instrument: its optics, its gain, and a colour mosaic."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

from eahr_ops._warnings import silenced

MICROMETRES = {"m": 1e6, "cm": 1e4, "mm": 1e3, "µm": 1, "μm": 1, "um": 1, "nm": 1e-3, "Å": 1e-4}
MICROMETRES |= {"micron": 1, "microns": 1, "\\u00B5m": 1, "\\u00C5": 1e-4}  # as ImageJ writes them
MICROMETRES |= {"meter": 1e6, "centimeter": 1e4, "millimeter": 1e3, "micrometer": 1, "nanometer": 1e-3}
MICROMETRES |= {"angstrom": 1e-4}
SECONDS = {"d": 86400, "h": 3600, "min": 60, "s": 1, "ms": 1e-3, "µs": 1e-6, "us": 1e-6, "ns": 1e-9}
SECONDS |= {"hr": 3600, "sec": 1, "msec": 1e-3, "seconds": 1, "minutes": 60, "hours": 3600}  # in ImageJ
SECONDS |= {"day": 86400, "hour": 3600, "minute": 60, "second": 1, "millisecond": 1e-3, "microsecond": 1e-6}


def positive(value: Any) -> float | None:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return float(value) if is_number and 0 < value < math.inf else None


def stated(**values: float | None) -> dict[str, float]:
    return {name: value for name, value in values.items() if value is not None}


def imagej_spacing(tags: Mapping[str, Any], resolution: tuple[float, float]) -> dict[str, float]:
    """In micrometres, if it has a unit. ImageJ leaves out a step of 1 between slices."""
    if min(resolution) <= 0 or not ("spacing" in tags or tags.get("unit") in MICROMETRES):
        return {}
    across, step = (
        MICROMETRES.get(tags.get("unit", ""), 1),
        positive(abs(tags.get("spacing", int("slices" in tags)))),
    )
    down, deep = (MICROMETRES.get(tags[key]) if key in tags else across for key in ("yunit", "zunit"))
    return stated(Z=step and deep and step * deep, Y=down and down / resolution[1], X=across / resolution[0])


def imagej_interval(tags: Mapping[str, Any]) -> float | None:
    interval, unit = positive(tags.get("finterval")), SECONDS.get(tags.get("tunit", "sec"))
    return interval and unit and interval * unit


def fits_sky(*headers: Mapping[str, Any]) -> dict[str, Any]:
    """A pixel's size down and across in "arcsec"; and for a PSF, its size in the detector's "pixels"."""

    def number(*keys: str) -> float:
        values = (header[key] for key in keys for header in headers if key in header)
        return next(
            (float(value) for value in values if isinstance(value, Real) and math.isfinite(value)), 0.0
        )

    sizes = _on_the_sky(headers[0]) or [number("PIXELSCL", "PIXSCALE", "SECPIX")] * 2
    share = number("PSF_SAMP") or 1 / (number("OVERSAMP") or math.inf)
    return ({"arcsec": sizes} if min(sizes) > 0 else {}) | ({"pixels": share} if share > 0 else {})


def _on_the_sky(header: Mapping[str, Any]) -> list[float]:
    """From the linear part of a projection. A whole degree is the default of a header that states no size."""
    if "CTYPE1" not in header:
        return []
    from astropy.wcs import WCS

    with suppress(ValueError), silenced():
        world = WCS({key: header[key] for key in header if re.match(r"C(TYPE|UNIT|DELT|ROTA|D\d)|PC\d", key)})
        if (
            world.has_celestial
            and max(degrees := list(map(math.hypot, *world.celestial.pixel_scale_matrix))) < 1
        ):
            return [3600 * size for size in degrees[::-1]]
    return []


def fits_camera(*headers: Mapping[str, Any]) -> dict[str, Any]:
    """The first header with a key counts. Amateurs' programs put a setting in GAIN, and the gain in EGAIN."""

    def first(*keys: str) -> float | None:
        return next(
            (found for key in keys for header in headers if (found := positive(header.get(key)))), None
        )

    pattern = str(headers[0].get("BAYERPAT", "")).strip().upper()
    return {
        **stated(gain=first("EGAIN", "GAIN", "CCDGAIN"), read_noise=first("RDNOISE", "READNOIS", "RON")),
        **({"mosaic": pattern} if len(pattern) == 4 and pattern != "NONE" else {}),
    }
