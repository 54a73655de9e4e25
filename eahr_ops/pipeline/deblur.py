"""The way through: from an array to a plan, and from that to a result."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from eahr_ops.checks.record import failed
from eahr_ops.frames.source import is_dask
from eahr_ops.pipeline.check import check
from eahr_ops.pipeline.choose import choose
from eahr_ops.pipeline.conclude import conclude
from eahr_ops.pipeline.cut import cut
from eahr_ops.pipeline.find_psf import find_psf
from eahr_ops.pipeline.measure import measure
from eahr_ops.pipeline.options import Recipe
from eahr_ops.pipeline.plan import Plan, without_pixels
from eahr_ops.pipeline.reporting.display import Excerpt
from eahr_ops.pipeline.reporting.doubts import warn_before_solving
from eahr_ops.pipeline.reporting.progress import Advance, Reporter
from eahr_ops.pipeline.reporting.result import Progress, Result
from eahr_ops.pipeline.split import split
from eahr_ops.pipeline.tile.guide import follow_guide, put_detail_back
from eahr_ops.pipeline.tile.patches import InPatches
from eahr_ops.pipeline.tile.prepare import prepare
from eahr_ops.pipeline.tile.solve import solve, to_units
from eahr_ops.pipeline.tile.verify import verify


def make_plan(image: Any, psf: Any, recipe: Recipe, **options: Any) -> Plan:
    """The way through. A picture moves forward only.

    This takes the steps that concern the whole array, and names those that `Plan.run` takes on each tile.
    `options` are those of `check`.
    """
    for request, frames in find_psf(split(check(image, psf, recipe, **options))):
        request, calibrations = measure(request, frames)
        request, chosen = choose(request, calibrations)
        restore = InPatches((follow_guide, solve, put_detail_back))
        plan = cut(request, frames, chosen, then=(prepare, restore, to_units, verify))
        if not (request.has_next_psf and any(one.refused for one in plan.on_samples())):
            break
    warn_before_solving(request, chosen, plan.input_checks())
    return plan


def run(plan: Plan, callback: Callable[[Progress], object] | None, advance: Advance | None) -> Result:
    """In memory; or lazily, for a Dask array."""
    image = plan.request.source.image
    result = _lazy(plan) if is_dask(image) else _in_memory(plan, Reporter(callback, advance, len(plan.tasks)))
    return dataclasses.replace(
        result, _excerpt=Excerpt.of(list(plan.chosen), image, result.image, result.checks)
    )


def _lazy(plan: Plan) -> Result:
    result = conclude(plan, None, [], samples=(samples := plan.on_samples()))
    is_told = bool(failed(result.checks)) or any(one.refused for one in samples)
    return dataclasses.replace(result, image=plan.as_dask_array(is_told))


def _in_memory(plan: Plan, reporter: Reporter) -> Result:
    listener = reporter.step if reporter.is_heard and plan.is_one_piece else None
    image, edges = np.empty(plan.request.source.image.shape, plan.dtype), None
    answers = []
    for task, answer in zip(plan.tasks, plan.run(plan.tasks, listener), strict=True):
        image[task.target] = answer.image
        if answer.edges is not None:
            edges = np.ones(image.shape, np.float32) if edges is None else edges
            edges[task.target] = answer.edges
        answers.append(without_pixels(answer))
        if not plan.is_one_piece:
            reporter.piece(len(answers), answer)
    reporter.finish()
    return conclude(plan, image, answers, edges)
