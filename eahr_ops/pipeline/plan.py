"""A job as a list of independent tasks, which threads, Dask and streamed files all run alike."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from eahr_ops._compute import threads
from eahr_ops._types import Array
from eahr_ops.calibration.frames import Frame
from eahr_ops.calibration.source import Block
from eahr_ops.pipeline.check import Request
from eahr_ops.pipeline.checks import Checks, merged
from eahr_ops.pipeline.choose import Chosen
from eahr_ops.pipeline.reporting import doubts, report
from eahr_ops.pipeline.tile.task import Answer, StepListener, Task
from eahr_ops.pipeline.tiles import Tile
from eahr_ops.psf import kernels


def _run_remotely(job: tuple[Task, Block]) -> Answer:
    with threads.limit(1):  # Dask's own threads fill the cores
        return job[0].run(job[1])


def _restored_block(task: Task, told: Checks, *block: Array | None) -> Array:
    answer = _run_remotely((task, Block(*block)))
    doubts.warn_of_result([answer], [task.frame], task.recipe.preset.label, told)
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
        return len(self.chosen) == len(self.tiles) == 1 and not any(one.fields for one in self.chosen)

    @property
    def shows_counts(self) -> bool:
        return any(one.shows_counts for one in self.chosen.values())

    def read(self, task: Task) -> Block:
        return self.request.source.block(task.frame, task.tile.window)

    def run(
        self,
        tasks: Sequence[Task],
        listener: StepListener | None = None,
        cluster: tuple[Executor, int] | None = None,
    ) -> Iterator[Answer]:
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
            shape = tuple(part.stop - part.start for part in task.target)
            # In a list, or NumPy would compute it.
            grid[tuple(place)] = [da.from_delayed(piece, shape, self.dtype)]
        return da.block(_unwrapped(grid))

    def input_checks(self) -> Checks:
        pairs = self.chosen.items()
        return merged(
            {name: one.at(frame.region) for name, one in chosen.checks.items()} for frame, chosen in pairs
        )

    def settings(self) -> dict[str, Any]:
        points = self.request.points
        return {
            **self.tasks[0].recipe.describe(),
            **report.measured(list(self.chosen.values())),
            "boundary": self.boundary,
            "tiles": len(self.tiles),
            "psf_name": self.request.psf_name,
            "psf_field": next((list(one.fields[0].nodes) for one in self.chosen if one.fields), None),
            "psf_points": points and points.count,
            "psf_scatter": points and points.scatter,
        }

    def psf_by_channel(self) -> Array:
        """Of the middle of a series."""
        middle = list(self.chosen)[len(self.chosen) // 2].position
        return kernels.stacked(
            [one for frame in self.chosen if frame.position == middle for one in frame.middle_psf]
        )
