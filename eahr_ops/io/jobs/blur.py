"""The user's `--psf` values, and the PSF that they give for one page."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eahr_ops._types import Array
from eahr_ops._warnings import warn
from eahr_ops._wording import option
from eahr_ops.hooks.registry import registry
from eahr_ops.hooks.shapes import FOUND_PSFS, NamedShape
from eahr_ops.io import psf_files, psf_note
from eahr_ops.io.formats.page import Page
from eahr_ops.io.jobs.grids import Grid, grids_of, laid, on_grid
from eahr_ops.psf import kernels
from eahr_ops.psf.measured import from_measurement
from eahr_ops.psf.noted import Note, NotedPsf, by_channel


def digest(values: Any) -> Any:
    if not isinstance(values, np.ndarray):
        return values
    return [values.shape, hashlib.sha256(values.tobytes()).hexdigest()[:20]]


def _channels(psf: Array, axis: int | None) -> list[Array]:
    return [psf] if axis is None else by_channel(list(np.moveaxis(psf, axis, 0)), Note.of(psf))


def _shape_for(shape: NamedShape, stated: dict[str, float], has_depth: bool) -> Array:
    if "pinhole_size" in stated and "pinhole" not in stated and shape.leaves_open("pinhole"):
        warn(
            f"the file states a pinhole of {stated['pinhole_size']:.3g} µm, but not the scan head's "
            f"magnification, so it is not used; give it in Airy units, as in {shape.kind}:pinhole=1.2"
        )
    return shape.psf(stated, has_depth)


@dataclass(frozen=True, eq=False)
class GivenPsf:
    """One part for all channels, or one for each. `identity` is what a journal knows it by."""

    parts: Sequence[Array | NamedShape | str]
    identity: Any
    versions: Sequence[Sequence[tuple[Array, Page | None]]] = ()  # of each part from a file
    spacing: Sequence[float] | None = None  # the user's, in the unit that the image states

    @classmethod
    def read(
        cls,
        texts: Sequence[str],
        is_measured: bool = False,
        size: int | None = None,
        spacing: Sequence[float] | None = None,
    ) -> "GivenPsf":
        if spacing is not None and not all(map(psf_files.names_file, texts)):
            raise ValueError("--psf-spacing needs a file as --psf")
        if spacing is not None and not (
            len(spacing) <= 3 and all(step and 0 < step < np.inf for step in spacing)
        ):
            raise ValueError("--psf-spacing takes a positive step across the planes, or Y,X, or Z,Y,X")
        if found := [text for text in texts if text in FOUND_PSFS]:
            if len(texts) > 1:
                raise ValueError(f"--psf {found[0]} serves all channels; give it alone")
            if is_measured:
                raise ValueError(f"--psf-measured needs a file as --psf, not {found[0]}")
            return cls(found, found[0])
        parts: list[Array | NamedShape | str] = []
        identities: list[Any] = []
        versions: list[list[tuple[Array, Page | None]]] = []
        for text in texts:
            shape = None if psf_files.names_file(text) else NamedShape.read(text, registry())
            if shape is not None and shape.depends_on_image:
                parts.append(shape)
                identities.append({"kind": shape.kind, "values": shape.values})
                versions.append([])
                continue
            read = psf_files.read_versions(text) if shape is None else [psf_files.Version(shape.psf())]
            (whole, axis, page), *others = read
            channels = _channels(whole, axis)
            try:
                channels = (
                    [from_measurement(channel, size) for channel in channels] if is_measured else channels
                )
                for channel in channels:
                    kernels.as_array(np.atleast_2d(channel))
            except ValueError as error:
                raise ValueError(f"psf {text}: {error}") from None
            parts += channels
            # Only an extension that states its grid can be another version.
            more = [(one.values, one.page) for one in others if not is_measured and grids_of(one.page)]
            versions += [[(channel, page), *more] for channel in channels]
            used = channels[0] if len(channels) == 1 else kernels.stacked(channels)
            identity = digest(used if is_measured else whole)
            if isinstance(whole, NotedPsf):
                identity.append(hashlib.sha256(psf_note.as_text(whole.note).encode()).hexdigest()[:20])
            identities.append(identity)
        return cls(parts, identities[0] if len(texts) == 1 else identities, versions, spacing)

    @classmethod
    def of_page(cls, page: Page) -> "GivenPsf":
        whole, axis, _ = psf_files.version_of(page)
        channels = _channels(whole, axis)
        return cls(channels, None, [[(channel, page)] for channel in channels])

    @property
    def may_be_volume(self) -> bool:
        first = self.parts[0]
        if isinstance(first, NamedShape):
            return "dz" in first.values
        return first == "beads" if isinstance(first, str) else first.ndim == 3

    def for_page(self, page: Page, channel_axis: int | None, voxel: Sequence[float] | None = None) -> Any:
        """As `deblur` takes it: a word, an array, or a list with one for each channel.

        `voxel` is the user's word on the image's steps.
        """
        kept = [axis for axis in range(len(page.pixels.shape)) if axis != channel_axis]
        axes, first = "".join(page.known_axes[axis] for axis in kept), self.parts[0]
        has_depth = len(axes) > 2 and axes[-3] != "T" and page.pixels.shape[kept[-3]] > 1
        if isinstance(first, str):
            return "stars" if first == "beads" and not has_depth else first
        channels = 1 if channel_axis is None else page.pixels.shape[channel_axis]
        parts = self._on_grid_of(page, voxel)
        if len(parts) == 1 and isinstance(first, NamedShape) and len(page.optics) == channels:
            parts *= channels
        if len(parts) not in (1, channels, channels - page.has_alpha):
            is_unnamed = len(axes) > 2 and channel_axis is None
            cure = (
                f"name its axis of channels with {option('channel_axis')}"
                if is_unnamed
                else "give one for each"
            )
            raise ValueError(
                f"{option('psf')} holds {len(parts)} channels, and the image {channels}; "
                f"{cure}, or give one for all"
            )
        steps = {f"d{axis.lower()}": size for axis, size in page.spacing.items() if page.is_calibrated}
        steps["stack_planes"] = page.pixels.shape[kept[-3]] if has_depth else 0
        psfs = []
        for index, part in enumerate(parts):
            optics = page.optics[min(index, len(page.optics) - 1)] if page.optics else {}
            psf = _shape_for(part, steps | optics, has_depth) if isinstance(part, NamedShape) else part
            psfs.append(np.atleast_2d(psf) if len(page.pixels.shape) == 1 else psf)
        if np.ndim(psfs[0]) == 3 and axes.endswith("TYX"):
            raise ValueError("the psf is a volume, but the image is a time series with no z axis")
        return psfs[0] if len(psfs) == 1 else psfs

    def _on_grid_of(self, page: Page, voxel: Sequence[float] | None) -> list[Any]:
        image, told = grids_of(page), None
        if self.spacing is not None:
            unit = image[0].unit if image else "pixels"

            def grids(steps: Sequence[float]) -> list[Grid]:
                return [Grid(dict(zip("XYZ", page.unit * np.flip(steps), strict=False)), unit)]

            told = grids([*self.spacing] * 2 if len(self.spacing) == 1 else self.spacing)
            image = image if voxel is None else grids(voxel)

        def on_image(part: Any, versions: Sequence[tuple[Array, Page | None]]) -> Any:
            used = versions[:1] if told else versions
            choices = [(laid(psf, own, page), told or grids_of(own)) for psf, own in used]
            return on_grid(choices, image) if choices else part

        return [on_image(*pair) for pair in zip(self.parts, self.versions, strict=True)]
