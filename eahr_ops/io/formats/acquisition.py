"""What a file says of the instrument: its optics, its gain, and a colour mosaic."""

import math
import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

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
    """In micrometres, if it has a unit."""
    if min(resolution) <= 0 or not ("spacing" in tags or tags.get("unit") in MICROMETRES):
        return {}
    across, step = MICROMETRES.get(tags.get("unit", ""), 1), positive(abs(tags.get("spacing", 0)))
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

    sizes = [number("PIXELSCL", "PIXSCALE", "SECPIX")] * 2
    # Without a projection, CDELT is mostly a 1 that some program filled in.
    if (
        re.match(r"RA--|.LON", str(headers[0].get("CTYPE1")))
        and str(headers[0].get("CUNIT1", "deg")).lower()[:3] == "deg"
    ):
        for at, axis in enumerate("21"):
            turned = [number(f"CDELT{row}") * number(f"PC{row}_{axis}") for row in "12"]
            size = math.hypot(number(f"CD1_{axis}"), number(f"CD2_{axis}")) or math.hypot(*turned)
            sizes[at] = 3600 * (size or abs(number(f"CDELT{axis}"))) or sizes[at]
    share = number("PSF_SAMP") or 1 / (number("OVERSAMP") or math.inf)
    return ({"arcsec": sizes} if min(sizes) > 0 else {}) | ({"pixels": share} if share > 0 else {})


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
