"""How to restore files."""

from concurrent.futures import Executor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from eahr_ops._types import Array
from eahr_ops.io import files
from eahr_ops.io.formats.page import Page, as_stack
from eahr_ops.io.formats.values import check_depth
from eahr_ops.io.jobs.blur import GivenPsf, digest
from eahr_ops.io.jobs.journal import stamp
from eahr_ops.io.settings import Record
from eahr_ops.pipeline.checks import Checks, failed
from eahr_ops.pipeline.options import Options


def read_whole(path: Path, max_pixels: int | None, may_stream: bool = False) -> Page:
    """A file that goes with the image, pixel by pixel. Its plain pages are one stack."""
    pages = files.read(path, max_pixels, may_stream=may_stream)
    return as_stack(pages) or pages[0]


def guide_of(page: Page) -> Any:
    """Its pixels, with their samples last. They stay on disk if they can."""
    return page.colours() if "S" in page.known_axes and isinstance(page.pixels, np.ndarray) else page.pixels


@dataclass(frozen=True, eq=False)
class Job:
    psf: GivenPsf
    options: Options
    maps: dict[str, Any]  # those that were options, as `request_for` takes them
    guide_stamp: str | None = None
    depth: str | None = None
    max_pixels: int | None = None
    force: bool = False
    is_strict: bool = False  # a result that fails a check is not written
    workers: int | None = None
    cluster: tuple[Executor, int] | None = None
    stacks: dict[Path, list[Path]] = field(default_factory=dict)  # numbered files, by the first of each
    record: Record | None = None

    def __post_init__(self) -> None:
        """Refuse once what would fail for every file."""
        check_depth(self.depth)

    def fingerprint(self) -> dict[str, Any]:
        """Everything that changes the result."""
        options, variance = self.options, self.maps.get("variance")
        named = {kind: choice.name for kind, choice in options.named.items()}
        # Left out unless set, as in the journals of releases without these options.
        later = {
            "no_linear": options.linear is False or None,
            "no_defects": not options.defects or None,
            "psf_region": options.psf_region,
            "psf_spacing": self.psf.spacing,
            "grain": options.grain,
            "resolution": options.resolution,
            "variance": variance and digest(stated_noise(variance)),
            "background_map": digest(self.maps.get("background")),
            "guide": self.guide_stamp,
            "guide_channel": options.guide_channel,
            "stack": bool(self.stacks) or None,
            "no_guide_detail": not options.guide_detail or None,
            **{kind: named.get(kind) for kind in ("noise_estimator", "defect_finder")},
            **options.camera,
        }
        # Journals of version 1 name the preset that the default hands over to.
        if options.camera and options.preset.name.partition(":")[0] == "eahr":
            options = options.with_preset("counts")
        return {
            **options.describe(),
            **{
                name: getattr(options, name)
                for name in ("sigma", "boundary", "data_range", "channel_axis", "max_memory")
            },
            "depth": self.depth,
            "psf": self.psf.identity,
            "psf_size": options.psf_size,
            "psf_estimator": named.get("psf_estimator"),
            "mask": digest(self.maps.get("mask")),
            "linear": bool(options.linear),
            **{name: value for name, value in later.items() if value is not None},
        }

    def stamp_of(self, source: Path) -> str:
        return stamp(*self.stacks.get(source, [source]))

    def accepts(self, checks: Checks) -> bool:
        return not (self.is_strict and failed(checks))

    @property
    def has_linear_options(self) -> bool:
        """With --linear, the user's --sigma, --bounds and --data-range are linear values."""
        options = self.options
        numbers = (options.sigma, options.data_range, options.describe()["bounds"])
        return bool(options.linear) and (options.is_literal or any(number is not None for number in numbers))


def read_guide(path: Path, max_pixels: int | None) -> Any:
    return guide_of(read_whole(path, max_pixels, may_stream=True))


def read_mask(path: Path, max_pixels: int | None) -> Array:
    return flags_of(files.read(path, max_pixels)[0])


def flags_of(page: Page) -> Array:
    flags = page.colours() != 0
    return flags.any(axis=-1) if flags.ndim > len(page.known_axes.replace("S", "")) else flags


def stated_noise(page: Page) -> Array:
    """What a file that was given as the variance holds. A FITS extension's name says how to read it."""
    return next((values for values in (page.variance, page.weights) if values is not None), page.colours())


def read_background(text: str, max_pixels: int | None) -> Array | float:
    """A level, or the map in the file of that name."""
    try:
        return float(text)
    except ValueError:
        if not Path(text).exists():
            raise ValueError(f"--background takes a number or a file, and {text!r} is neither") from None
    return read_whole(Path(text), max_pixels).colours()
