"""How to restore files."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from eahr_ops.io.formats.page import Page
from eahr_ops.io.formats.values import check_depth
from eahr_ops.io.jobs.blur import GivenPsf, digest
from eahr_ops.io.jobs.journal import stamp
from eahr_ops.io.jobs.maps import values_of
from eahr_ops.io.settings import Record
from eahr_ops.pipeline.checks import Checks, failed
from eahr_ops.pipeline.options import Options


@dataclass(frozen=True, eq=False)
class Job:
    psf: GivenPsf
    options: Options
    maps: dict[str, Page]  # the mask and its like
    guide_stamp: str | None = None
    depth: str | None = None
    max_pixels: int | None = None
    force: bool = False
    is_strict: bool = False  # a result that fails a check is not written
    workers: int | None = None
    cluster: tuple[Executor, int] | None = None
    stacks: dict[Path, list[Path]] = field(default_factory=dict)  # files that give one output, by the first
    record: Record | None = None
    frames: slice | None = None  # of a series
    frame_psfs: Sequence[GivenPsf] = ()  # each --psf alone, which may be one frame's in a merge

    def __post_init__(self) -> None:
        """Refuse once what would fail for every file."""
        check_depth(self.depth)

    def fingerprint(self) -> dict[str, Any]:
        """Everything that changes the result."""
        options = self.options
        maps = {name: values_of(name, page) for name, page in self.maps.items() if name != "guide"}
        named = {kind: choice.name for kind, choice in options.named.items()}
        mask = self.maps.get("mask")
        first_mask = mask and mask.native.get("first")  # journals of version 1 know a mask by its first page
        # Left out unless set, as in the journals of releases without these options.
        later = {
            "no_linear": options.linear is False or None,
            "no_defects": not options.defects or None,
            "psf_region": options.psf_region,
            "psf_spacing": self.psf.spacing,
            "grain": options.grain,
            "resolution": options.resolution,
            "variance": digest(maps.get("variance")),
            "background_map": digest(maps.get("background")),
            "mask_pages": first_mask and digest(maps["mask"] != 0),
            "guide": self.guide_stamp,
            "guide_channel": options.guide_channel,
            "stack": bool(self.stacks) or None,
            "merge": options.merge or None,
            "frames": self.frames and str(self.frames),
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
            "mask": mask and digest(values_of("mask", first_mask or mask) != 0),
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
