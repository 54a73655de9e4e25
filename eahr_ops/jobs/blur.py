"""The user's `--psf` values, and the PSF that they give for one page."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eahr_ops._types import Array
from eahr_ops._warnings import warn
from eahr_ops.disk import psf_files
from eahr_ops.formats.page import Page
from eahr_ops.hooks.shapes import FOUND_PSFS, NamedShape
from eahr_ops.optics import kernels
from eahr_ops.optics.found import FoundPsf
from eahr_ops.optics.measured import from_measurement
from eahr_ops.pipeline.plugins import registry


def digest(values: Any) -> Any:
    if not isinstance(values, np.ndarray):
        return values
    return [values.shape, hashlib.sha256(values.tobytes()).hexdigest()[:20]]


@dataclass(frozen=True, eq=False)
class Blur:
    """One part for all channels, or one for each. `identity` is what a journal knows it by."""

    parts: Sequence[Array | NamedShape | str]
    identity: Any
    spacings: Sequence[dict[str, float]] = ()  # as its files state them

    @classmethod
    def read(cls, texts: Sequence[str], is_measured: bool = False, size: int | None = None) -> "Blur":
        if found := [text for text in texts if text in FOUND_PSFS]:
            if len(texts) > 1:
                raise ValueError(f"--psf {found[0]} serves all channels; give it alone")
            if is_measured:
                raise ValueError(f"--psf-measured needs a file as --psf, not {found[0]}")
            return cls(found, found[0])
        parts: list[Array | NamedShape | str] = []
        identities: list[Any] = []
        spacings = []
        for text in texts:
            shape = None if psf_files.names_file(text) else NamedShape.read(text, registry())
            if shape is not None and shape.depends_on_image:
                parts.append(shape)
                identities.append({"kind": shape.kind, "values": shape.values})
                continue
            whole, axis, spacing = psf_files.read_channels(text) if shape is None else (shape.psf(), None, {})
            spacings.append(spacing)
            channels = [whole] if axis is None else list(np.moveaxis(whole, axis, 0))
            try:
                channels = [from_measurement(one, size) for one in channels] if is_measured else channels
                for one in channels:
                    kernels.as_array(np.atleast_2d(one))
            except ValueError as error:
                raise ValueError(f"psf {text}: {error}") from None
            parts += channels
            used = channels[0] if len(channels) == 1 else kernels.stacked(channels)
            identity = digest(used if is_measured else whole)
            identities.append(
                [*identity, {"linear": used.linear}] if isinstance(used, FoundPsf) else identity
            )
        return cls(parts, identities[0] if len(texts) == 1 else identities, spacings)

    @property
    def may_be_volume(self) -> bool:
        first = self.parts[0]
        if isinstance(first, NamedShape):
            return "dz" in first.values
        return first == "beads" if isinstance(first, str) else first.ndim == 3

    def for_page(self, page: Page, channel_axis: int | None) -> Any:
        """As `deblur` takes it: a word, an array, or a list with one for each channel."""
        axes = "".join(letter for axis, letter in enumerate(page.known_axes) if axis != channel_axis)
        first, has_depth = self.parts[0], len(axes) > 2 and axes[-3] != "T"
        if isinstance(first, str):
            return "stars" if first == "beads" and not has_depth else first
        channels = 1 if channel_axis is None else page.pixels.shape[channel_axis]
        parts = list(self.parts)
        if len(parts) == 1 and isinstance(first, NamedShape) and len(page.optics) == channels:
            parts *= channels
        if len(parts) not in (1, channels, channels - page.has_alpha):
            is_unnamed = len(axes) > 2 and channel_axis is None
            cure = "name its axis of channels with --channel-axis" if is_unnamed else "give one for each"
            raise ValueError(
                f"--psf holds {len(parts)} channels, and the image {channels}; {cure}, or give one for all"
            )
        self._compare_pixel_sizes(page)
        voxel = {f"d{axis.lower()}": size for axis, size in page.spacing.items() if page.is_calibrated}
        psfs = []
        for index, part in enumerate(parts):
            optics = page.optics[min(index, len(page.optics) - 1)] if page.optics else {}
            psf = part.psf(voxel | optics, has_depth) if isinstance(part, NamedShape) else part
            psfs.append(np.atleast_2d(psf) if len(page.pixels.shape) == 1 else psf)
        if np.ndim(psfs[0]) == 3 and axes.endswith("TYX"):
            raise ValueError("the psf is a volume, but the image is a time series with no z axis")
        return psfs[0] if len(psfs) == 1 else psfs

    def _compare_pixel_sizes(self, page: Page) -> None:
        for spacing in self.spacings if page.is_calibrated else ():
            for axis in "XYZ":
                is_stated = axis in spacing and axis in page.spacing
                if is_stated and abs(spacing[axis] / page.spacing[axis] - 1) > 0.05:
                    return warn(
                        f"the psf's pixels are {spacing[axis]:.3g} µm along {axis.lower()}, and the image's "
                        f"{page.spacing[axis]:.3g} µm, so it has the wrong width; sample it as the image is"
                    )
