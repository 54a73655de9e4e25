"""Holding a preset's answer to its contract."""

from collections.abc import Callable
from typing import Any

import numpy as np

from eahr_ops._types import Array
from eahr_ops.engine import Residuals, Solution
from eahr_ops.hooks.stages import Stage, StageError
from eahr_ops.model.observation import Observation
from eahr_ops.model.preset import Restoration


def checked_answer(preset: Stage, seen: Observation) -> Restoration:
    """The preset's answer, checked and cropped to the image."""
    answer = preset.run(seen)
    if not isinstance(answer, Restoration):
        answer = Restoration.of(answer) if isinstance(answer, Solution) else Restoration(answer)

    def picture(values: Array) -> Array:
        return preset.checked(
            seen.crop(values) if np.shape(values) == seen.grid else values, seen.image.shape
        )

    def field(name: str, meaning: str, convert: Callable[[Any], Any]) -> Any:
        try:
            return convert(getattr(answer, name))
        except (TypeError, ValueError, AttributeError) as error:
            raise StageError(
                f"{preset.label} returned a Restoration whose {name} is not {meaning}"
            ) from error

    image = picture(answer.image)
    preset.check_units(image, seen.raw)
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
