"""Nikon's ND2, through nd2."""

import math
from pathlib import Path
from typing import Any

import numpy as np

import eahr_ops as eo
from eahr_formats.limits import check_pixels


class Nd2:
    """Nikon's ND2, with its voxel, its timing and its optics. Each stage position is a page."""

    suffixes, output_suffix, gives_way = (".nd2",), ".ome.tif", True

    def read(self, path: Path, max_pixels: int | None = None) -> list[eo.Page]:
        import nd2

        with path.open("rb") as opened, nd2.ND2File(opened) as file:
            check_pixels(math.prod(size for axis, size in file.sizes.items() if axis != "S"), max_pixels)
            pixels, axes = np.array(file.asarray()), "".join(file.sizes)
            if axes.endswith("S") and pixels.shape[-1] >= 3:  # the file has blue first, and nd2 hands that on
                pixels[..., [0, 2]] = pixels[..., [2, 0]]
            stated = _stated(file, axes)
        places = np.moveaxis(pixels, axes.index("P"), 0) if "P" in axes else [pixels]
        names = "".join(axis if axis in "TCZYXS" else "Q" for axis in axes.replace("P", ""))
        return [eo.Page(one, names, **stated) for one in places]


def _stated(file: Any, axes: str) -> dict[str, Any]:
    stated: dict[str, Any] = {"lost": ("Nikon's other metadata",), "interval": _interval(file)}
    if not (channels := getattr(file.metadata, "channels", None)):
        return stated
    volume = channels[0].volume
    sizes = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
    return stated | {
        "spacing": {axis: size for axis, size, is_known in sizes if is_known and size > 0 and axis in axes},
        "optics": list(map(_optics, channels)),
        "objective": channels[0].microscope.objectiveName or "",
        "channel_names": tuple(one.channel.name for one in channels),
    }


def _optics(channel: Any) -> dict[str, float]:
    lens, light = channel.microscope, channel.channel
    found = {
        "na": lens.objectiveNumericalAperture,
        "index": lens.immersionRefractiveIndex,
        "magnification": lens.objectiveMagnification,
        "pinhole_size": lens.pinholeDiameterUm,
        "wavelength": (light.emissionLambdaNm or 0) / 1e3,
        "excitation": (light.excitationLambdaNm or 0) / 1e3,
    }
    return {name: float(value) for name, value in found.items() if value and value > 0}


def _interval(file: Any) -> float | None:
    """From the frames' own clocks, since a series that runs as fast as it can states a period of 0."""
    if file.sizes.get("T", 1) < 2 or file.is_legacy:
        return None
    starts = [at for at, place in enumerate(file.loop_indices) if sum(place.values()) == place["T"]]
    times = [file.frame_metadata(at).channels[0].time.relativeTimeMs for at in starts]
    return step if (step := float(np.median(np.diff(times))) / 1e3) > 0 else None
