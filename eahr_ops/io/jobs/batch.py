"""Many files: which output each gets, and resuming after an interruption."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from eahr_ops._compute import threads
from eahr_ops._warnings import about, warn
from eahr_ops._wording import in_command
from eahr_ops.io import atomic, catalogue, stacks
from eahr_ops.io.folders import images_in, is_folder, without_companions
from eahr_ops.io.jobs.job import Job
from eahr_ops.io.jobs.journal import Journal, stamp
from eahr_ops.io.jobs.restore import Outcome, restore_file
from eahr_ops.pipeline.checks import Checks, failed

_MARK = "-deblurred"


class FileList(NamedTuple):
    """Each input with its output. The first of some joined or merged files stands for them all."""

    pairs: list[tuple[Path, Path]]
    stacks: dict[Path, list[Path]]
    is_batch: bool  # also for the files of one OME set, which earlier releases took one by one


def pair_up(
    inputs: Sequence[Path], output: str | None, is_stacked: bool = False, is_merged: bool = False
) -> FileList:
    """A folder's sub-folders are mirrored."""
    target = None if output is None else Path(output)
    named: dict[Path, tuple[Path, Path]] = {}
    for given in inputs:
        found = images_in(given, target) if is_folder(given) else [given]
        if is_folder(given):
            found = _without_results(found, is_beside=target is None)
        if not found:
            raise ValueError(f"{given} holds no images")
        for path in found:
            named.setdefault(
                path.absolute(), (path, Path() if path == given else path.parent.relative_to(given))
            )
    below = dict(named.values())
    sources = without_companions(list(below)) if len(below) > 1 else list(below)
    joined = {members[0]: members for members in stacks.numbered(sources)} if is_stacked else {}
    if is_merged and not joined and len(sources) > 1:
        joined = {sources[0]: sources}
    sources = list(joined) or sources

    def into(folder: Path | None, mark: str = "") -> list[tuple[Path, Path]]:
        folders = [path.parent if folder is None else folder / below[path] for path in sources]
        names = [Path(stacks.name_of(joined[path])) if is_stacked else path for path in sources]
        return list(zip(sources, _outputs(names, folders, mark), strict=True))

    if target is None:
        pairs = into(None, _MARK)
    elif (str(output).endswith(("/", os.sep)) and target.suffix != ".zarr") or _takes_many(target, inputs):
        pairs = into(target)
    elif len(sources) > 1:
        raise ValueError(
            f"{len(sources)} inputs cannot share the output {target}; name a folder, as in -o restored/"
        )
    else:
        pairs = [(sources[0], target)]
    _check_apart(pairs, list(below))
    for path, joint in pairs if joined else ():
        if path.resolve() == joint.resolve():
            raise ValueError(f"the joined result would replace the input {path}; choose another output")
    return FileList(pairs, joined, len(joined or below) > 1)


def _outputs(sources: list[Path], folders: list[Path], mark: str) -> list[Path]:
    """A file that changes its format keeps its old suffix too, if it would take another's name."""
    pairs = list(zip(sources, folders, strict=True))
    outputs = [folder / catalogue.output_name(path, mark) for path, folder in pairs]
    counts = Counter(str(output).casefold() for output in outputs)
    for at, (path, folder) in enumerate(pairs):
        if counts[str(outputs[at]).casefold()] > 1 and (own := catalogue.output_name(path)) != path.name:
            outputs[at] = folder / (path.name + mark + own.removeprefix(catalogue.stem_of(Path(own))))
    return outputs


def _without_results(found: list[Path], is_beside: bool) -> list[Path]:
    """An earlier run's outputs would be deblurred twice."""
    marked = {path for path in found if catalogue.stem_of(path).endswith(_MARK)}
    if not is_beside:  # then one that stands alone is what the user means
        marked &= set(_outputs(found, [path.parent for path in found], _MARK))
        if marked:
            warn(f"{min(marked)} and its like are left out, as results; name them to restore them again")
    return [path for path in found if path not in marked]


def _takes_many(target: Path, inputs: Sequence[Path]) -> bool:
    is_file_name = catalogue.by_name(target) is not None
    is_batch = len(inputs) > 1 or is_folder(inputs[0])
    return (is_folder(target) and target.suffix != ".zarr") or (is_batch and not is_file_name)


def _check_apart(pairs: list[tuple[Path, Path]], inputs: list[Path]) -> None:
    sources = {path.resolve() for path in inputs}
    taken: dict[str, Path] = {}
    for source, output in pairs:
        key = str(output.resolve()).casefold()  # some file systems ignore case
        if taken.setdefault(key, source) != source:
            raise ValueError(
                f"{taken[key]} and {source} would both be written to {output}; restore them apart"
            )
        is_other = output.resolve() in sources and output.resolve() != source.resolve()
        if is_other or output.resolve() in source.resolve().parents:
            raise ValueError(
                f"the result of {source} would replace the input {output}; choose another output"
            )


class FinishedEarlier(NamedTuple):
    failed_checks: list[str]


class Batch:
    """Restores files one by one. Its journal lies among the outputs until the batch has run to its end."""

    def __init__(self, work: FileList, job: Job) -> None:
        pairs = work.pairs
        self._pairs, self._job, self._journal, self._claims = pairs, job, None, ExitStack()
        self._is_in_place = any(source.resolve() == output.resolve() for source, output in pairs)
        if work.is_batch:
            self._folder = Path(os.path.commonpath([output.absolute().parent for _, output in pairs]))
            if not os.access(self._folder, os.W_OK) and self._folder.exists():
                self._folder = pairs[0][1].absolute().parent
            path = self._folder / ".eahr-batch.jsonl"
            if self._is_in_place:  # a second run would take this one's results for originals
                self._claims.enter_context(atomic.claimed(path))
            self._journal = Journal(path, job.fingerprint(), job.force, self._is_in_place)

    def __enter__(self) -> "Batch":
        return self

    def __exit__(self, *_: object) -> None:
        self._claims.close()

    def run(self, progress: Callable[[float], object]) -> Iterator[Outcome | FinishedEarlier | Exception]:
        """For each file in order: its outcome, or its error."""

        def attempt(number: int) -> Outcome | FinishedEarlier | Exception:
            name = str(self._pairs[number][0]) if len(self._pairs) > 1 else None
            try:
                with threads.limit(self._job.workers), about(name):
                    return self._restore(*self._pairs[number], lambda share: progress(number + share))
            except Exception as error:
                return error

        numbers = range(len(self._pairs))
        if self._job.cluster is None or len(numbers) == 1:
            yield from map(attempt, numbers)
            return
        at_once = min(self._job.cluster[1] + 1, 32)  # these threads only read, wait and write
        pool = ThreadPoolExecutor(at_once, initializer=in_command.set, initargs=(True,))
        try:
            yield from threads.stream(pool, attempt, numbers, at_once)
        finally:
            pool.shutdown(wait=False)

    def _restore(
        self, source: Path, output: Path, progress: Callable[[float], object]
    ) -> Outcome | FinishedEarlier:
        if (journal := self._journal) is None:
            return restore_file(source, output, self._job, progress)
        piece = os.path.relpath(output, self._folder)
        if output.exists() and source.exists() and (known := journal.finished.get(piece)):
            is_in_place = output.samefile(source)
            if known.get("output") == stamp(output) and (
                is_in_place or known.get("input") == self._job.stamp_of(source)
            ):
                names = known.get("failed")
                return FinishedEarlier(list(map(str, names)) if isinstance(names, list) else [])

        def record(hidden: Path, checks: Checks) -> None:
            # Before the rename, so that no finished file is ever unrecorded.
            journal.record(
                piece,
                {
                    "input": self._job.stamp_of(source),
                    "output": stamp(hidden),
                    "failed": list(failed(checks)),
                },
            )

        return restore_file(source, output, self._job, progress, record)

    def finish(self, has_failures: bool) -> None:
        """In place, only the journal tells a result from an original, so it stays until all are done."""
        if self._journal is not None and not (has_failures and self._is_in_place):
            self._journal.remove()
