"""A job as a list of independent tasks, which threads, Dask and streamed files all run alike."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from eahr_ops._compute import arrays, threads
from eahr_ops._compute.windows import shape_of
from eahr_ops._types import Array
from eahr_ops.calibration.frames import Frame
from eahr_ops.calibration.source import Block, Source, result_type
from eahr_ops.pipeline import tiles
from eahr_ops.pipeline.check import Request
from eahr_ops.pipeline.checks import Checks, merged
from eahr_ops.pipeline.choose import Chosen
from eahr_ops.pipeline.options import Options
from eahr_ops.pipeline.reporting import doubts, report
from eahr_ops.pipeline.tile.solve import StepListener
from eahr_ops.pipeline.tile.task import Task, TileResult
from eahr_ops.pipeline.tiles import Tile
from eahr_ops.psf import kernels

_BUDGET, _COUNTS_BUDGET = 2**33, 2.4e9  # bytes; a whole stack would take more than a laptop can spare
_DEVICE_SHARE = 0.6  # of its memory; PyTorch's cache and the FFTs' plans need the rest


def _run_remotely(job: tuple[Task, Block]) -> TileResult:
    with threads.limit(1):  # Dask's own threads fill the cores
        return job[0].run(job[1])


def _restored_block(task: Task, told: Checks, *block: Array | None) -> Array:
    answer = _run_remotely((task, Block(*block)))
    doubts.warn_of_result([answer], [task.frame], task.options.preset.label, told)
    return answer.image


def _unwrapped(grid: Array) -> list[Any]:
    return [part[0] if grid.ndim == 1 else _unwrapped(part) for part in grid]


@dataclass(frozen=True, eq=False)
class Plan:
    """Nothing is restored until `run`."""

    request: Request
    chosen: dict[Frame, Chosen]  # but for an alpha channel
    tiles: list[Tile]
    tasks: list[Task]
    boundary: str
    at_once: int  # as many tiles as the memory allows

    @property
    def dtype(self) -> np.dtype:
        return self.tasks[0].dtype

    @property
    def is_one_piece(self) -> bool:
        return len(self.chosen) == len(self.tiles) == 1 and not any(frame.fields for frame in self.chosen)

    @property
    def shows_counts(self) -> bool:
        return any(choice.shows_counts for choice in self.chosen.values())

    def read(self, task: Task) -> Block:
        return self.request.source.block(task.frame, task.tile.window)

    def run(
        self,
        tasks: Sequence[Task],
        listener: StepListener | None = None,
        cluster: tuple[Executor, int] | None = None,
    ) -> Iterator[TileResult]:
        """Yield the tasks' answers in order: from local threads, or from a cluster of so many threads."""
        if cluster is not None:
            jobs = ((task, self.read(task)) for task in tasks)
            return threads.stream(cluster[0], _run_remotely, jobs, 2 * cluster[1])
        at_once = 1 if self.is_one_piece else min(self.at_once, threads.available())
        return threads.each(lambda task: task.run(self.read(task), listener), tasks, at_once=at_once)

    def as_dask_array(self) -> Any:
        """One chunk for each task. Each warns of a failed check as it is computed."""
        import dask
        import dask.array as da

        corners = np.array([[part.start for part in task.target] for task in self.tasks])
        places = np.transpose([np.unique(along, return_inverse=True)[1] for along in corners.T])
        grid = np.empty(places.max(axis=0) + 1, object)
        told = self.input_checks()
        for task, place in zip(self.tasks, places, strict=True):
            piece = dask.delayed(partial(_restored_block, task, told))(*self.read(task))
            # In a list, or NumPy would compute it.
            grid[tuple(place)] = [da.from_delayed(piece, shape_of(task.target), self.dtype)]
        return da.block(_unwrapped(grid))

    def input_checks(self) -> Checks:
        pairs = self.chosen.items()
        return merged(
            {name: check.at(frame.region) for name, check in chosen.checks.items()} for frame, chosen in pairs
        )

    def settings(self) -> dict[str, Any]:
        points = self.request.points
        return {
            **self.tasks[0].options.describe(),
            **report.measured(list(self.chosen.values())),
            "boundary": self.boundary,
            "tiles": len(self.tiles),
            "psf_name": self.request.psf_name,
            "psf_field": next((list(frame.fields[0].nodes) for frame in self.chosen if frame.fields), None),
            "psf_points": points and points.count,
            "psf_scatter": points and points.scatter,
        }

    def psf_by_channel(self) -> Array:
        """Of the middle of a series."""
        middle = list(self.chosen)[len(self.chosen) // 2].position
        return kernels.stacked(
            [kernel for frame in self.chosen if frame.position == middle for kernel in frame.middle_psf]
        )


def cut(request: Request, frames: Sequence[Frame], chosen: Mapping[Frame, Chosen]) -> Plan:
    """A task for each tile of each frame."""
    given, first = request.options, next(iter(chosen.values()))
    # One cut for all frames, so that their tiles line up. What they show must not change it, or a job that
    # another release began would not resume.
    wraps = all(choice.calibration.boundary == "periodic" for choice in chosen.values())
    widest = max(chosen, key=lambda frame: np.size(frame.psf))  # type: ignore[arg-type]
    pieces, memory = _tiles(widest, first.options if given.camera else request.options, wraps)
    boundary = request.decisions["boundary"].value if given.boundary == "auto" else given.boundary
    in_tiles = boundary if len(pieces) == 1 else "unknown"
    dtype, tasks = result_type(np.dtype(request.source.image.dtype)), []
    for frame in frames:
        # An alpha channel, and a frame in which no blur was found, get no calibration and are copied.
        choice = chosen.get(frame)
        calibration = None if choice is None or request.is_sharp(frame) else choice.calibration
        task = Task(frame, pieces[0], (choice or request).options, calibration, in_tiles, dtype)
        if calibration is not None and (len(pieces) > 1 or frame.fields):  # tiles and patches have to agree
            task = replace(task, options=_settled(task, request.source))
        tasks += [replace(task, tile=tile) for tile in pieces]
    budget = tiles.as_bytes(given.max_memory) or min(_soft_budget(given), _BUDGET)
    at_once = max(int(budget // memory), 1)
    return Plan(request, dict(chosen), pieces, tasks, boundary, at_once)


def _soft_budget(options: Options) -> float:
    """Bytes for the tiles, where the user sets no limit."""
    return min(
        _COUNTS_BUDGET if options.is_counted else math.inf,
        _DEVICE_SHARE * arrays.device_memory(options.device),
    )


def _tiles(frame: Frame, options: Options, is_periodic: bool) -> tuple[list[tiles.Tile], float]:
    """The tiles within the budget, and the working memory of one."""
    channels, *taps = np.asarray(frame.psf).shape
    cost = tiles.BYTES_PER_SAMPLE * channels * options.trait("memory")
    if (cores := options.cores) is not None:
        pieces = tiles.with_cores(frame.shape, cores[-len(taps) :], tuple(taps), is_periodic)
        return pieces, cost * max(math.prod(shape_of(tile.window)) for tile in pieces)
    if options.max_memory is None:
        with contextlib.suppress(ValueError):  # a limit of our own refuses nothing
            return tiles.cut(frame.shape, tuple(taps), is_periodic, cost, _soft_budget(options))
    return tiles.cut(frame.shape, tuple(taps), is_periodic, cost, tiles.as_bytes(options.max_memory))


def _settled(first: Task, source: Source) -> Options:
    """Solve a trial tile in the middle, and fix the preset's own choices at those for all tiles."""
    preset, names = first.options.preset, first.options.trait("settles")
    if not names or preset.options is None:
        return first.options
    middle = first.frame.middle(shape_of(first.tile.window))
    trial = replace(first, tile=tiles.Tile(middle, middle))
    picked = trial.run(source.block(first.frame, middle)).parameters
    options = {**preset.options, **{name: picked[name] for name in names if name in picked}}
    return replace(first.options, preset=replace(preset, options=options))
