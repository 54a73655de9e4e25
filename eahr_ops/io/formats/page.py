"""One picture of a file, with everything that has to reach the output."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from eahr_ops._types import Array
from eahr_ops._wording import either

PROVENANCE = "eahr-ops"  # the name under which formats keep `Page.provenance`
MAX_PIXELS = 500_000_000  # past the largest cameras; what is held in memory
MAX_STREAMED_PIXELS = 200_000_000_000
_PER_PIXEL = ("pixels", "variance", "weights")


@dataclass(frozen=True, eq=False, repr=False)
class Page:
    """One picture of a file, upright and with 0 as black, and its metadata. Give all but `axes` by name.

    NumPy takes it for its pixels, and it can be sliced like them.

    Attributes
    ----------
    pixels
        An array of real numbers.
    axes
        A letter for each axis: X, Y, Z, T, C for separate channels, S for a pixel's colours, and Q for
        unknown. Empty if the file does not say.
    alpha
        Whether the last sample is alpha.
    is_premultiplied, is_cmyk, is_gray
        Whether the colours are multiplied by alpha; whether they are inks; whether they are no colours.
    is_jpeg
        Whether it was compressed as JPEG, and so is taken for a photograph.
    is_linear
        Whether it is a photograph in linear light, which has to get the sRGB curve to fit 8 bits.
    limits
        The least and the most that the file's own integers can hold, if they were scaled to floats.
    bits
        The depth, if it is not that of the type. Depths below 8 are held as uint8 from 0 to 255.
    spacing, is_calibrated
        The pixel size in micrometres, by axis letter. If it is not calibrated, only the ratios hold.
    unit
        The length in which the file states those sizes, in micrometres.
    directions
        Where each axis points, by its letter, if the file says: a sign and a name, such as "+up" or "-right".
        A PSF or a map that names the same directions is turned to lie as the picture does.
    affine
        For a patient's scan, a 4 × 4 matrix. Its columns are the unit vectors of X, Y and Z, and the first
        pixel's place in millimetres, towards the right, the front and the top.
    interval, position
        The time between frames in seconds; and where a single slice lies along z, in micrometres.
    channel_names
        One for each channel, or none.
    camera
        What is known of `gain` (electrons a count), `read_noise` (electrons) and a Bayer `mosaic`.
    variance, weights
        Maps in the shape of `pixels`: each one's variance; and its inverse, on any scale.
    optics
        For each channel, what is known of `na`, `index`, `magnification`, `wavelength` and `excitation`
        (micrometres), `pinhole` (Airy units) and `pinhole_size` (micrometres, in the scan head).
    objective
        The lens's name.
    provenance
        The release and the settings with which it was restored, as one line of ASCII.
    icc, exif, xmp, dpi
        The colour profile, the tags as bytes, and the resolution across and down.
    lost, own
        Names, for a warning, of what the file holds that no output keeps, and that only its own format does.
    family, order
        The family of its format, and where each axis lay in the file. Reading sets both.
    native
        For the writer of the same format.
    """

    pixels: Any
    axes: str = ""
    alpha: bool = False
    is_premultiplied: bool = False
    is_cmyk: bool = False
    is_jpeg: bool = False
    bits: int | None = None
    icc: bytes | None = None
    exif: bytes | None = None
    xmp: bytes | None = None
    dpi: tuple[float, float] | None = None
    spacing: dict[str, float] = field(default_factory=dict)
    is_calibrated: bool = True
    is_gray: bool = False
    optics: Sequence[dict[str, float]] = ()
    camera: dict[str, Any] = field(default_factory=dict)
    lost: tuple[str, ...] = ()
    own: tuple[str, ...] = ()
    family: str = ""
    order: tuple[int, ...] = ()
    native: dict[str, Any] = field(default_factory=dict)
    variance: Array | None = None
    weights: Array | None = None
    is_linear: bool = False
    limits: tuple[float, float] | None = None
    interval: float | None = None
    position: float | None = None
    channel_names: tuple[str, ...] = ()
    objective: str = ""
    provenance: str | None = None
    unit: float = 1.0
    directions: dict[str, str] = field(default_factory=dict)
    affine: Array | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.pixels.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.pixels.dtype)

    def __getitem__(self, index: Any) -> Any:
        return self.pixels[index]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.pixels[...], dtype, copy=copy)

    def __repr__(self) -> str:
        """Without the tags, which are long and may be personal."""
        stated = ("axes", "spacing", "interval", "channel_names", "objective", "optics", "camera")
        facts = "".join(f", {name}={value!r}" for name in stated if (value := getattr(self, name)))
        return f"Page({self.dtype.name} {self.shape}{facts})"

    @property
    def channel_axis(self) -> int | str | None:
        if not self.axes:
            return "auto"
        return next((self.axes.index(letter) for letter in "SC" if letter in self.axes), None)

    @property
    def known_axes(self) -> str:
        """`axes`, or the plain reading of a bare array."""
        shape = self.pixels.shape
        is_colour = len(shape) == 3 and shape[-1] in (3, 4)
        return self.axes or ("YXS" if is_colour else "Q" * (len(shape) - 2) + "YX"[-len(shape) :])

    @property
    def has_alpha(self) -> bool:
        return self.alpha if self.axes else self.known_axes == "YXS" and self.pixels.shape[-1] == 4

    @property
    def sides(self) -> list[int]:
        """The shape without a pixel's samples."""
        return [size for size, axis in zip(self.shape, self.known_axes, strict=True) if axis != "S"]

    @property
    def white(self) -> float:
        """The value of full brightness."""
        dtype = np.dtype(self.pixels.dtype)
        if self.bits is not None and self.bits > 8:
            return 2.0**self.bits - 1
        return float(np.iinfo(dtype).max) if dtype.kind in "iu" else 1.0

    def colours(self) -> Array:
        """The pixels as floats, with their samples last and without alpha."""
        values = np.array(self.pixels[...], np.float64)
        if "S" not in self.known_axes:
            return values
        values = np.moveaxis(values, self.known_axes.index("S"), -1)[..., : -1 if self.has_alpha else None]
        return values[..., 0] if values.shape[-1] == 1 else values


def are_alike(pages: Sequence[Page]) -> bool:
    return len({(page.shape, page.dtype.name, page.known_axes, page.has_alpha) for page in pages}) == 1


def joined(pages: Sequence[Page], axis: str) -> Page:
    """Pages that are alike, along a new first axis, with the metadata of the first."""
    stacked: dict[str, Any] = {
        name: None
        if any(getattr(page, name) is None for page in pages)
        else np.stack([getattr(page, name)[...] for page in pages])
        for name in _PER_PIXEL
    }
    first = pages[0]
    return replace(first, axes=axis + first.known_axes, alpha=first.has_alpha, order=(), **stacked)


def with_arrays(page: Page, change: Callable[[Any], Any]) -> Page:
    """With the same change to the pixels and to their maps."""
    return replace(
        page, **{name: change(values) for name in _PER_PIXEL if (values := getattr(page, name)) is not None}
    )


def without_header(page: Page) -> Page:
    """For pixels or steps that the file's own header no longer describes."""
    return replace(page, order=(), family="", limits=None, native={})


def frame_of(page: Page, index: int | slice) -> Page:
    """One or some of the pictures along the first axis. Only those are read."""
    axes = page.axes[isinstance(index, int) :]
    return replace(
        without_header(with_arrays(page, lambda values: values[index])),
        axes=axes,
        spacing={axis: step for axis, step in page.spacing.items() if axis in axes},
        interval=page.interval if "T" in axes else None,
        affine=None,
    )


def as_stack(pages: Sequence[Page]) -> Page | None:
    """Several gray pages of one shape and type, as a volume."""
    return joined(pages, "Z") if len(pages) > 1 and pages[0].axes == "YX" and are_alike(pages) else None


def check_size(shape: Sequence[int], limit: int | None, *, streamed: bool = False) -> None:
    limit = limit or (MAX_STREAMED_PIXELS if streamed else MAX_PIXELS)
    if (pixels := math.prod(map(int, shape))) > limit:
        raise ValueError(
            f"it declares {pixels:,} pixels, past the limit of {limit:,}; "
            + either("raise --max-pixels", "read it with a higher max_pixels")
        )
