"""The way through: from an array to a plan, and from that to a result."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from eahr_ops._compute import colour
from eahr_ops._types import Array
from eahr_ops.calibration.source import is_dask
from eahr_ops.hooks.preset import joined
from eahr_ops.pipeline.check import Request
from eahr_ops.pipeline.checks import merged
from eahr_ops.pipeline.choose import choose
from eahr_ops.pipeline.find_psf import find_psf
from eahr_ops.pipeline.measure import measure
from eahr_ops.pipeline.plan import Plan, cut
from eahr_ops.pipeline.reporting import doubts, report
from eahr_ops.pipeline.reporting.display import Excerpt
from eahr_ops.pipeline.reporting.doubts import warn_before_solving
from eahr_ops.pipeline.reporting.progress import Reporter
from eahr_ops.pipeline.reporting.result import Result
from eahr_ops.pipeline.split import split
from eahr_ops.pipeline.tile.task import COUNTS, TileResult
from eahr_ops.psf import kernels


def make_plan(request: Request) -> Plan:
    """The steps that concern the whole array. `Task.run` shows those that follow on each tile."""
    request, frames = find_psf(split(request))
    request, calibrations = measure(request, frames)
    request, chosen = choose(request, calibrations)
    plan = cut(request, frames, chosen)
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
        answers[index] = replace(answer, image=np.empty(0), edges=None)
        if not plan.is_one_piece:
            reporter.piece(done, len(answers), answer)
    reporter.finish()
    return conclude(plan, output, list(answers.values()), edges)


def conclude(
    plan: Plan,
    image: Any,
    answers: Sequence[TileResult],
    edges: Array | None = None,
) -> Result:
    """`answers` need not hold their pixels any more. A lazy result has none."""
    # Those of the first tile that the preset solved. A name that is taken already gets a prefix.
    parameters = next((answer.parameters for answer in answers if answer.parameters.keys() - set(COUNTS)), {})
    settings = plan.settings()
    settings |= {"preset_" * (name in settings) + name: value for name, value in parameters.items()}
    for name in COUNTS:  # a lazy result has not seen its pixels yet
        settings[name] = int(sum(answer.parameters.get(name, 0) for answer in answers)) if answers else None
    of_inputs = plan.input_checks()
    preset = next(iter(plan.chosen.values())).options.preset.label
    doubts.warn_of_result(answers, plan.chosen, preset, of_inputs)
    frame, psf = plan.tasks[0].frame, plan.psf_by_channel()
    psf = psf[0] if colour.are_equal(psf) else np.moveaxis(psf, 0, 0 if frame.channel_axis == 0 else -1)
    by_position = {frame.position: np.asarray(frame.psf)[0] for frame in plan.chosen}
    whole = joined(answers, image, edges)
    checks = merged([of_inputs, *(answer.checks for answer in answers)])
    return Result(
        image,
        settings["sigma"],
        plan.boundary,
        whole.status if answers else "lazy",
        whole.history,
        edges,
        plan.request.note.on(psf),
        settings,
        plan.request.decisions | report.estimated(plan.request.options, settings),
        checks,
        plan.request.note.on(kernels.stacked(list(by_position.values()))) if plan.request.own_psfs else None,
        plan.request.psf_candidate,
        Excerpt.of(list(plan.chosen), plan.request.source.image, image, edges, checks),
        frames=plan.request.merged,
    )


def as_signal(result: Result) -> Result:
    """A signal was restored as an image of one row."""
    edges = None if result.edges is None else result.edges[0]
    checks = {name: check.moved(lambda box: box[1:]) for name, check in result.checks.items()}
    return replace(result, image=result.image[0], edges=edges, psf=result.psf[0], checks=checks)
