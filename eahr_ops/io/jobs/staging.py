"""An output too large for memory, built tile by tile in a folder beside it."""

import shutil
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eahr_ops._compute.windows import shape_of
from eahr_ops.engine import Residuals
from eahr_ops.io import stores
from eahr_ops.io.formats import axes, zarr_array
from eahr_ops.io.formats.page import Page
from eahr_ops.io.jobs.journal import Journal, settings_in
from eahr_ops.pipeline.checks import Check
from eahr_ops.pipeline.plan import Plan
from eahr_ops.pipeline.tile.task import TileResult


def begun_chunks(output: Path, source_stamp: str, page: Page, is_ome: bool) -> list[int]:
    """The sides of an unfinished job's pieces, along the page's axes; empty if there is no such job."""
    settings, order = (
        settings_in(stores.folder_of(output) / "journal.jsonl"),
        stores.stored_order(page, is_ome),
    )
    sides = settings.get("tiles", []) if settings.get("input") == source_stamp else []
    is_sound = isinstance(sides, list) and all(type(side) is int and side > 0 for side in sides)
    return [sides[axis] for axis in order] if is_sound and len(sides) == len(order) else []


def _answer(value: dict[str, Any]) -> TileResult:
    """From a line of the journal. Any damage raises here, and not hours later."""
    # Earlier releases recorded no checks, or those that made them return the input as "refused".
    recorded = value.get("checks") or value.get("refused", {})
    checks = {name: _check(*fields) for name, fields in recorded.items()}
    history = [Residuals(*map(float, step)) for step in value["history"]]
    parameters = {name: float(number) for name, number in value["parameters"].items()}
    if not isinstance(value["status"], str):
        raise ValueError("damaged")
    return TileResult(np.empty(0), value["status"], history, None, parameters, checks)


def _check(figure: Any, limit: Any, held: Any, regions: Any) -> Check:
    boxes = tuple(tuple((int(start), int(stop)) for start, stop in box) for box in regions)
    return Check(float(figure), float(limit), bool(held), boxes)


class Staging:
    """`OUTPUT.partial/` holds a journal and the pixels. It is no Zarr store, so nothing opens it."""

    def __init__(
        self,
        output: Path,
        page: Page,
        plan: Plan,
        dtype: np.dtype,
        settings: dict[str, Any],
        force: bool,
        is_ome: bool,
    ) -> None:
        zarr = zarr_array.library()
        self._output, self._plan, self._page, self._is_ome = output, plan, page, is_ome
        self._folder = stores.folder_of(output)
        self._store = self._folder / "pixels"
        self._order = stores.stored_order(page, is_ome)
        back = np.argsort(self._order)
        # One chunk for each task, so that no two share one.
        chunks = np.take(shape_of(plan.tasks[0].target), back).tolist()
        self._journal = Journal(self._folder / "journal.jsonl", {**settings, "tiles": chunks}, force)
        if self._journal.finished and zarr_array.is_zarr(self._store):
            self._array = zarr.open_array(self._store, mode="r+")
        else:
            self._journal.forget()  # first, or a kill just now would leave it to vouch for empty pixels
            self._array = stores.begin(output, page, dtype, chunks, is_ome)
        self.pixels = axes.reordered(self._array, self._order)

    def finished(self, index: int) -> TileResult | None:
        """What an earlier run recorded of a task, as far as its pixels are there."""
        if (value := self._journal.finished.get(str(index))) is None or not self._is_stored(index):
            return None
        with suppress(ValueError, TypeError, KeyError, AttributeError, OverflowError):
            return _answer(value)
        return None  # a damaged line costs only its piece

    def _is_stored(self, index: int) -> bool:
        """Zarr leaves out a chunk that holds only its fill value. Such a piece is quickly done again."""
        target = self._plan.tasks[index].target
        corner = [target[axis].start for axis in np.argsort(self._order)]
        place = tuple(at // size for at, size in zip(corner, self._array.chunks, strict=True))
        chunk = self._store / self._array.metadata.encode_chunk_key(place)
        try:
            return chunk.is_file() and self.pixels[target] is not None
        except Exception:  # each codec has its own error for a chunk that a power cut tore
            chunk.unlink()
            return False

    def record(self, index: int, answer: TileResult) -> None:
        """Call it once the task's pixels are stored."""
        parameters = {name: float(value) for name, value in answer.parameters.items()}
        kept = {name: getattr(answer, name) for name in ("status", "history", "checks")}
        self._journal.record(str(index), {**kept, "parameters": parameters})

    def finish(self, provenance: str | None) -> Path:
        return stores.finish(self._output, replace(self._page, provenance=provenance), self._is_ome)

    def remove(self) -> None:
        shutil.rmtree(self._folder)
