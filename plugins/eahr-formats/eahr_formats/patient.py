"""How a scan lies in the patient, as the fields of a page."""

from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

_DIRECTIONS = ("right", "front", "top")


def placed(affine: np.ndarray) -> dict[str, Any]:
    """`affine` takes (x, y, z, 1) to millimetres towards the right, the front and the top."""
    lengths = np.linalg.norm(affine[:3, :3], axis=0)
    if not (np.isfinite(affine).all() and lengths.all()):
        return {}
    turn = affine / [*lengths, 1]
    nearest = zip(*linear_sum_assignment(np.abs(turn[:3, :3]), maximize=True), strict=True)
    directions = {"XYZ"[axis]: "-+"[int(turn[way, axis] > 0)] + _DIRECTIONS[way] for way, axis in nearest}
    return {"affine": turn, "directions": directions}
