"""Conclude: the one `Result` of a plan's answers, and the warnings that they call for."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from eahr_ops._types import Array
from eahr_ops.checks.record import merged
from eahr_ops.frames import channels
from eahr_ops.model.preset import Decision
from eahr_ops.optics import kernels
from eahr_ops.pipeline.choose import Chosen
from eahr_ops.pipeline.plan import Plan
from eahr_ops.pipeline.reporting import doubts, report
from eahr_ops.pipeline.reporting.result import Result
from eahr_ops.pipeline.tile.answer import merged_history, worst_status
from eahr_ops.pipeline.tile.task import COUNTS, Answer


def conclude(
    plan: Plan,
    image: Any,
    answers: Sequence[Answer],
    edges: Array | None = None,
    samples: Sequence[Answer] = (),
) -> Result:
    """`answers` need not hold their pixels any more. A lazy result has `samples` in their place."""
    kept, decisions = _kept(plan, answers)
    parameters = next((one.parameters for one in answers if one.parameters.keys() - set(COUNTS)), {})
    settings = plan.settings(kept)
    settings |= {"preset_" * (name in settings) + name: value for name, value in parameters.items()}
    for name in COUNTS:  # a lazy result has not seen its pixels yet
        settings[name] = int(sum(one.parameters.get(name, 0) for one in answers)) if answers else None
    verified, of_inputs = answers or samples, plan.input_checks()
    preset = next(iter(plan.chosen.values())).recipe.preset.label
    has_candidate = plan.request.psf_candidate is not None
    doubts.warn_of_result(verified, plan.chosen, preset, plan.request.is_psf_found, of_inputs, has_candidate)
    frame, psf = plan.tasks[0].frame, plan.psf_by_channel()
    psf = psf[0] if channels.are_equal(psf) else np.moveaxis(psf, 0, 0 if frame.channel_axis == 0 else -1)
    by_position = {one.position: np.asarray(one.psf)[0] for one in plan.chosen}
    return Result(
        image,
        settings["sigma"],
        plan.boundary,
        worst_status([answer.status for answer in answers]) if answers else "lazy",
        merged_history([answer.history for answer in answers]),
        edges,
        plan.request.note.on(psf),
        settings,
        decisions | report.estimated(plan.request.recipe.given, settings),
        # An input that was returned has no checks of its own, and keeps those that led to it.
        merged([of_inputs, *(one.checks or one.refused for one in verified)]),
        plan.request.note.on(kernels.stacked(list(by_position.values()))) if plan.request.own_psfs else None,
        plan.request.psf_candidate,
    )


def as_signal(result: Result) -> Result:
    """A signal was restored as an image of one row."""
    edges = None if result.edges is None else result.edges[0]
    checks = {name: one.moved(lambda box: box[1:]) for name, one in result.checks.items()}
    return dataclasses.replace(result, image=result.image[0], edges=edges, psf=result.psf[0], checks=checks)


def _kept(plan: Plan, answers: Sequence[Answer]) -> tuple[list[Chosen], dict[str, Decision]]:
    """Each frame's last candidate, unless all kept their first; and the decisions as they then stand."""
    counts = [one.attempt for one in answers] or [task.attempt for task in plan.tasks]
    attempts = dict(zip((task.frame for task in plan.tasks), counts, strict=True))
    kept = [
        (one, *one.fallbacks)[min(attempts[frame], len(one.fallbacks))] for frame, one in plan.chosen.items()
    ]
    if not (given_up := [one for frame, one in zip(plan.chosen, kept, strict=True) if attempts[frame]]):
        return [], plan.request.decisions
    count = f", in {len(given_up)} of {len(kept)} frames" * (len(kept) > 1)
    changed = {name: one for name, one in given_up[0].decisions.items() if name != "boundary"}
    standing = dict(plan.request.decisions)
    if not any("resolution" in one.decisions for one in kept):  # it went with the preset that chose it
        standing.pop("resolution", None)
    return kept, standing | {name: Decision(one.value, one.reason + count) for name, one in changed.items()}
