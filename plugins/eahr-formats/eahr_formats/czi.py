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
            metadata = ElementTree.fromstring(file.raw_metadata)
            return [_page(file, scene, spans, metadata) for scene in scenes]


def _page(file: Any, scene: int | None, spans: dict[str, range], metadata: ElementTree.Element) -> eo.Page:
    places = itertools.product(*spans.values())
    planes = np.array(
        [file.read(plane=dict(zip(spans, place, strict=True)), scene=scene) for place in places]
    )
    pixels = planes.reshape(*map(len, spans.values()), *planes.shape[1:])[..., ::-1]  # its colours are BGR
    kept = [axis for axis, size in enumerate(pixels.shape) if size > 1 or axis in (3, 4)]
    axes = "".join("TCZYXS"[axis] for axis in kept)
    metres = {
        one.get("Id", ""): _number(one, "Value") for one in metadata.iterfind(".//Scaling/Items/Distance")
    }
    return eo.Page(
        pixels.reshape([pixels.shape[axis] for axis in kept]),
        axes,
        spacing={
            axis: 1e6 * size for axis, size in metres.items() if size > 0 and axis in set(axes) & set("ZYX")
        },
        optics=_optics(metadata),
        lost=("Zeiss's other metadata and attachments",),
    )


def _number(element: ElementTree.Element, path: str) -> float:
    try:
        return float(element.findtext(path) or 0)
    except ValueError:
        return 0.0


def _optics(metadata: ElementTree.Element) -> list[dict[str, float]]:
    lenses = metadata.findall(".//Information/Instrument/Objectives/Objective")
    shared = {
        "na": _number(lenses[0], "LensNA") if len(lenses) == 1 else 0,
        "index": _number(metadata, ".//Information/Image/ObjectiveSettings/RefractiveIndex"),
    }
    found = [
        shared
        | {
            "wavelength": _number(one, "EmissionWavelength") / 1e3,
            "excitation": _number(one, "ExcitationWavelength") / 1e3,
        }
        for one in metadata.iterfind(".//Information/Image/Dimensions/Channels/Channel")
    ]
    return [{name: value for name, value in one.items() if value > 0} for one in found]
