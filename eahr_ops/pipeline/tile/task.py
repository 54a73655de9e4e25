"""One tile of one frame, and what it holds on its way."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from eahr_ops._types import Array
from eahr_ops.calibration.calibrate import Calibration
from eahr_ops.calibration.defects.find import Defects
from eahr_ops.calibration.frames import Frame, Window
from eahr_ops.calibration.source import Block, to_maps, to_planes
from eahr_ops.engine import Step
from eahr_ops.hooks.observation import Light
from eahr_ops.hooks.preset import Restoration
from eahr_ops.pipeline.checks import Check, Checks
from eahr_ops.pipeline.options import Recipe
from eahr_ops.pipeline.patches import Patch, patches_of
from eahr_ops.pipeline.tiles import Tile
from eahr_ops.psf.beam import Beam

COUNTS = ("defective_pixels", "overlay_pixels")  # of a tile; they travel with its parameters
StepListener: TypeAlias = Callable[[Step, int | None, Callable[[], Array]], object]


class Guidance(NamedTuple):
    """A guide for one channel: the picture, the share of its edges, and the detail that it hands on.

    `left` is the share of the channel's squared slopes that this detail does not account for.
    """

    picture: Array
    trust: Array
    detail: Array
    blurred_detail: Array
    left: Array


@dataclass(eq=False)
class Work:
    """A tile on its way. All arrays are channel first, and each step fills in its own fields."""

    recipe: Recipe
    calibration: Calibration
    boundary: str
    dtype: np.dtype
    listener: StepListener | None
    psf: Array
    planes: Array  # as read
    known: Array  # where they are finite, not masked and not transparent
    transparent: Array | None
    core: Window  # the part that is kept
    guide: Any = None  # these three as read
    variance: Array | None = None
    background: Array | None = None
    patches: list[Patch] = field(default_factory=list)  # if the PSF varies

    # prepare. From here on there is one plane for each entry of `channels`, near [0, 1].
    channels: list[list[int]] = field(init=False)  # the planes that each stands for
    raw: Array = field(init=False)  # with a smooth guess in the gaps
    observed: Array = field(init=False)
    saturated: Array = field(init=False)
    defects: Defects = field(init=False)
    levels: Array | None = field(init=False)  # of the noise, relative to its mean; luminance first
    lights: list[Light | None] = field(init=False)
    denoised: Array = field(init=False)
    # follow_guide
    guidance: list[Guidance] = field(default_factory=list)
    # solve
    beams: list[Beam] = field(init=False)
    answers: list[Restoration] = field(init=False)  # under the beams' PSFs
    reblurred: Array | None = None  # those of the patches, each under its own
    # to_units
    restored: Restoration = field(init=False)
    # verify; their regions count from the tile's corner
    checks: Checks = field(default_factory=dict)

    @property
    def offers(self) -> dict[str, float]:
        """What a stage's factory may take as an option."""
        calibration = self.calibration
        return {
            "noise_level": 255 * calibration.noise.equivalent,
            "mean_gradient": calibration.contrast.mean_gradient,
        }


@dataclass(frozen=True)
class Answer(Restoration):
    """A task's result."""

    checks: Checks = field(default_factory=dict)


TileStep: TypeAlias = Callable[[Work], None]


@dataclass(frozen=True, eq=False)
class Task:
    """It holds no pixels, and can be sent to another process."""

    frame: Frame
    tile: Tile
    recipe: Recipe
    calibration: Calibration | None
    boundary: str
    dtype: np.dtype
    steps: tuple[TileStep, ...]

    @property
    def target(self) -> Window:
        return self.frame.index(self.tile.core)

    def run(self, block: Block, listener: StepListener | None = None) -> Answer:
        """Restore the block that was read from the tile's window, and return the core."""
        planes, known, transparent = to_planes(self.frame, block)
        if self.frame.psf is None or self.calibration is None:
            return self._core(Answer(planes.astype(self.dtype)))
        settled = self.recipe, self.calibration, self.boundary, self.dtype
        work = Work(
            *settled, listener, self.frame.psf, planes, known, transparent, self.tile.inner, block.guide
        )
        work.variance, work.background = to_maps(self.frame, block)
        work.patches = patches_of(self.frame, self.tile) if self.frame.fields else []
        for step in self.steps:
            step(work)
        checks = {name: self._placed(check) for name, check in work.checks.items()}
        found = np.asarray(work.defects.outliers.any(axis=0)), work.defects.overlays
        counts = {name: int(flags[self.tile.inner].sum()) for name, flags in zip(COUNTS, found, strict=True)}
        fields: dict[str, Any] = vars(work.restored) | {"parameters": work.restored.parameters | counts}
        return self._core(Answer(**fields, checks=checks))

    def _placed(self, check: Check) -> Check:
        """With its region in the whole array."""
        corner = [part.start for part in self.tile.window]
        windows = (
            tuple(slice(*np.add(*pair)) for pair in zip(box, corner, strict=True)) for box in check.regions
        )
        return check.at(*map(self.frame.index, windows))

    def _core(self, answer: Answer) -> Answer:
        def core(values: Array) -> Array:
            return self.frame.from_planes(values[(slice(None), *self.tile.inner)])

        keeps_edges = answer.edges is not None and self.tile.core == self.tile.window
        edges = core(np.asarray(answer.edges)) if keeps_edges else None
        return dataclasses.replace(answer, image=core(answer.image), edges=edges)
