"""What a DICOM file states of its values and its grid."""

from typing import Any

import numpy as np

from eahr_formats.patient import placed

CREATOR, GROUP = "eahr-ops", 0x0EA1  # of the private block that holds the provenance


def frames(tags: Any) -> int:
    return int(tags.get("NumberOfFrames") or 1)


def stored_range(tags: Any, bits: int) -> np.ndarray:
    return np.array([0, 2**bits - 1]) - 2 ** (bits - 1) * tags.PixelRepresentation


def usable_bits(tags: Any) -> int:
    """Sharpened peaks may take the spare bits, unless those would move an inverted picture's black."""
    return int(tags.BitsStored if tags.PhotometricInterpretation == "MONOCHROME1" else tags.BitsAllocated)


def of_frame(tags: Any, frame: int, group: str) -> Any:
    """Where a frame's value lies: in an enhanced file's functional groups, or else among the plain tags."""
    for name, index in (("PerFrameFunctionalGroupsSequence", frame), ("SharedFunctionalGroupsSequence", 0)):
        groups = tags.get(name) or ()
        if index < len(groups) and groups[index].get(group):
            return groups[index].get(group)[0]
    return tags


def takes_new_slope(tags: Any) -> bool:
    """An inverted picture's black would move."""
    return bool(tags.PhotometricInterpretation == "MONOCHROME2")


def scale(tags: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's slope and intercept, from stored values to the modality's units, such as Hounsfield's."""
    count, usual = frames(tags), tags.get("DoseGridScaling") or 1
    found = [of_frame(tags, frame, "PixelValueTransformationSequence") for frame in range(count)]
    pairs = [(one.get("RescaleSlope") or usual, one.get("RescaleIntercept") or 0) for one in found]
    slope, intercept = np.array(pairs, float).T.reshape(2, *[count] * (count > 1), 1, 1)
    if tags.PhotometricInterpretation == "MONOCHROME1":  # its least value is white
        return -slope, intercept + slope * stored_range(tags, tags.BitsStored).sum()
    return slope, intercept


def geometry(tags: Any) -> dict[str, Any]:
    """As fields of a page."""
    measures, is_single = of_frame(tags, 0, "PixelMeasuresSequence"), frames(tags) == 1
    sizes = np.atleast_1d(measures.get("PixelSpacing") or tags.get("ImagerPixelSpacing") or ())
    spacing = {axis: 1e3 * float(size) for axis, size in zip("YX", sizes, strict=False) if size > 0}
    interval = 0 if is_single else float(tags.get("FrameTime") or 0) / 1e3
    if not (is_single or interval) and (step := _step(tags, measures)):
        spacing["Z"] = step
    return {
        "spacing": spacing,
        "interval": interval or None,
        "position": _position(tags, 0) if is_single else None,
        "unit": 1e3,
        **_in_patient(tags),
    }


def _plane(tags: Any, frame: int) -> np.ndarray | None:
    """Rows: the directions along a row, down a column and across the slice, and the first pixel's place."""
    place = of_frame(tags, frame, "PlanePositionSequence").get("ImagePositionPatient")
    turn = of_frame(tags, frame, "PlaneOrientationSequence").get("ImageOrientationPatient")
    if not (place and turn and len(place) == 3 and len(turn) == 6):
        return None
    across, down = np.array(turn, float).reshape(2, 3)
    return np.array([across, down, np.cross(across, down), np.array(place, float)])


def _in_patient(tags: Any) -> dict[str, Any]:
    """Under a tilted gantry one slice does not tell where the next lies."""
    if (plane := _plane(tags, 0)) is None or float(tags.get("GantryDetectorTilt") or 0):
        return {}
    if frames(tags) > 1 and (second := _plane(tags, 1)) is not None and (second[3] != plane[3]).any():
        plane[2] = second[3] - plane[3]
    elif np.diff(np.array(tags.get("GridFrameOffsetVector") or 0, float, ndmin=1)).sum() < 0:
        plane[2] *= -1
    # DICOM counts towards the left and the back.
    return placed(np.vstack([(plane * [-1, -1, 1]).T, [0, 0, 0, 1]]))


def _position(tags: Any, frame: int) -> float | None:
    """Along the slice's normal, in micrometres."""
    plane = _plane(tags, frame)
    return None if plane is None else round(1e3 * float(plane[2] @ plane[3]), 1)


def _step(tags: Any, measures: Any) -> float:
    """0 for frames that go back and forth, and so are several volumes."""
    ways = (
        np.diff([_position(tags, frame) or 0 for frame in range(frames(tags))]),
        1e3 * np.diff(np.array(tags.get("GridFrameOffsetVector") or 0, float, ndmin=1)),
        1e3 * np.array([measures.get("SpacingBetweenSlices") or 0], float),
    )
    steps = next((one for one in ways if one.any()), ways[-1])
    return abs(float(steps.mean())) if np.allclose(steps, steps[0], rtol=0.02) else 0.0


def provenance(tags: Any) -> str | None:
    try:
        value = tags.private_block(GROUP, CREATOR)[1].value or None
    except KeyError:
        return None
    return value.decode("latin-1") if isinstance(value, bytes) else value
