"""What a file says of the instrument: its optics, its gain, and a colour mosaic."""

import math
import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

MICROMETRES = {"m": 1e6, "cm": 1e4, "mm": 1e3, "µm": 1, "μm": 1, "um": 1, "nm": 1e-3, "Å": 1e-4}
MICROMETRES |= {"micron": 1, "microns": 1, "\\u00B5m": 1}  # as ImageJ writes them
_IMMERSIONS = {"Air": 1.0, "Water": 1.333, "WaterDipping": 1.333, "Glycerol": 1.47, "Oil": 1.515}


def listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _positive(value: Any) -> float | None:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return float(value) if is_number and 0 < value < math.inf else None


def _length(tags: Mapping[str, Any], name: str, unit: str) -> float | None:
    value, factor = _positive(tags.get(name)), MICROMETRES.get(tags.get(name + "Unit", unit))
    return value * factor if value and factor else None


def _stated(**values: float | None) -> dict[str, float]:
    return {name: value for name, value in values.items() if value is not None}


def ome_optics(ome: Mapping[str, Any], image: Mapping[str, Any]) -> list[dict[str, float]]:
    """What each channel states of na, index, wavelength and excitation (micrometres)."""
    settings, pixels = image.get("ObjectiveSettings") or {}, image["Pixels"]
    instruments = filter(None, listed(ome.get("Instrument")))
    lenses = [lens for one in instruments for lens in listed(one.get("Objective")) if lens]
    named = [lens for lens in lenses if lens.get("ID") == settings.get("ID")] or lenses
    lens = named[0] if len(named) == 1 else {}
    shared = _stated(
        na=_positive(lens.get("LensNA")),
        index=_positive(settings.get("RefractiveIndex")) or _IMMERSIONS.get(lens.get("Immersion", "")),
    )
    return [
        shared
        | _stated(
            wavelength=_length(channel or {}, "EmissionWavelength", "nm"),
            excitation=_length(channel or {}, "ExcitationWavelength", "nm"),
        )
        for channel in listed(pixels.get("Channel"))
    ]


def ome_spacing(pixels: Mapping[str, Any]) -> dict[str, float]:
    return _stated(**{axis: _length(pixels, f"PhysicalSize{axis}", "µm") for axis in "ZYX"})


def imagej_spacing(tags: Mapping[str, Any], resolution: tuple[float, float]) -> dict[str, float]:
    """In micrometres, if it has a unit."""
    if min(resolution) <= 0 or not ("spacing" in tags or tags.get("unit") in MICROMETRES):
        return {}
    across, step = MICROMETRES.get(tags.get("unit", ""), 1), _positive(abs(tags.get("spacing", 0)))
    depth = step and step * MICROMETRES.get(tags.get("zunit", ""), across)
    return _stated(Z=depth, Y=across / resolution[1], X=across / resolution[0])


def fits_sky(*headers: Mapping[str, Any]) -> dict[str, Any]:
    """A pixel's size down and across in "arcsec"; and for a PSF, its size in the detector's "pixels"."""

    def number(*keys: str) -> float:
        values = (one[key] for key in keys for one in headers if key in one)
        return next((float(one) for one in values if isinstance(one, Real) and math.isfinite(one)), 0.0)

    sizes = [number("PIXELSCL", "PIXSCALE", "SECPIX")] * 2
    # Without a projection, CDELT is mostly a 1 that some program filled in.
    if (
        re.match(r"RA--|.LON", str(headers[0].get("CTYPE1")))
        and str(headers[0].get("CUNIT1", "deg")).lower()[:3] == "deg"
    ):
        for at, axis in enumerate("21"):
            turned = [number(f"CDELT{row}") * number(f"PC{row}_{axis}") for row in "12"]
            stated = math.hypot(number(f"CD1_{axis}"), number(f"CD2_{axis}")) or math.hypot(*turned)
            sizes[at] = 3600 * (stated or abs(number(f"CDELT{axis}"))) or sizes[at]
    share = number("PSF_SAMP") or 1 / (number("OVERSAMP") or math.inf)
    return ({"arcsec": sizes} if min(sizes) > 0 else {}) | ({"pixels": share} if share > 0 else {})


def fits_camera(*headers: Mapping[str, Any]) -> dict[str, Any]:
    """The first header with a key counts. Amateurs' programs put a setting in GAIN, and the gain in EGAIN."""

    def first(*keys: str) -> float | None:
        return next((found for key in keys for one in headers if (found := _positive(one.get(key)))), None)

    pattern = str(headers[0].get("BAYERPAT", "")).strip().upper()
    return {
        **_stated(gain=first("EGAIN", "GAIN", "CCDGAIN"), read_noise=first("RDNOISE", "READNOIS", "RON")),
        **({"mosaic": pattern} if len(pattern) == 4 and pattern != "NONE" else {}),
    }
