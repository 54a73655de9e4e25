"""Cut: a task for each tile of each frame."""

import contextlib
import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np

from eahr_ops.calibration.frames import Frame
from eahr_ops.calibration.source import Source, result_type
from eahr_ops.pipeline import tiles
from eahr_ops.pipeline.check import Request
from eahr_ops.pipeline.choose import Chosen
from eahr_ops.pipeline.options import Recipe
from eahr_ops.pipeline.plan import Plan
from eahr_ops.pipeline.tile.task import Task, TileStep

_BUDGET, _COUNTS_BUDGET = 2**33, 2.4e9  # bytes; a whole stack would take more than a laptop can spare


def cut(
    request: Request, frames: Sequence[Frame], chosen: Mapping[Frame, Chosen], then: tuple[TileStep, ...]
) -> Plan:
    given, first = request.recipe.given, next(iter(chosen.values()))
    # One cut for all frames, so that their tiles line up. What they show must not change it, or a job that
    # another release began would not resume.
    wraps = all(one.calibration.boundary == "periodic" for one in chosen.values())
    widest = max(chosen, key=lambda frame: np.size(frame.psf))  # type: ignore[arg-type]
    pieces, memory = _tiles(request, widest, first.recipe if given.camera else request.recipe, wraps)
    boundary = request.decisions["boundary"].value if given.boundary == "auto" else given.boundary
    in_tiles = boundary if len(pieces) == 1 else "unknown"
    dtype, tasks = result_type(np.dtype(request.source.image.dtype)), []
    for frame in frames:
        # An alpha channel, and a frame in which no blur was found, get no calibration and are copied.
        choice = chosen.get(frame)
        calibration = None if choice is None or request.is_sharp(frame) else choice.calibration
        task = Task(frame, pieces[0], (choice or request).recipe, calibration, in_tiles, dtype, then)
        if calibration is not None and (len(pieces) > 1 or frame.fields):  # tiles and patches have to agree
            task = dataclasses.replace(task, recipe=_settled(task, request.source))
        tasks += [dataclasses.replace(task, tile=tile) for tile in pieces]
    at_once = max(1, int((request.budget or (_COUNTS_BUDGET if given.is_counted else _BUDGET)) // memory))
    return Plan(request, dict(chosen), pieces, tasks, boundary, at_once)


def _tiles(
    request: Request, frame: Frame, recipe: Recipe, is_periodic: bool
) -> tuple[list[tiles.Tile], float]:
    """The tiles within the budget, and the working memory of one."""
    channels, *taps = np.asarray(frame.psf).shape
    cost = tiles.BYTES_PER_SAMPLE * channels * recipe.trait("memory")
    if request.cores is not None:
        pieces = tiles.with_cores(frame.shape, request.cores[-len(taps) :], tuple(taps), is_periodic)
        return pieces, cost * max(math.prod(one.stop - one.start for one in tile.window) for tile in pieces)
    if request.budget is None and recipe.given.is_counted:
        with contextlib.suppress(ValueError):  # a limit of our own refuses nothing
            return tiles.cut(frame.shape, tuple(taps), is_periodic, cost, _COUNTS_BUDGET)
    return tiles.cut(frame.shape, tuple(taps), is_periodic, cost, request.budget)


def _settled(first: Task, source: Source) -> Recipe:
    """The recipe, with the options that the preset picks for itself fixed on the picture's middle."""
    preset, names = first.recipe.preset, first.recipe.trait("settles")
    if not names or preset.options is None:
        return first.recipe
    middle = first.frame.middle([part.stop - part.start for part in first.tile.window])
    trial = dataclasses.replace(first, tile=tiles.Tile(middle, middle))
    picked = trial.run(source.block(first.frame, middle)).parameters
    options = {**preset.options, **{name: picked[name] for name in names if name in picked}}
    return dataclasses.replace(first.recipe, preset=dataclasses.replace(preset, options=options))
