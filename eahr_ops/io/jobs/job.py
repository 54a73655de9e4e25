"""How to restore files."""

from concurrent.futures import Executor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eahr_ops._types import Array
from eahr_ops.io import files
from eahr_ops.io.formats.page import Page, as_stack
from eahr_ops.io.formats.values import check_depth
from eahr_ops.io.jobs.blur import Blur, digest
from eahr_ops.io.jobs.journal import stamp
from eahr_ops.io.settings import Record
from eahr_ops.pipeline.checks import Checks, failed
from eahr_ops.pipeline.options import Recipe
from eahr_ops.pipeline.tiles import as_bytes


def read_whole(path: Path, max_pixels: int | None, may_stream: bool = False) -> Page:
    """A file that goes with the image, pixel by pixel. Its plain pages are one stack."""
    pages = files.read(path, max_pixels, may_stream=may_stream)
    return as_stack(pages) or pages[0]


class GuideFile(NamedTuple):
    """`pixels` have their samples last, and stay on disk if they can. `identity` is for a journal."""

    pixels: Any
    identity: str

    @classmethod
    def read(cls, path: Path, max_pixels: int | None) -> "GuideFile":
        return cls(cls.pixels_of(read_whole(path, max_pixels, may_stream=True)), stamp(path))

    @staticmethod
    def pixels_of(page: Page) -> Any:
        return (
            page.colours() if "S" in page.known_axes and isinstance(page.pixels, np.ndarray) else page.pixels
        )


@dataclass(frozen=True, eq=False)
class Job:
    psf: Blur
    recipe: Recipe
    mask: Array | None = None
    variance: Page | None = None
    background: Array | None = None  # a map
    guide: GuideFile | None = None
    guide_channel: int | None = None
    channel_axis: int | str | None = "auto"
    depth: str | None = None
    max_memory: str | None = None
    max_pixels: int | None = None
    force: bool = False
    is_strict: bool = False  # a result that fails a check is not written
    workers: int | None = None
    cluster: tuple[Executor, int] | None = None
    stacks: dict[Path, list[Path]] = field(default_factory=dict)  # numbered files, by the first of each
    record: Record | None = None
    alpha: bool | None = None
    keeps_units: bool = False  # as Python does, even in linear light

    def __post_init__(self) -> None:
        """Refuse once what would fail for every file."""
        as_bytes(self.max_memory)
        check_depth(self.depth)

    def fingerprint(self) -> dict[str, Any]:
        """Everything that changes the result."""
        recipe, given = self.recipe, self.recipe.given
        named = {kind: choice.name for kind, choice in recipe.named.items()}
        # Left out unless set, as in the journals of releases without these options.
        later = {
            "no_linear": given.linear is False or None,
            "no_defects": not given.defects or None,
            "psf_region": recipe.psf_region,
            "psf_spacing": self.psf.spacing,
            "grain": recipe.grain,
            "resolution": recipe.resolution,
            "variance": self.variance and digest(stated_noise(self.variance)),
            "background_map": digest(self.background),
            "guide": self.guide and self.guide.identity,
            "guide_channel": self.guide_channel,
            "stack": bool(self.stacks) or None,
            "no_guide_detail": not recipe.guide_detail or None,
            **{kind: named.get(kind) for kind in ("noise_estimator", "defect_finder")},
            **given.camera,
        }
        if given.camera and recipe.preset.name.partition(":")[0] == "eahr":  # as version 1 has it
            recipe = recipe.with_preset("counts")
        return {
            **recipe.describe(),
            **{name: getattr(given, name) for name in ("sigma", "boundary", "data_range")},
            **{name: getattr(self, name) for name in ("channel_axis", "depth", "max_memory")},
            "psf": self.psf.identity,
            "psf_size": recipe.psf_size,
            "psf_estimator": named.get("psf_estimator"),
            "mask": digest(self.mask),
            "linear": bool(given.linear),
            **{name: value for name, value in later.items() if value is not None},
        }

    def stamp_of(self, source: Path) -> str:
        return stamp(*self.stacks.get(source, [source]))

    def accepts(self, checks: Checks) -> bool:
        return not (self.is_strict and failed(checks))

    @property
    def speaks_in_light(self) -> bool:
        """With --linear, the user's --sigma, --bounds and --data-range are linear values."""
        given = self.recipe.given
        numbers = (given.sigma, given.data_range, self.recipe.describe()["bounds"])
        return bool(given.linear and not self.keeps_units) and (
            given.is_nominal or any(one is not None for one in numbers)
        )


def read_mask(path: Path, max_pixels: int | None) -> Array:
    return flags_of(files.read(path, max_pixels)[0])


def flags_of(page: Page) -> Array:
    flags = page.colours() != 0
    return flags.any(axis=-1) if flags.ndim > len(page.known_axes.replace("S", "")) else flags


def stated_noise(page: Page) -> Array:
    """What a file that was given as the variance holds. A FITS extension's name says how to read it."""
    return next((one for one in (page.variance, page.weights) if one is not None), page.colours())


def read_background(text: str, max_pixels: int | None) -> Array | float:
    """A level, or the map in the file of that name."""
    try:
        return float(text)
    except ValueError:
        if not Path(text).exists():
            raise ValueError(f"--background takes a number or a file, and {text!r} is neither") from None
    return read_whole(Path(text), max_pixels).colours()
