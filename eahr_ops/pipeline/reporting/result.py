"""What `deblur` reports."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from eahr_ops._types import Array
from eahr_ops.engine import Residuals
from eahr_ops.hooks.preset import Decision
from eahr_ops.pipeline.check import MergedFrame
from eahr_ops.pipeline.checks import Checks
from eahr_ops.pipeline.reporting import display
from eahr_ops.pipeline.reporting.report import in_words


class Origin(NamedTuple):
    """For `write`: the file that was restored, if any, and the arguments that were given."""

    page: Any
    options: dict[str, Any]


@dataclass(frozen=True)
class Result:
    """A restored image, and how it came about. A notebook shows it beside its input.

    Attributes
    ----------
    image
        Float, in the input's shape and units. Any bound on it is the user's, or is named in `decisions`.
        It is float32 for float32 and for integers of up to 16 bits, otherwise float64.
        A Dask array gives a lazy Dask array, a `DataArray` keeps its labels, and a `Quantity` its unit.
    sigma
        The noise level, given or estimated, in the image's units; for a stack, the median.
    boundary
        "periodic" or "unknown".
    status
        "converged", "step_limit", "stopped" by the callback, or "lazy" for a Dask array.
    history
        The residuals of each step, summed in squares over channels and tiles.
    edges
        The last edge map E, in the image's shape; None for tiled images and presets without one.
    psf
        The PSF that was used, normalised; for ``psf="auto"`` the estimated one, of the middle frame.
        An estimate keeps its allowance and its tone curve when it is handed back to `deblur`.
    settings
        The stages and parameters that were used, as plain values; for a stack, the first plane's. Its keys
        are the arguments `preset`, `preprocessor`, `edge_detector`, `weight_rule`, `noise_estimator`,
        `defect_finder`, `noise`, `strength`, `resolution`, `bounds`, `spacing`, `boundary` and `data_range`;
        the number of `tiles`; the measurements that docs/images.md lists; and the preset's own
        `Restoration.parameters`.
    decisions
        What was left to us, by name, each with its `value` and its `reason`. docs/decisions.md lists them.
    checks
        Each `Check` of the result by name, with its `figure` and whether it `held`.
        docs/checks.md lists them.
    psfs
        One for each frame of a series, along a first axis, if "auto" found that they differ; else None.
    psf_candidate
        For ``psf="auto"``, the kernel that scored best, even if it was turned down; else None.
    frames
        For ``merge=True``, a `MergedFrame` for each, with its shift, its weight and its PSF; else None.
    """

    image: Array = field(repr=False)
    sigma: float
    boundary: str
    status: str
    history: list[Residuals] = field(repr=False)
    edges: Array | None = field(repr=False)
    psf: Array = field(repr=False)
    settings: dict[str, Any]
    decisions: dict[str, Decision] = field(default_factory=dict)
    checks: Checks = field(default_factory=dict, repr=False)
    psfs: Array | None = field(default=None, repr=False)
    psf_candidate: Array | None = field(default=None, repr=False)
    _excerpt: display.Excerpt | None = field(default=None, repr=False, compare=False)
    _origin: Origin | None = field(default=None, repr=False, compare=False)
    frames: list[MergedFrame] | None = field(default=None, repr=False)

    @property
    def iterations(self) -> int:
        return len(self.history)

    @property
    def summary(self) -> str:
        """What was measured, in one line, as the command says it."""
        return in_words(self.settings, self.decisions, self.status)

    def _repr_html_(self) -> str:
        return display.as_html(self._excerpt, self.summary, self.decisions, self.checks)


@dataclass(frozen=True)
class Progress:
    """What the callback gets: after each step, or after each tile or plane if there are several.

    Attributes
    ----------
    step
        Counts from 1 in each solve.
    residuals
        Those of that step; None if the piece needed no step.
    channel
        The colour channel being solved, or None.
    done, total
        How many tiles or planes are finished, and how many there are.
    """

    step: int
    residuals: Residuals | None
    channel: int | None
    done: int
    total: int
    _estimate: Callable[[], Array] = field(repr=False)

    @property
    def estimate(self) -> Array:
        """A copy of that channel or piece in the image's units. Read it before the callback returns."""
        return self._estimate()
