"""What an OME-XML document states: of each image, and of the files that hold them."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from eahr_ops.io.formats.acquisition import MICROMETRES, SECONDS, positive, stated

# OME knows a pinhole only by its diameter, so Airy units go into an annotation of the channel.
AIRY_UNITS = "PinholeSizeAiry"
_IMMERSIONS = {"Air": 1.0, "Water": 1.333, "WaterDipping": 1.333, "Glycerol": 1.47, "Oil": 1.515}
_LEAST_BYTES = 64  # of a plane's directory in a TIFF
_MOST_DECLARED = 100  # planes for each that is there; an aborted acquisition is read, with a warning


def parsed(text: str | None) -> Element | None:
    """None for a broken one too, of which tifffile complains."""
    try:
        return ElementTree.fromstring(text) if text else None
    except ElementTree.ParseError:
        return None


def other_files(root: Element, path: Path) -> list[Path]:
    """A file knows itself by its UUID, and so may have been renamed."""
    places = root.iterfind("{*}Image/{*}Pixels/{*}TiffData/{*}UUID")
    names = {place.get("FileName", path.name) for place in places if place.text != root.get("UUID")}
    return [path.parent / name for name in sorted(names - {path.name})]


def check_planes(root: Element, path: Path, areas: Sequence[int]) -> None:
    """Refuse far more planes than there can be. `areas` are those of the file's own pages."""
    declared, largest = 0.0, max(*areas, 1)
    for pixels in root.iterfind("{*}Image/{*}Pixels[{*}TiffData]"):
        x, y, *counts = (_number(pixels.attrib, f"Size{axis}") or 1 for axis in "XYZCT")
        planes = math.prod(counts) / (_number(_child(pixels, "Channel"), "SamplesPerPixel") or 1)
        placed = (
            _number(element.attrib, key) or 0 for element in pixels for key in ("PlaneCount", "NumPlanes")
        )
        declared += max(planes * max(x * y / largest, 1), sum(placed))
    elsewhere = sum(file.stat().st_size for file in other_files(root, path) if file.is_file()) / _LEAST_BYTES
    if declared > _MOST_DECLARED * len(areas) + elsewhere:
        raise ValueError(
            f"its OME header declares {declared:,.0f} planes, and nearly all of them are missing"
        )


def described(root: Element) -> list[dict[str, Any]]:
    """For each image that has pixels, the fields of its `Page`."""
    lenses = {lens.get("ID"): lens.attrib for lens in root.iterfind("{*}Instrument/{*}Objective")}
    pinholes = {
        note.get("ID"): {AIRY_UNITS: entry.text or ""}
        for note in root.iterfind("{*}StructuredAnnotations/{*}MapAnnotation")
        for entry in note.iterfind(f"{{*}}Value/{{*}}M[@K='{AIRY_UNITS}']")
    }
    images = (image for image in root.iterfind("{*}Image") if image.find("{*}Pixels/{*}TiffData") is not None)
    return [_of_image(image, lenses, pinholes) for image in images]


def _of_image(image: Element, lenses: dict[Any, Any], pinholes: dict[Any, Any]) -> dict[str, Any]:
    settings, pixels = _child(image, "ObjectiveSettings"), _child(image, "Pixels")
    lens = next(iter(lenses.values())) if len(lenses) == 1 else lenses.get(settings.get("ID"), {})
    shared = stated(
        na=_number(lens, "LensNA"),
        index=_number(settings, "RefractiveIndex") or _IMMERSIONS.get(lens.get("Immersion", "")),
        magnification=_number(lens, "NominalMagnification"),
    )
    channels = image.findall("{*}Pixels/{*}Channel")
    optics = [
        shared
        | stated(
            wavelength=_measure(channel.attrib, "EmissionWavelength", "nm"),
            excitation=_measure(channel.attrib, "ExcitationWavelength", "nm"),
            pinhole_size=_measure(channel.attrib, "PinholeSize", "µm"),
            pinhole=_number(pinholes.get(_child(channel, "AnnotationRef").get("ID"), {}), AIRY_UNITS),
        )
        for channel in channels
    ]
    names = tuple(channel.get("Name", "") for channel in channels)
    return {
        "spacing": stated(**{axis: _measure(pixels, f"PhysicalSize{axis}", "µm") for axis in "ZYX"}),
        "unit": MICROMETRES.get(pixels.get("PhysicalSizeXUnit", ""), 1),
        "interval": _measure(pixels, "TimeIncrement", "s", SECONDS),
        "optics": optics if any(optics) else [shared] * bool(shared),
        "objective": lens.get("Model", ""),
        "channel_names": names if any(names) else (),
    }


def _child(element: Element, name: str) -> Mapping[str, str]:
    found = element.find("{*}" + name)
    return {} if found is None else found.attrib


def _number(tags: Mapping[str, str], name: str) -> float | None:
    try:
        return positive(float(tags.get(name, "")))
    except ValueError:
        return None


def _measure(
    tags: Mapping[str, str], name: str, unit: str, units: Mapping[str, float] = MICROMETRES
) -> float | None:
    value, factor = _number(tags, name), units.get(tags.get(name + "Unit", unit))
    return value and factor and value * factor
