"""A job as a list of independent tasks, which threads, Dask and streamed files all run alike."""

import dataclasses
import statistics
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from eahr_ops._compute import threads
from eahr_ops._types import Array
from eahr_ops.hooks.observation import Restoration
from eahr_ops.pipeline import tiles
from eahr_ops.pipeline.layout import Frame, Window
from eahr_ops.pipeline.recipe import Recipe
from eahr_ops.pipeline.restore import StepListener, merged_history, restore, worst_status
from eahr_ops.pipeline.result import Result
from eahr_ops.pipeline.source import Source, result_type, to_planes
from eahr_ops.pipeline.survey import Survey, survey


@dataclass(frozen=True, eq=False)
class Task:
    """One tile of one frame. It holds no pixels, and can be sent to another process."""

    frame: Frame
    tile: tiles.Tile
    recipe: Recipe
    survey: Survey | None
    dtype: np.dtype

    @property
    def target(self) -> Window:
        return self.frame.index(self.tile.core)

    def run(self, block: Any, mask: Any, listener: StepListener | None = None) -> Restoration:
        """Restore the block that was read from the tile's window, and return the core."""
        planes, known = to_planes(self.frame, block, mask)
        if self.frame.psf is None or self.survey is None:
            answer = Restoration(planes.astype(self.dtype))
        else:
            answer = restore(planes, known, self.frame.psf, self.recipe, self.survey, self.dtype, listener)

        def core(values: Array) -> Array:
            return self.frame.from_planes(values[(slice(None), *self.tile.inner)])

        keeps_edges = answer.edges is not None and self.tile.core == self.tile.window
        edges = core(np.asarray(answer.edges)) if keeps_edges else None
        return dataclasses.replace(answer, image=core(answer.image), edges=edges)


def _run_remotely(job: tuple[Task, Any, Any]) -> Restoration:
    with threads.limit(1):  # the cluster's own threads fill its cores
        return job[0].run(job[1], job[2])


class Plan:
    """Surveys each frame and cuts it into tiles. Nothing is restored until `run`."""

    def __init__(self, source: Source, frames: Sequence[Frame], recipe: Recipe, budget: float | None) -> None:
        self.source, self.recipe = source, recipe
        self.dtype = result_type(np.dtype(source.image.dtype))
        self.tasks: list[Task] = []
        self.surveys: list[Survey] = []
        self._first_psf = np.asarray(frames[0].psf)
        self._first_frame = frames[0]
        dimensions = len(frames[0].shape)
        if recipe.spacing is not None and len(recipe.spacing) != dimensions:
            raise ValueError(f"spacing must hold {dimensions} distances, one for each axis of the psf")
        weight = getattr(recipe.preset.build().function, "memory", 1.0)
        cost = tiles.BYTES_PER_SAMPLE * len(self._first_psf) * weight
        surveys = list(
            threads.each(lambda one: None if one.psf is None else survey(source, one, recipe), frames)
        )
        self.surveys = [one for one in surveys if one is not None]
        # One cut and one kind of border for all frames, so that their tiles line up.
        self.boundary = "periodic" if all(one.boundary == "periodic" for one in self.surveys) else "unknown"
        self.tiles, memory = tiles.cut(
            frames[0].shape, self._first_psf.shape[1:], self.boundary == "periodic", cost, budget
        )
        boundary = self.boundary if len(self.tiles) == 1 else "unknown"
        for frame, found in zip(frames, surveys, strict=True):
            found = found and dataclasses.replace(found, boundary=boundary)
            tasks = [Task(frame, tile, recipe, found, self.dtype) for tile in self.tiles]
            if len(tasks) > 1 and found is not None:
                settled = self._settled(tasks[0])
                tasks = [dataclasses.replace(task, recipe=settled) for task in tasks]
            self.tasks += tasks
        self._at_once = max(1, int((budget or 2**33) // memory))

    def _settled(self, first: Task) -> Recipe:
        """The recipe, with the options that the preset picks for itself fixed on the picture's middle."""
        preset = self.recipe.preset
        names = getattr(preset.build().function, "settles", ())
        if not names or preset.options is None:
            return self.recipe
        sizes = [
            min(part.stop - part.start, n)
            for part, n in zip(first.tile.window, first.frame.shape, strict=True)
        ]
        middle = tuple(
            slice((n - size) // 2, (n + size) // 2) for size, n in zip(sizes, first.frame.shape, strict=True)
        )
        trial = dataclasses.replace(first, tile=tiles.Tile(middle, middle))
        picked = trial.run(*self.read(trial)).parameters
        options = {**preset.options, **{name: picked[name] for name in names if name in picked}}
        return dataclasses.replace(self.recipe, preset=dataclasses.replace(preset, options=options))

    @property
    def is_one_piece(self) -> bool:
        return len(self.surveys) == len(self.tiles) == 1

    def read(self, task: Task) -> tuple[Any, Any]:
        return self.source.blocks(task.frame, task.tile.window)

    def run(
        self,
        tasks: Sequence[Task],
        listener: StepListener | None = None,
        cluster: tuple[Executor, int] | None = None,
    ) -> Iterator[Restoration]:
        """Yield the tasks' answers in order: from local threads, or from a cluster of so many threads."""
        if cluster is not None:
            jobs = ((task, *self.read(task)) for task in tasks)
            return threads.stream(cluster[0], _run_remotely, jobs, 2 * cluster[1])
        at_once = 1 if self.is_one_piece else min(self._at_once, threads.available())
        return threads.each(lambda task: task.run(*self.read(task), listener), tasks, at_once=at_once)

    def settings(self) -> dict[str, Any]:
        first = self.surveys[0]
        return {
            **self.recipe.describe(),
            "sigma": statistics.median(one.sigma * one.scale for one in self.surveys)
            if self.recipe.sigma is None
            else self.recipe.sigma,
            "sigma_with_allowances": first.model_sigma * first.scale,
            "boundary": self.boundary,
            "data_range": [first.offset, first.offset + first.scale],
            "tiles": len(self.tiles),
        }

    def result(self, image: Any, answers: Sequence[Restoration], edges: Array | None = None) -> Result:
        """`answers` need not hold their pixels any more."""
        parameters = next((answer.parameters for answer in answers if answer.parameters), {})
        settings = {**self.settings(), **{name: float(value) for name, value in parameters.items()}}
        psf = self._first_psf
        is_shared = all(np.array_equal(psf[0], other) for other in psf[1:])
        return Result(
            image,
            settings["sigma"],
            self.boundary,
            worst_status([answer.status for answer in answers]),
            merged_history([answer.history for answer in answers]),
            edges,
            psf[0] if is_shared else np.moveaxis(psf, 0, 0 if self._first_frame.channel_axis == 0 else -1),
            settings,
        )


def without_pixels(answer: Restoration) -> Restoration:
    return dataclasses.replace(answer, image=np.empty(0), edges=None)
