"""Holding a preset's answer to its contract."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from eahr_ops._types import Array
from eahr_ops.engine import Residuals, Solution
from eahr_ops.hooks.observation import Observation
from eahr_ops.hooks.preset import Restoration
from eahr_ops.hooks.stages import Stage, StageError


def checked_answer(preset: Stage, observation: Observation) -> Restoration:
    """The preset's answer, checked and cropped to the image."""
    answer = preset.run(observation)
    if not isinstance(answer, Restoration):
        answer = Restoration.of(answer) if isinstance(answer, Solution) else Restoration(answer)

    def picture(values: Array) -> Array:
        cropped = observation.crop(values) if np.shape(values) == observation.grid else values
        return preset.checked(cropped, observation.image.shape)

    def field(name: str, meaning: str, convert: Callable[[Any], Any]) -> Any:
        try:
            return convert(getattr(answer, name))
        except (TypeError, ValueError, AttributeError) as error:
            raise StageError(
                f"{preset.label} returned a Restoration whose {name} is not {meaning}"
            ) from error

    image = picture(answer.image)
    low, high = observation.bounds or (-math.inf, math.inf)
    floor = low if observation.light is None else np.maximum(low, observation.light.floor)
    preset.check_units(image, observation.raw, observation.sigma, (floor, high))
    return Restoration(
        image,
        field("status", "a word", str.strip),
        field("history", "a list of Residuals", lambda steps: [Residuals(*map(float, one)) for one in steps]),
        None if answer.edges is None else picture(answer.edges),
        field(
            "parameters",
            "a dict of numbers",
            lambda named: {str(key): float(one) for key, one in named.items()},
        ),
    )


_STATUSES = ("converged", "step_limit", "stopped")


def worst_status(statuses: Sequence[str]) -> str:
    return max(statuses, key=lambda one: _STATUSES.index(one) if one in _STATUSES else 1, default="converged")


def merged_history(histories: Sequence[Sequence[Residuals]]) -> list[Residuals]:
    """Sum the norms in squares, step by step; a part that has finished keeps its last."""
    begun = [history for history in histories if history]
    steps = (
        [one[min(step, len(one) - 1)] for one in begun] for step in range(max(map(len, begun), default=0))
    )
    return [Residuals(*map(math.hypot, *parts)) for parts in steps]
