"""One tile of one frame, and the steps that restore it."""

from dataclasses import dataclass, field
from functools import partial
from itertools import starmap

import numpy as np

from eahr_ops._compute import windows
from eahr_ops._types import Array, Window
from eahr_ops.calibration.calibrate import Calibration
from eahr_ops.calibration.frames import Frame
from eahr_ops.calibration.source import Block, to_planes
from eahr_ops.hooks.preset import Restoration
from eahr_ops.pipeline.checks import Check, Checks
from eahr_ops.pipeline.options import Options
from eahr_ops.pipeline.patches import patches_of
from eahr_ops.pipeline.tile.grain import add_residual
from eahr_ops.pipeline.tile.guide import without_guides_detail
from eahr_ops.pipeline.tile.patches import solve_in_patches
from eahr_ops.pipeline.tile.prepare import Prepared, prepare
from eahr_ops.pipeline.tile.solve import Solved, StepListener, solve, to_units
from eahr_ops.pipeline.tile.verify import verify
from eahr_ops.pipeline.tiles import Tile

COUNTS = ("defective_pixels", "overlay_pixels")  # of a tile; they travel with its parameters


@dataclass(frozen=True)
class TileResult(Restoration):
    """A task's result."""

    checks: Checks = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Task:
    """It holds no pixels, and can be sent to another process. Without a `calibration` it only copies."""

    frame: Frame
    tile: Tile
    options: Options
    calibration: Calibration | None
    boundary: str
    dtype: np.dtype

    @property
    def target(self) -> Window:
        return self.frame.index(self.tile.core)

    def run(self, block: Block, listener: StepListener | None = None) -> TileResult:
        """Restore the block that was read from the tile's window, and return the core.

        The one retry is in `solve`, which leaves out the halos of saturated highlights and solves again.
        """
        if self.calibration is None:
            return TileResult(self._core(to_planes(self.frame, block)[0].astype(self.dtype)))
        tile = prepare(block, self.frame, self.options, self.calibration, self.boundary)
        if not tile.channels:  # it is constant
            solved = Solved()
        elif self.frame.fields:
            solved = solve_in_patches(
                tile, patches_of(self.frame, self.tile), partial(_solve_under_one_psf, listener)
            )
        else:
            solved = _solve_under_one_psf(listener, tile)
        restored = to_units(tile, solved, self.dtype)
        checks = verify(tile, solved, restored, self.tile.inner) if tile.channels else {}

        found = np.asarray(tile.defects.outliers.any(axis=0)), tile.defects.overlays
        counts = {name: int(flags[self.tile.inner].sum()) for name, flags in zip(COUNTS, found, strict=True)}
        edges = restored.edges if self.tile.core == self.tile.window else None
        return TileResult(
            self._core(restored.image),
            restored.status,
            restored.history,
            None if edges is None else self._core(edges),
            restored.parameters | counts,
            {name: self._to_image_coordinates(check) for name, check in checks.items()},
        )

    def _to_image_coordinates(self, check: Check) -> Check:
        regions = (windows.within(self.tile.window, starmap(slice, box)) for box in check.regions)
        return check.at(*map(self.frame.index, regions))

    def _core(self, planes: Array) -> Array:
        return self.frame.from_planes(planes[:, *self.tile.inner])


def _solve_under_one_psf(listener: StepListener | None, tile: Prepared) -> Solved:
    solved = solve(tile if tile.guide is None else without_guides_detail(tile), listener)
    return add_residual(tile, solved, tile.options.grain) if tile.options.grain else solved
