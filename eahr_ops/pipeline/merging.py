"""One status and one history for a picture that was solved in parts."""

import itertools
import math
from collections.abc import Sequence

from eahr_ops.engine import Residuals

_STATUSES = ("converged", "step_limit", "stopped")


def worst_status(statuses: Sequence[str]) -> str:
    return max(statuses, key=lambda one: _STATUSES.index(one) if one in _STATUSES else 1, default="converged")


def merged_history(histories: Sequence[Sequence[Residuals]]) -> list[Residuals]:
    """Sum the norms in squares, step by step; a part that has finished keeps its last."""
    begun = [history for history in histories if history]
    return [
        Residuals(
            *itertools.starmap(math.hypot, zip(*(one[min(step, len(one) - 1)] for one in begun), strict=True))
        )
        for step in range(max(map(len, begun), default=0))
    ]
