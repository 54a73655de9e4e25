"""Between a file's stored values and the floats that are restored."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from PIL import Image, ImageCms
from scipy import ndimage

from eahr_ops._compute import colour, windows
from eahr_ops._types import Array
from eahr_ops._wording import option
from eahr_ops.io.formats.page import Page

DEPTHS = {"8": np.uint8, "16": np.uint16, "float32": np.float32, "float64": np.float64}


def check_depth(depth: str | None) -> None:
    if depth is not None and depth not in DEPTHS:
        raise ValueError(f"{option('depth')} must be one of {', '.join(DEPTHS)}; got {depth!r}")


@dataclass(frozen=True)
class _Linear:
    """A page's pixels in linear light, on the same range, converted as they are sliced."""

    page: Page
    dtype = np.dtype(np.float32)
    oindex = None  # marks an array that is sliced and never loaded whole

    @property
    def shape(self) -> tuple[int, ...]:
        return self.page.pixels.shape

    def __getitem__(self, index: Any) -> Array:
        return colour.to_linear(np.asarray(self.page.pixels[index], np.float32), self.page.white)


@dataclass
class Clipping:
    """What an integer type could not hold."""

    above: int = 0  # values
    below: int = 0
    share: float = 0.0  # the most that one value lost, of the type's range
    count: int = 0  # of all values
    brightest: float = 0.0

    def add(self, values: Array, low: float, high: float) -> None:
        self.above += int(np.count_nonzero(values > high + 0.5))
        self.below += int(np.count_nonzero(values < low - 0.5))
        self.count += values.size
        self.brightest = max(self.brightest, float(values.max()))
        beyond = max(float(values.max()) - high, low - float(values.min()))
        self.share = max(self.share, beyond / (high - low))


class Coder:
    """Gives one page's values to restore, and stores the results: rounded and saturated, never stretched."""

    def __init__(self, page: Page, depth: str | None = None, linear: bool = False) -> None:
        check_depth(depth)
        self._page, self._linear = page, linear
        stored = np.dtype(page.pixels.dtype).newbyteorder("=")
        self.dtype: Any = stored if depth is None else np.dtype(DEPTHS[depth])
        self._bits = page.bits if depth is None else None
        self._is_converted = depth is not None
        # Rounding would turn a halftone's tones into black and white.
        self._dithers = self._bits == 1 and page.axes == "YX" and np.mean(np.diff(page.pixels) != 0) > 0.12
        self.gain = 1.0
        self._needs_curve = page.is_linear and depth == "8"  # linear bytes have too few levels in the shadows
        self.clipped = Clipping()
        if depth is not None and self.dtype.kind == "u":
            is_counts = stored.kind == "i" or (stored.kind == "f" and _peak(page.pixels) > 2)
            self.gain = 1.0 if is_counts else np.iinfo(self.dtype).max / page.white

    @property
    def source(self) -> Any:
        if self._dithers:  # a halftone's dots would pass for hot pixels
            return ndimage.gaussian_filter(self._page.pixels.astype(np.float32), 1)
        return _Linear(self._page) if self._linear else self._page.pixels

    def encode(self, values: Array) -> Array:
        if self._dithers:
            tones = Image.fromarray(np.rint(values).clip(0, 255).astype(np.uint8))
            return np.asarray(tones.convert("1").convert("L"))
        if self._linear or self._needs_curve:
            values = colour.from_linear(values, self._page.white)
        if self.dtype.kind == "b":
            return values > 0.5
        if self.dtype.kind == "f":
            if not self._is_converted and self._page.limits is not None:
                self.clipped.add(values, *self._page.limits)
            return np.clip(values, np.finfo(self.dtype).min, np.finfo(self.dtype).max).astype(self.dtype)
        low, high = np.iinfo(self.dtype).min, np.iinfo(self.dtype).max
        if self._bits is not None and self._bits < 8:
            step = 255 / (2**self._bits - 1)
            values = np.rint(values / step) * step
        elif self._bits is not None:
            high = 2**self._bits - 1
        values = values.astype(np.float64 if self.dtype.itemsize > 2 else values.dtype) * float(self.gain)
        self.clipped.add(values, low, high)
        # The largest 64-bit integers round up in float64, and would then wrap.
        return np.clip(np.rint(values), low, high if high < 2**53 else np.nextafter(float(high), 0)).astype(
            self.dtype
        )

    def page(self, pixels: Any) -> Page:
        """The page around the encoded `pixels`."""
        page = self._page
        if page.is_premultiplied and isinstance(pixels, np.ndarray) and pixels.dtype.kind == "u":
            pixels = np.minimum(pixels, pixels.take([-1], page.axes.index("S")))
        if self._needs_curve:
            profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
            page = replace(page, is_linear=False, icc=page.icc and profile)
        native = {**page.native, "is_converted": self._is_converted}
        return replace(page, pixels=pixels, bits=self._bits, native=native, provenance=None)


def _peak(pixels: Any) -> float:
    middle = windows.middle(pixels.shape, [2048] * len(pixels.shape))
    return float(np.nanquantile(np.asarray(pixels[middle], float), 0.999))
