"""Running `eahr deblur` over its files, and saying how each went."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from eahr_ops.cli import console
from eahr_ops.io.jobs.batch import Batch, FileList, FinishedEarlier
from eahr_ops.io.jobs.job import Job
from eahr_ops.io.jobs.restore import Outcome
from eahr_ops.pipeline.checks import failed

_ADVICE = "This looks like counted light on a dark background. To measure it, try --preset counts."


def run_batch(
    work: FileList,
    job: Job,
    write_extras: Callable[[Path, Outcome], None],
    *,
    as_json: bool,
    verbose: bool,
    progress: bool | None,
) -> int:
    """Restore and report each file, and return how many failed."""
    pairs, failures, has_advised, doubtful = work.pairs, 0, False, {}
    label = pairs[0][0].name if len(pairs) == 1 else f"{len(pairs)} files"
    with Batch(work, job) as batch, console.progress(label, len(pairs), progress) as advance:
        start = time.perf_counter()
        for (source, output), outcome in zip(pairs, batch.run(advance), strict=True):
            record: dict[str, Any] = {"input": str(source), "output": str(output)}
            lines, error = [], None
            if isinstance(outcome, Exception):
                error = console.cause_of(outcome)
            elif isinstance(outcome, FinishedEarlier):
                record.update(status="finished_earlier")
                lines, doubtful[source] = [f"{source} -> {output} (finished earlier)"], outcome.failed_checks
            else:
                write_extras(source, outcome)
                result, seconds = outcome.result, time.perf_counter() - start
                record.update(_figures(outcome), seconds=round(seconds, 3))
                doubtful[source] = list(failed(result.checks))
                if outcome.is_written:
                    more = f" and {len(job.stacks[source]) - 1} more" if source in job.stacks else ""
                    lines = [f"{source}{more} -> {output} ({result.summary}, {seconds:.1f} s)"]
                else:
                    names = ", ".join(doubtful[source])
                    error = f"{source}: a check failed ({names}), so --strict does not write {output}"
                lines += [f"  {name}: {decision}" for name, decision in result.decisions.items() if verbose]
                lines += [f"  check of {name}: {check}" for name, check in result.checks.items() if verbose]
                suits = result.settings["suits_counts"] and not result.settings["frames_as_counts"]
                if suits and not has_advised and not doubtful[source]:
                    has_advised, lines = True, [*lines, _ADVICE]
            if error is not None:
                failures += 1
                record.update(status="failed", error=error)
                console.complain(f"error: {error}" if str(source) in error else f"error: {source}: {error}")
            start = time.perf_counter()
            if as_json:
                print(json.dumps(record), flush=True)
            for line in () if as_json else lines:
                console.say(line)
        batch.finish(has_failures=failures > 0)
    doubtful = {source: names for source, names in doubtful.items() if names}
    if doubtful and len(pairs) > 1:
        console.complain(f"{len(doubtful)} of {len(pairs)} files are doubtful, as they failed a check:")
        for source, failed_names in doubtful.items():
            console.complain(f"  {source}: {', '.join(failed_names)}")
    return failures


def _figures(outcome: Outcome) -> dict[str, Any]:
    result = outcome.result
    return {
        **{name: getattr(result, name) for name in ("status", "iterations", "sigma", "boundary")},
        "pages": outcome.pages,
        "settings": result.settings,
        "decisions": {name: decision._asdict() for name, decision in result.decisions.items()},
        "checks": {name: check._asdict() for name, check in result.checks.items()},
        "frames": [
            {name: np.asarray(value).tolist() for name, value in frame._asdict().items()}
            for frame in result.frames or ()
        ],
    }
