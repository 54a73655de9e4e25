"""The frames of a series: choosing some, and merging them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from eahr_ops.io import files
from eahr_ops.io.formats.page import Page, check_size, frame_of
from eahr_ops.io.jobs import maps
from eahr_ops.io.jobs.job import Job
from eahr_ops.io.jobs.pages import as_volume

_CURE = "save those to use as files of their own"


def chosen(source: Path, job: Job) -> Page:
    """The part of a file that --frames names."""
    page, numbers = _series(source, job)
    check_size([len(numbers), *page.sides[1:]], job.max_pixels)
    return frame_of(page, slice(numbers.start, numbers.stop))


def _series(source: Path, job: Job) -> tuple[Page, range]:
    page = files.read_as_one(source, job.max_pixels, _CURE, may_stream=True)
    if page.known_axes[0] in "YSC":
        raise ValueError("--merge and --frames need several files, or a series, and this is one picture")
    if not (numbers := range(page.shape[0])[job.frames or slice(None)]):
        raise ValueError(f"--frames names none of its {page.shape[0]} frames")
    return page, numbers


class Burst:
    """Several files, or the frames of one. Each is read when it is needed, so that memory does not grow."""

    def __init__(self, source: Path, job: Job) -> None:
        self._job = job
        self._readers: list[Callable[[], Page]]
        if source in job.stacks:
            self._readers = [
                partial(files.read_as_one, path, job.max_pixels, _CURE) for path in job.stacks[source]
            ]
        else:
            page, numbers = _series(source, job)
            self._readers = [partial(frame_of, page, number) for number in numbers]
        self.count = len(self._readers)

    def frame(self, number: int) -> tuple[Page, Job]:
        """With the job that has its own PSF and maps."""
        job = self._job
        psf = job.frame_psfs[number] if len(job.frame_psfs) == self.count else job.psf
        page = as_volume([self._readers[number]()], psf)[0]
        return page, replace(job, psf=psf, maps=maps.of_frame(job.maps, number, self.count, page))
