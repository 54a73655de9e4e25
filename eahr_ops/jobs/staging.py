"""An output too large for memory, built tile by tile in a folder beside it."""

import os
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from eahr_ops._types import Array
from eahr_ops.engine import Residuals
from eahr_ops.formats import arrays, atomic
from eahr_ops.formats.page import Page
from eahr_ops.jobs.journal import Journal, settings_in
from eahr_ops.model.preset import Restoration
from eahr_ops.pipeline.plan import Plan


def _folder_of(output: Path) -> Path:
    return output.with_name(output.name + ".partial")


def begun_chunks(output: Path, source_stamp: str) -> list[int]:
    """The shape of the pieces in which an unfinished job on that input was cut; empty if there is none."""
    settings = settings_in(_folder_of(output) / "journal.jsonl")
    return settings.get("tiles", []) if settings.get("input") == source_stamp else []


class Staging:
    """`OUTPUT.partial/` holds a journal and the pixels. It is no Zarr store, so nothing opens it."""

    def __init__(
        self, output: Path, page: Page, plan: Plan, dtype: np.dtype, settings: dict[str, Any], force: bool
    ) -> None:
        zarr = arrays.zarr_library()
        self._output, self._force, self._plan = output, force, plan
        self._folder = _folder_of(output)
        self._store = self._folder / "pixels"
        chunks = [
            part.stop - part.start for part in plan.tasks[0].target
        ]  # so that no two tiles share a chunk
        self._journal = Journal(self._folder / "journal.jsonl", {**settings, "tiles": chunks}, force)
        if self._journal.finished and arrays.is_zarr(self._store):
            self.pixels = zarr.open_array(self._store, mode="r+")
        else:
            self._journal.finished.clear()
            self._folder.mkdir(parents=True, exist_ok=True)
            native = page.native.get("zarr", {})
            shape = page.pixels.shape
            self.pixels = zarr.create_array(
                self._store, shape=shape, chunks=chunks, dtype=dtype, overwrite=True, **native
            )

    def finished(self, index: int) -> Restoration | None:
        """What an earlier run recorded of a task."""
        if (value := self._journal.finished.get(str(index))) is None:
            return None
        history = [Residuals(*step) for step in value["history"]]
        return Restoration(np.empty(0), value["status"], history, None, value["parameters"])

    def store(self, index: int, values: Array, answer: Restoration) -> None:
        self.pixels[self._plan.tasks[index].target] = values
        parameters = {name: float(value) for name, value in answer.parameters.items()}
        self._journal.record(
            str(index), {"status": answer.status, "history": answer.history, "parameters": parameters}
        )

    def publish(self) -> None:
        """Give the finished pixels the output's name, as a Zarr store."""
        atomic.check_free(self._output, self._force)
        if os.path.lexists(self._output):
            shutil.rmtree(self._folder / "replaced", ignore_errors=True)
            self._output.rename(self._folder / "replaced")
        self._store.rename(self._output)

    @property
    def store_path(self) -> Path:
        return self._store

    def remove(self) -> None:
        shutil.rmtree(self._folder)
