"""What a preset is, what it returns, and the check that holds it to that."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from eahr_ops._compute.arrays import to_host
from eahr_ops._types import Array
from eahr_ops.engine import Residuals, Solution
from eahr_ops.hooks.observation import Observation
from eahr_ops.hooks.stages import Stage, StageError

if TYPE_CHECKING:
    from eahr_ops.calibration.calibrate import Calibration

PHOTONS = ("modelled", "raw", "bounded")


class Decision(NamedTuple):
    """Something that was left to us.

    Attributes
    ----------
    value
        What was decided; where `deblur` has an argument of that name, as it would take it.
    reason
        Why, in a few words.
    """

    value: Any
    reason: str

    def __str__(self) -> str:
        return f"{value_in_words(self.value)} ({self.reason})"


def value_in_words(value: Any) -> str:
    parts = value if isinstance(value, tuple | list) else [value]
    return ", ".join(f"{part:.4g}" if isinstance(part, float) else str(part) for part in parts)


@dataclass(frozen=True)
class Restoration:
    """A preset's answer.

    Attributes
    ----------
    image, edges
        The estimate and, if there is one, the edge map; on the observation's `grid` or in its shape.
    status, history
        As in `Solution`.
    parameters
        The values that the preset's rules chose, for `Result.settings`. A name that is taken there, such
        as `sigma`, becomes `preset_sigma`. One name has a meaning: `counted_steps` says that reaching the
        step limit is as the user asked, so that the fit is not expected to be close.
    """

    image: Array
    status: str = "converged"
    history: list[Residuals] = field(default_factory=list)
    edges: Array | None = None
    parameters: dict[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, solution: Solution, edges: Array | None = None, **parameters: float) -> "Restoration":
        return cls(solution.estimate, solution.status, solution.history, edges, parameters)


class Preset:
    """An optional base for presets. Any callable from an `Observation` to a `Restoration` is one.

    Attributes
    ----------
    preprocessor, edge_detector, weight_rule
        The stages to use where the user names none. None means that the preset has no use for one.
    noise_estimator, defect_finder
        Likewise, but None means the usual ones.
    joint
        Whether to get all colour channels at once, along a first axis.
    literal
        Whether to work in float64, on the nominal range (1, 255, 4095 or 65535) and with σ as it is.
    memory
        Its working memory as a multiple of the default preset's, for sizing tiles.
    settles
        Options that it picks from the picture and reports in `parameters`. For a tiled picture they
        are picked once, on its middle, so that all tiles agree.
    with_guide
        The name of a preset that takes its place, and the user's stages, if a guide is given.
    photons
        What it wants to know of counted light. "modelled" gets `Observation.light` measured, and "raw" as the
        user gave it. "bounded" gets the background of such a picture as its lower bound.
    """

    preprocessor: ClassVar[str] = "none"
    edge_detector: ClassVar[str | None] = None
    weight_rule: ClassVar[str | None] = None
    noise_estimator: ClassVar[str | None] = None
    defect_finder: ClassVar[str | None] = None
    joint: ClassVar[bool] = False
    literal: ClassVar[bool] = False
    memory: ClassVar[float] = 1.0
    settles: ClassVar[tuple[str, ...]] = ()
    photons: ClassVar[str | None] = None
    with_guide: ClassVar[str | None] = None

    def choose(self, calibration: "Calibration") -> dict[str, Decision]:
        """Say how a frame should be restored, before it is. This one acts on `photons`.

        Parameters
        ----------
        calibration
            What was measured of the frame.

        Returns
        -------
        dict
            A `Decision` for any of "preset" (another one to hand the frame to), "bounds" ((low, high) in the
            image's units), "boundary" and "resolution" (at a strength of 1). What the user gave wins, and
            naming a stage of the model keeps the preset. A preset or bounds of None change nothing, and only
            report the reason.
        """
        photons, counting, chosen = getattr(self, "photons", None), calibration.counting, {}
        if photons == "bounded" and calibration.floor is not None:
            chosen["bounds"] = Decision((calibration.floor, None), "no light lies under the background")
        if photons in ("modelled", "raw") or (chosen and counting is not None and counting.is_counted):
            chosen["boundary"] = Decision("unknown", "dark borders look alike, but no photon counter wraps")
        return chosen

    def __call__(self, observation: Observation) -> Restoration:
        raise NotImplementedError


def checked_answer(preset: Stage, observation: Observation) -> Restoration:
    """The preset's answer, checked and cropped to the image."""
    answer = preset.run(observation)
    if not isinstance(answer, Restoration):
        answer = Restoration.of(answer) if isinstance(answer, Solution) else Restoration(answer)

    def picture(values: Array) -> Array:
        values = to_host(values)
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
        field(
            "history", "a list of Residuals", lambda steps: [Residuals(*map(float, step)) for step in steps]
        ),
        None if answer.edges is None else picture(answer.edges),
        field(
            "parameters",
            "a dict of numbers",
            lambda named: {str(key): float(value) for key, value in named.items()},
        ),
    )


_STATUSES = {"converged": 0, "step_limit": 1, "stopped": 2}


def joined(parts: Sequence[Restoration], image: Array, edges: Array | None) -> Restoration:
    """The answers for channels, patches or tiles as one: with the worst status and the first's parameters."""
    statuses = (part.status for part in parts)
    status = max(statuses, key=lambda word: _STATUSES.get(word, 1), default="converged")
    history = _merged_history([part.history for part in parts if part.history])
    return Restoration(image, status, history, edges, parts[0].parameters if parts else {})


def _merged_history(begun: Sequence[Sequence[Residuals]]) -> list[Residuals]:
    """Sum the norms in squares, step by step; a part that has finished keeps its last."""
    steps = (
        [history[min(step, len(history) - 1)] for history in begun]
        for step in range(max(map(len, begun), default=0))
    )
    return [Residuals(*map(math.hypot, *parts)) for parts in steps]
