"""Restoring one file into another."""

import math
import shutil
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from eahr_ops._types import Array
from eahr_ops._warnings import about
from eahr_ops.io import atomic, catalogue, content, files, stacks, stores
from eahr_ops.io.formats.page import Page, check_size
from eahr_ops.io.formats.values import Coder
from eahr_ops.io.jobs import maps, series
from eahr_ops.io.jobs.job import Job
from eahr_ops.io.jobs.pages import as_mosaic, as_volume, is_mosaic, request_for, warn_of_clipping
from eahr_ops.io.jobs.staging import Staging, begun_chunks
from eahr_ops.pipeline.check import Request
from eahr_ops.pipeline.checks import Checks, merged
from eahr_ops.pipeline.merge import merge
from eahr_ops.pipeline.plan import Plan
from eahr_ops.pipeline.reporting.progress import Reporter, after_search
from eahr_ops.pipeline.reporting.result import Result
from eahr_ops.pipeline.run import as_signal, conclude, make_plan, restore_tiles

_MOST_EDGES = 2**24  # values; the edge map is only for the figure
Publishing: TypeAlias = Callable[[Path, Checks], None]  # gets the finished file under its hidden name


@dataclass(frozen=True)
class Outcome:
    """The first page and its result, which has the checks of all pages."""

    page: Page
    gain: float  # from the input's values to the output's
    result: Result
    pages: int
    psfs: Array  # channel first
    is_written: bool = True


def restore_file(
    source: Path,
    output: Path,
    job: Job,
    progress: Callable[[float], object] = lambda share: None,
    before_publishing: Publishing = lambda hidden, checks: None,
) -> Outcome:
    if catalogue.by_name(output) is None:  # which may be only because the input's format is unknown
        files.read(source, job.max_pixels, may_stream=True)
    kind = files.format_of(output)
    atomic.check_free(output, job.force)
    burst = series.Burst(source, job) if job.options.merge else None
    pages = [burst.frame(0)[0]] if burst else as_volume(_read(source, job), job.psf)
    if job.options.linear and any(page.is_cmyk for page in pages):
        raise ValueError("--linear is for sRGB and gray pictures, and this one is CMYK")
    coders = [Coder(page, job.depth, job.has_linear_options) for page in pages]
    content.check_holds(output, pages, [coder.dtype for coder in coders])
    is_held = isinstance(pages[0].pixels, np.ndarray)
    is_streamed = kind.family == "Zarr" or (kind.streams and not is_held)
    if not (is_held or is_streamed):
        check_size(pages[0].sides, job.max_pixels)

    def restored(number: int, page: Page, coder: Coder) -> tuple[Page, Result, Array]:
        with (
            about(f"page {number}" if len(pages) > 1 else None),
            after_search(lambda share: progress((number + share) / len(pages))) as advance,
        ):
            own = replace(job, maps=maps.of_frame(job.maps, number, len(pages), page))
            return _held(output, page, coder, own, burst, advance)

    with atomic.claimed(output):
        if is_streamed:
            with after_search(progress) as advance:
                outcome = _streamed(
                    source, output, pages[0], coders[0], job, burst, advance, before_publishing
                )
        else:
            done = list(map(restored, range(len(pages)), pages, coders))
            after, result, psfs = done[0]
            # Regions belong to the first page, as the rest of the result does.
            others = (
                {name: check._replace(regions=()) for name, check in page[1].checks.items()}
                for page in done[1:]
            )
            result = replace(result, checks=merged([result.checks, *others]))
            outcome = Outcome(pages[0], coders[0].gain, result, len(pages), psfs, job.accepts(result.checks))
            if outcome.is_written:
                # Encoding a lossy format again would change a picture that is returned as it was.
                is_lossy = kind.family in ("JPEG", "WEBP") and source.suffix.lower() in kind.suffixes
                is_copy = is_lossy and len(pages) == 1 and np.array_equal(pages[0].pixels, after.pixels)
                _publish(
                    output,
                    source if is_copy else [page for page, _, _ in done],
                    job,
                    result,
                    before_publishing,
                )
    if outcome.is_written:
        content.name_losses(source, output, pages)
    return outcome


def _read(source: Path, job: Job) -> list[Page]:
    if source not in job.stacks:
        if job.frames:
            return [series.chosen(source, job)]
        return files.read(source, job.max_pixels, may_stream=True)
    is_volume = job.psf.may_be_volume or len(job.options.spacing or ()) == 3
    return [stacks.read(job.stacks[source], job.max_pixels, is_volume)]


def _plan(page: Page, coder: Coder, job: Job, burst: series.Burst | None, **how: Any) -> Plan:
    # The coder has undone the curve already.
    options = replace(job.options, linear=False) if job.has_linear_options else job.options
    if burst is None:
        return make_plan(request_for(page, job.psf, options, job.maps, image=coder.source, **how))

    def request_of(number: int) -> Request:
        frame, own = burst.frame(number)
        image = Coder(frame, linear=job.has_linear_options).source
        return request_for(frame, own.psf, options, own.maps, image=image, **how)

    return make_plan(merge(burst.count, request_of))


def _held(
    output: Path,
    page: Page,
    coder: Coder,
    job: Job,
    burst: series.Burst | None,
    progress: Callable[[float], object],
) -> tuple[Page, Result, Array]:
    is_split = is_mosaic(page, is_streamed=False)
    plan = _plan(page, coder, job, burst, is_split=is_split)
    result = _run(plan, coder, None, job, progress)
    warn_of_clipping(output, page, coder, plan.shows_counts)
    if is_split:
        result = as_mosaic(result, page)
    elif page.ndim == 1:  # its PSF stays a row, as it is saved and drawn
        result = replace(as_signal(result), psf=result.psf)
    return coder.page(result.image), result, plan.psf_by_channel()


def _streamed(
    source: Path,
    output: Path,
    page: Page,
    coder: Coder,
    job: Job,
    burst: series.Burst | None,
    progress: Callable[[float], object],
    before_publishing: Publishing,
) -> Outcome:
    stores.check_replaceable(output, source)
    kind, settings = files.format_of(output), {**job.fingerprint(), "input": job.stamp_of(source)}
    is_ome = stores.is_ome(kind, page)
    begun = begun_chunks(output, settings["input"], page, is_ome)
    plan = _plan(
        page, coder, job, burst, is_split=is_mosaic(page, is_streamed=True), begun=begun, may_recut=job.force
    )
    if not job.accepts(plan.input_checks()):  # which spares hours of work
        return Outcome(page, 1, conclude(plan, page.pixels, []), 1, plan.psf_by_channel(), is_written=False)
    staging = Staging(output, coder.page(page.pixels), plan, coder.dtype, settings, job.force, is_ome)
    result = _run(plan, coder, staging, job, progress)
    outcome = Outcome(page, coder.gain, result, 1, plan.psf_by_channel(), job.accepts(result.checks))
    if not outcome.is_written:  # the pixels stay, for a run that is not strict
        return outcome
    warn_of_clipping(output, page, coder, plan.shows_counts)
    if kind.family == "Zarr":
        before_publishing(finished := staging.finish(_provenance(output, job, result)), result.checks)
        stores.publish(finished, output, job.force)
    else:
        _publish(output, [coder.page(staging.pixels)], job, result, before_publishing)
    staging.remove()
    return outcome


def _provenance(output: Path, job: Job, result: Result) -> str | None:
    return None if job.record is None else job.record.provenance(output, result.decisions)


def _publish(
    output: Path, pages: list[Page] | Path, job: Job, result: Result, before_publishing: Publishing
) -> None:
    """Write the `pages`, or copy that file."""
    with atomic.replacing(output, job.force) as hidden:
        if isinstance(pages, Path):
            shutil.copyfile(pages, hidden)
        else:
            first = replace(pages[0], provenance=_provenance(output, job, result))
            files.write(hidden, files.format_of(output), [first, *pages[1:]])
        before_publishing(hidden, result.checks)


def _run(
    plan: Plan, coder: Coder, staging: Staging | None, job: Job, progress: Callable[[float], object]
) -> Result:
    shape = plan.request.source.image.shape
    result = restore_tiles(
        plan,
        np.empty(shape, coder.dtype) if staging is None else staging.pixels,
        Reporter(None, progress),
        encode=coder.encode,
        keeps_edges=math.prod(shape) <= _MOST_EDGES,
        staging=staging,
        cluster=job.cluster,
    )
    result.settings["mosaic"] = None
    result.settings["linear"] |= job.has_linear_options
    return result
