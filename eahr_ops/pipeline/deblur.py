"""The way through: from an array to a plan, and from that to a result."""

import dataclasses
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np

from eahr_ops._types import Array
from eahr_ops.calibration.source import is_dask
from eahr_ops.pipeline.check import check
from eahr_ops.pipeline.choose import choose
from eahr_ops.pipeline.conclude import conclude
from eahr_ops.pipeline.cut import cut
from eahr_ops.pipeline.find_psf import find_psf
from eahr_ops.pipeline.measure import measure
from eahr_ops.pipeline.options import Recipe
from eahr_ops.pipeline.plan import Plan
from eahr_ops.pipeline.reporting.doubts import warn_before_solving
from eahr_ops.pipeline.reporting.progress import Reporter
from eahr_ops.pipeline.reporting.result import Result
from eahr_ops.pipeline.split import split
from eahr_ops.pipeline.tile.grain import add_residual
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
    request, frames = find_psf(split(check(image, psf, recipe, **options)))
    request, calibrations = measure(request, frames)
    request, chosen = choose(request, calibrations)
    restore = InPatches((follow_guide, solve, put_detail_back, add_residual))
    plan = cut(request, frames, chosen, then=(prepare, restore, to_units, verify))
    warn_before_solving(request, chosen, plan.input_checks())
    return plan


def run(plan: Plan, reporter: Reporter) -> Result:
    """In memory; or lazily, for a Dask array."""
    image = plan.request.source.image
    if is_dask(image):
        return conclude(plan, plan.as_dask_array(), [])
    return restore_tiles(plan, np.empty(image.shape, plan.dtype), reporter)


def restore_tiles(
    plan: Plan,
    output: Any,
    reporter: Reporter,
    *,
    encode: Callable[[Array], Array] = np.asarray,
    keeps_edges: bool = True,
    staging: Any = None,
    cluster: tuple[Executor, int] | None = None,
) -> Result:
    """Fill `output`, in memory or on disk. `staging` knows the tiles that an earlier run finished."""
    answers = {index: staging and staging.finished(index) for index in range(len(plan.tasks))}
    waiting = [index for index, answer in answers.items() if not answer]
    listener = reporter.step if reporter.is_heard and plan.is_one_piece else None
    fresh, edges = plan.run([plan.tasks[index] for index in waiting], listener, cluster), None
    for done, (index, answer) in enumerate(zip(waiting, fresh, strict=True), len(answers) - len(waiting) + 1):
        target = plan.tasks[index].target
        output[target] = encode(answer.image)
        if staging:
            staging.record(index, answer)
        if keeps_edges and answer.edges is not None:
            edges = np.ones(output.shape, np.float32) if edges is None else edges
            edges[target] = answer.edges
        answers[index] = dataclasses.replace(answer, image=np.empty(0), edges=None)
        if not plan.is_one_piece:
            reporter.piece(done, len(answers), answer)
    reporter.finish()
    return conclude(plan, output, list(answers.values()), edges)
