"""Cut: a task for each tile of each frame."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from eahr_ops.frames import tiles
from eahr_ops.frames.layout import Frame
from eahr_ops.frames.source import Source, result_type
from eahr_ops.pipeline.check import Request
from eahr_ops.pipeline.counted import is_from_counter, recipe_for
from eahr_ops.pipeline.plan import Plan
from eahr_ops.pipeline.recipe import Recipe
from eahr_ops.pipeline.task import Task, TileStep
from eahr_ops.sensor.survey import Survey


def cut(
    request: Request, frames: Sequence[Frame], surveys: Sequence[Survey | None], then: Sequence[TileStep]
) -> Plan:
    source, recipe = request.source, request.recipe
    # One cut and one kind of border for all frames, so that their tiles line up.
    wraps = all(survey.boundary == "periodic" for survey in surveys if survey is not None)
    pieces, memory = request.tiles_of(frames[0], wraps)
    if recipe.given.boundary == "auto" and any(is_from_counter(recipe, survey) for survey in surveys):
        wraps = False  # dark borders look alike, but no camera wraps
    boundary = "periodic" if wraps and len(pieces) == 1 else "unknown"
    dtype, tasks = result_type(np.dtype(source.image.dtype)), []
    for frame, survey in zip(frames, surveys, strict=True):
        task = Task(frame, pieces[0], recipe_for(recipe, survey), survey, boundary, dtype, tuple(then))
        settled = _settled(task, source) if len(pieces) > 1 and survey is not None else task.recipe
        tasks += [dataclasses.replace(task, tile=tile, recipe=settled) for tile in pieces]
    at_once = request.tiles_at_once(memory)
    measured = [survey for survey in surveys if survey is not None]
    return Plan(
        source,
        recipe,
        measured,
        pieces,
        tasks,
        "periodic" if wraps else "unknown",
        at_once,
        request.psf_name,
        request.psf_points,
    )


def _settled(first: Task, source: Source) -> Recipe:
    """The recipe, with the options that the preset picks for itself fixed on the picture's middle."""
    preset, shape = first.recipe.preset, first.frame.shape
    names = getattr(preset.build().function, "settles", ())
    if not names or preset.options is None:
        return first.recipe
    sizes = [min(part.stop - part.start, n) for part, n in zip(first.tile.window, shape, strict=True)]
    middle = tuple(slice((n - size) // 2, (n + size) // 2) for size, n in zip(sizes, shape, strict=True))
    trial = dataclasses.replace(first, tile=tiles.Tile(middle, middle))
    picked = trial.run(source.block(first.frame, middle)).parameters
    options = {**preset.options, **{name: picked[name] for name in names if name in picked}}
    return dataclasses.replace(first.recipe, preset=dataclasses.replace(preset, options=options))
