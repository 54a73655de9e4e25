"""Conclude: the one `Result` of a plan's answers, and the warnings that they call for."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from eahr_ops._compute import channels
from eahr_ops._types import Array
from eahr_ops.pipeline.checks import merged
from eahr_ops.pipeline.plan import Plan
from eahr_ops.pipeline.reporting import doubts, report
from eahr_ops.pipeline.reporting.display import Excerpt
from eahr_ops.pipeline.reporting.result import Result
from eahr_ops.pipeline.tile.answer import merged_history, worst_status
from eahr_ops.pipeline.tile.task import COUNTS, Answer
from eahr_ops.psf import kernels


def conclude(
    plan: Plan,
    image: Any,
    answers: Sequence[Answer],
    edges: Array | None = None,
) -> Result:
    """`answers` need not hold their pixels any more. A lazy result has none."""
    parameters = next((one.parameters for one in answers if one.parameters.keys() - set(COUNTS)), {})
    settings = plan.settings()
    settings |= {"preset_" * (name in settings) + name: value for name, value in parameters.items()}
    for name in COUNTS:  # a lazy result has not seen its pixels yet
        settings[name] = int(sum(one.parameters.get(name, 0) for one in answers)) if answers else None
    of_inputs = plan.input_checks()
    preset = next(iter(plan.chosen.values())).recipe.preset.label
    doubts.warn_of_result(answers, plan.chosen, preset, of_inputs)
    frame, psf = plan.tasks[0].frame, plan.psf_by_channel()
    psf = psf[0] if channels.are_equal(psf) else np.moveaxis(psf, 0, 0 if frame.channel_axis == 0 else -1)
    by_position = {one.position: np.asarray(one.psf)[0] for one in plan.chosen}
    checks = merged([of_inputs, *(answer.checks for answer in answers)])
    return Result(
        image,
        settings["sigma"],
        plan.boundary,
        worst_status([answer.status for answer in answers]) if answers else "lazy",
        merged_history([answer.history for answer in answers]),
        edges,
        plan.request.note.on(psf),
        settings,
        plan.request.decisions | report.estimated(plan.request.recipe.given, settings),
        checks,
        plan.request.note.on(kernels.stacked(list(by_position.values()))) if plan.request.own_psfs else None,
        plan.request.psf_candidate,
        Excerpt.of(list(plan.chosen), plan.request.source.image, image, edges, checks),
    )


def as_signal(result: Result) -> Result:
    """A signal was restored as an image of one row."""
    edges = None if result.edges is None else result.edges[0]
    checks = {name: one.moved(lambda box: box[1:]) for name, one in result.checks.items()}
    return dataclasses.replace(result, image=result.image[0], edges=edges, psf=result.psf[0], checks=checks)
