"""Restoring one file into another."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from eahr_ops._types import Array
from eahr_ops.formats import arrays, atomic, files
from eahr_ops.formats.page import Page
from eahr_ops.formats.values import Coder
from eahr_ops.jobs import mosaic
from eahr_ops.jobs.job import Job
from eahr_ops.jobs.journal import stamp
from eahr_ops.jobs.pages import as_volume, is_mosaic, plan_for, warn_of_clipping
from eahr_ops.jobs.staging import Staging, begun_chunks
from eahr_ops.pipeline.plan import Plan, without_pixels
from eahr_ops.pipeline.result import Result


@dataclass(frozen=True)
class Outcome:
    """The first page before and after, as stored, and the result without its pixels."""

    before: Page
    after: Page
    result: Result
    pages: int
    psfs: Array  # channel first


def restore_file(
    source: Path,
    output: Path,
    job: Job,
    progress: Callable[[float], None] = lambda share: None,
    before_publishing: Callable[[Path], None] = lambda hidden: None,
) -> Outcome:
    kind = files.format_of(output)
    atomic.check_free(output, job.force)
    if output.is_dir() and not arrays.is_zarr(output):
        raise ValueError(f"{output} is a folder, and not a Zarr store that could be replaced")
    pages = as_volume(files.read(source, job.max_pixels), job.psf)
    if job.recipe.given.linear and any(page.is_cmyk for page in pages):
        raise ValueError("--linear is for sRGB and gray pictures, and this one is CMYK")
    coders = [Coder(page, job.depth, job.speaks_in_light) for page in pages]
    files.check_holds(output, pages, [coder.dtype for coder in coders])
    is_streamed = kind == "Zarr" or (kind == "TIFF" and not isinstance(pages[0].pixels, np.ndarray))
    source_stamp = stamp(source) if is_streamed else ""

    def report(number: int, share: float) -> None:
        progress((number + share) / len(pages))

    staging, restored, results, psfs = None, [], [], []
    for number, (page, coder) in enumerate(zip(pages, coders, strict=True)):
        is_split = is_mosaic(page, is_streamed)
        plan = plan_for(
            page, coder, job, is_split, begun_chunks(output, source_stamp) if is_streamed else None
        )
        if is_streamed:
            settings = {**job.fingerprint(), "input": source_stamp}
            staging = Staging(output, page, plan, coder.dtype, settings, job.force)
        result = _run(plan, coder, staging, job, partial(report, number))
        result.settings["mosaic"] = page.camera["mosaic"] if is_split else None
        pixels = mosaic.put_together(result.image, page.pixels.shape) if is_split else result.image
        results.append(dataclasses.replace(result, edges=None) if is_split else result)
        restored.append(coder.page(pixels[0] if len(page.pixels.shape) == 1 else pixels))
        psfs.append(plan.psf_by_channel())
        warn_of_clipping(output, page, coder, plan)

    if staging is not None and kind == "Zarr":
        before_publishing(staging.store_path)
        staging.publish()
    else:
        with atomic.replacing(output, job.force) as hidden:
            files.write(hidden, kind, restored)
            before_publishing(hidden)
    if staging is not None:
        staging.remove()
        restored = files.read(output, 2**62)
    return Outcome(pages[0], restored[0], results[0], len(pages), psfs[0])


def _run(
    plan: Plan, coder: Coder, staging: Staging | None, job: Job, progress: Callable[[float], None]
) -> Result:
    answers = [staging and staging.finished(index) for index in range(len(plan.tasks))]
    waiting = [index for index, answer in enumerate(answers) if not answer]
    pixels = np.empty(plan.source.image.shape, coder.dtype) if staging is None else staging.pixels
    edges = None

    def on_step(step: Any, *_: object) -> None:
        progress(step.number / (step.number + 8))  # the number of steps is not known in advance

    fresh = plan.run(
        [plan.tasks[index] for index in waiting], on_step if plan.is_one_piece else None, job.cluster
    )
    for count, (index, answer) in enumerate(zip(waiting, fresh, strict=True), 1):
        if staging is None:
            pixels[plan.tasks[index].target] = coder.encode(answer.image)
        else:
            staging.store(index, coder.encode(answer.image), answer)
        edges = answer.edges if index == 0 else edges
        answers[index] = without_pixels(answer)
        progress(1 - (len(waiting) - count) / len(answers))
    result = plan.result(pixels, [answer for answer in answers if answer], edges)
    result.settings["linear"] |= job.speaks_in_light
    return result
