"""Zeiss's CZI, through pylibCZIrw."""

import itertools
import math
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

import eahr_ops as eo
from eahr_formats.limits import check_pixels


class Czi:
    """Zeiss's CZI, with its pixel size and optics. Each scene is a page."""

    suffixes = (".czi",)
    output_suffix = ".ome.tif"

    def read(self, path: Path, max_pixels: int | None = None) -> list[eo.Page]:
        from pylibCZIrw import czi

        with czi.open_czi(str(path)) as file:
            spans = {axis: range(*ends) for axis, ends in file.total_bounding_box.items() if axis not in "XY"}
            if others := [axis for axis, span in spans.items() if axis not in "TCZ" and len(span) > 1]:
                raise ValueError(
                    f"it has the axes {', '.join(others)}, which hold raw views; process it in ZEN first"
                )
            spans = {axis: spans.get(axis, range(1)) for axis in "TCZ"}
            scenes = file.scenes_bounding_rectangle or {None: file.total_bounding_rectangle}
            check_pixels(
                math.prod(map(len, spans.values())) * sum(box.w * box.h for box in scenes.values()),
                max_pixels,
            )
            if len(set(file.pixel_types.values())) > 1:
                raise ValueError("its channels differ in type; export them one by one")
            stated = _stated(ElementTree.fromstring(file.raw_metadata))
            return [_page(file, scene, spans, stated) for scene in scenes]


def _page(file: Any, scene: int | None, spans: dict[str, range], stated: dict[str, Any]) -> eo.Page:
    places = itertools.product(*spans.values())
    planes = np.array(
        [file.read(plane=dict(zip(spans, place, strict=True)), scene=scene) for place in places]
    )
    pixels = planes.reshape(*map(len, spans.values()), *planes.shape[1:])[..., ::-1]  # its colours are BGR
    kept = [axis for axis, size in enumerate(pixels.shape) if size > 1 or axis in (3, 4)]
    axes = "".join("TCZYXS"[axis] for axis in kept)
    own: dict[str, Any] = {
        "spacing": {axis: size for axis, size in stated["spacing"].items() if axis in axes},
        "interval": stated["interval"] if "T" in axes else None,
    }
    return eo.Page(pixels.reshape([pixels.shape[axis] for axis in kept]), axes, **stated | own)


def _number(element: ElementTree.Element, path: str) -> float:
    try:
        return float(element.findtext(path) or 0)
    except ValueError:
        return 0.0


def _stated(metadata: ElementTree.Element) -> dict[str, Any]:
    """The fields of a page that all scenes share."""
    metres = {one.get("Id"): _number(one, "Value") for one in metadata.iterfind(".//Scaling/Items/Distance")}
    channels = metadata.findall(".//Information/Image/Dimensions/Channels/Channel")
    names, lens = tuple(one.get("Name", "") for one in channels), _lens(metadata)
    shared = {
        "na": _number(lens, "LensNA"),
        "magnification": _number(lens, "NominalMagnification"),
        "index": _number(metadata, ".//Information/Image/ObjectiveSettings/RefractiveIndex")
        or _number(lens, "ImmersionRefractiveIndex"),
    }
    optics = [
        shared
        | {
            "wavelength": _number(one, "EmissionWavelength") / 1e3,
            "excitation": _number(one, "ExcitationWavelength") / 1e3,
            "pinhole": _number(one, "PinholeSizeAiry"),
            "pinhole_size": _number(one, "PinholeSize"),
        }
        for one in channels
    ]
    return {
        "spacing": {axis: 1e6 * metres[axis] for axis in "ZYX" if metres.get(axis, 0) > 0},
        "interval": _number(metadata, ".//Information/Image/Dimensions/T/Positions/Interval/Increment")
        or None,
        "optics": [{name: value for name, value in one.items() if value > 0} for one in optics or [shared]],
        "objective": lens.get("Name") or lens.findtext("Manufacturer/Model") or "",
        "channel_names": names if any(names) else (),
        "lost": ("Zeiss's other metadata and attachments",),
    }


def _lens(metadata: ElementTree.Element) -> ElementTree.Element:
    """The one in the turret that was used."""
    lenses = metadata.findall(".//Information/Instrument/Objectives/Objective")
    used = {one.get("Id") for one in metadata.iterfind(".//Information/Image/ObjectiveSettings/ObjectiveRef")}
    lenses = [one for one in lenses if one.get("Id") in used] or lenses
    return lenses[0] if len(lenses) == 1 else ElementTree.Element("Objective")
