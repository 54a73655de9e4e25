"""Restoring one file into another."""

import dataclasses
import hashlib
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from eahr_ops._types import Array
from eahr_ops.formats import arrays, atomic, colour_space, files
from eahr_ops.formats.page import Page
from eahr_ops.formats.values import Coder, check_depth
from eahr_ops.frames.tiles import as_bytes
from eahr_ops.jobs.journal import stamp
from eahr_ops.jobs.staging import Staging
from eahr_ops.optics import kernels
from eahr_ops.pipeline.plan import Plan, without_pixels
from eahr_ops.pipeline.recipe import Recipe
from eahr_ops.pipeline.result import Result
from eahr_ops.pipeline.steps import make_plan


@dataclass(frozen=True, eq=False)
class Job:
    """How to restore files. `psf` is an array or "auto"."""

    psf: Any
    recipe: Recipe
    psf_size: int | None = None
    psf_estimator: str | None = None
    mask: Array | None = None
    channel_axis: int | str | None = "auto"
    depth: str | None = None
    max_memory: str | None = None
    max_pixels: int | None = None
    force: bool = False
    workers: int | None = None
    cluster: tuple[Executor, int] | None = None

    def __post_init__(self) -> None:
        """Refuse once what would fail for every file."""
        as_bytes(self.max_memory)
        check_depth(self.depth)
        if not isinstance(self.psf, str):
            kernels.as_array(self.psf)

    def fingerprint(self) -> dict[str, Any]:
        """Everything that changes the result."""
        names, given = ("psf_size", "psf_estimator", "channel_axis", "depth", "max_memory"), self.recipe.given
        return {
            **self.recipe.describe(),
            **{name: getattr(given, name) for name in ("sigma", "boundary", "data_range")},
            **{name: getattr(self, name) for name in names},
            **{name: _digest(getattr(self, name)) for name in ("psf", "mask")},
            "linear": bool(given.linear),
            # Left out unless set, as in the journals of releases without these options.
            **({"no_linear": True} if given.linear is False else {}),
            **({} if given.defects else {"no_defects": True}),
        }

    @property
    def speaks_in_light(self) -> bool:
        """With --linear, the user's --sigma, --bounds and --data-range are linear values."""
        given = self.recipe.given
        numbers = (given.sigma, given.data_range, self.recipe.bounds)
        return bool(given.linear) and (given.literal or any(one is not None for one in numbers))


def read_mask(path: Path, max_pixels: int | None) -> Array:
    page = files.read(path, max_pixels)[0]
    flags = page.colours() != 0
    return flags.any(axis=-1) if flags.ndim > len(page.known_axes.replace("S", "")) else flags


def _digest(values: Any) -> Any:
    if not isinstance(values, np.ndarray):
        return values
    return [values.shape, hashlib.sha256(values.tobytes()).hexdigest()[:20]]


@dataclass(frozen=True)
class Outcome:
    """The first page before and after, as stored, and the result without its pixels."""

    before: Page
    after: Page
    result: Result
    pages: int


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
    pages = _as_volume(files.read(source, job.max_pixels), job.psf)
    if job.recipe.given.linear and any(page.is_cmyk for page in pages):
        raise ValueError("--linear is for sRGB and gray pictures, and this one is CMYK")
    coders = [Coder(page, job.depth, job.speaks_in_light) for page in pages]
    files.check_holds(output, pages, [coder.dtype for coder in coders])
    is_streamed = kind == "Zarr" or (kind == "TIFF" and not isinstance(pages[0].pixels, np.ndarray))

    def report(number: int, share: float) -> None:
        progress((number + share) / len(pages))

    staging, restored, results = None, [], []
    for number, (page, coder) in enumerate(zip(pages, coders, strict=True)):
        plan = _plan(page, coder, job)
        if is_streamed:
            settings = {**job.fingerprint(), "input": stamp(source)}
            staging = Staging(output, page, plan, coder.dtype, settings, job.force)
        results.append(_run(plan, coder, staging, job, partial(report, number)))
        restored.append(coder.page(results[-1].image))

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
    return Outcome(pages[0], restored[0], results[0], len(pages))


def _as_volume(pages: list[Page], psf: Any) -> list[Page]:
    """A plain file's pages are one volume if the PSF is one."""
    first = pages[0]
    is_stack = len(pages) > 1 and len({(page.pixels.shape, page.pixels.dtype) for page in pages}) == 1
    if np.ndim(psf) == 3 and is_stack and first.axes == "YX" and "tiff" in first.native:
        return [dataclasses.replace(first, pixels=np.stack([page.pixels for page in pages]), axes="ZYX")]
    return pages


def _plan(page: Page, coder: Coder, job: Job) -> Plan:
    given = dataclasses.replace(
        job.recipe.given,
        white=page.white if page.pixels.dtype.kind in "ui" else None,
        is_srgb=colour_space.says_srgb(page),
        is_photograph=colour_space.is_photograph(page),
        linear=False if job.speaks_in_light or page.is_cmyk else job.recipe.given.linear,
    )
    recipe = dataclasses.replace(job.recipe, given=given)
    voxel = [page.spacing.get(axis, 0) for axis in "ZYX"]
    if recipe.spacing is None and np.ndim(job.psf) == 3 and "Z" in page.axes and min(voxel) > 0:
        recipe = dataclasses.replace(recipe, spacing=tuple(voxel))
    if np.ndim(job.psf) == 3 and page.axes.replace("C", "").replace("S", "").endswith("TYX"):
        raise ValueError("the psf is a volume, but the image is a time series with no z axis")
    return make_plan(
        coder.source,
        job.psf,
        recipe,
        mask=job.mask,
        channel_axis=page.channel_axis if job.channel_axis == "auto" else job.channel_axis,
        alpha=page.alpha if page.axes else None,
        is_colour="C" not in page.axes or "S" in page.axes,
        max_memory=job.max_memory,
        psf_size=job.psf_size,
        psf_estimator=job.psf_estimator,
    )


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
