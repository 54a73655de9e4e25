"""From what a file says of a page to the arguments for restoring it."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eahr_ops._warnings import warn
from eahr_ops.calibration import source
from eahr_ops.calibration.frames import find_channel_axis
from eahr_ops.calibration.source import as_map, verified_variance
from eahr_ops.io import files
from eahr_ops.io.formats import colour_space
from eahr_ops.io.formats.axes import with_space_last
from eahr_ops.io.formats.page import Page, as_stack
from eahr_ops.io.formats.values import Coder
from eahr_ops.io.jobs import mosaic
from eahr_ops.io.jobs.blur import GivenPsf
from eahr_ops.io.jobs.maps import stated_variance, values_of
from eahr_ops.pipeline.check import Request, check
from eahr_ops.pipeline.options import Options
from eahr_ops.pipeline.reporting.result import Result


def as_volume(pages: list[Page], psf: GivenPsf) -> list[Page]:
    """If the PSF is a volume, z goes before y and x, and a plain file's pages are one stack."""
    pages = [with_space_last(page, "ZYX") if psf.may_be_volume else page for page in pages]
    stack = as_stack(pages) if psf.may_be_volume and "tiff" in pages[0].native else None
    return pages if stack is None else [stack]


def is_mosaic(page: Page, is_streamed: bool) -> bool:
    """A cube of three planes has been demosaiced, whatever its header still says."""
    shape = page.pixels.shape
    if (
        "mosaic" not in page.camera
        or len(shape) < 2
        or min(shape[-2:]) < 4
        or (shape[:-2], page.axes) == ((3,), "QYX")
    ):
        return False
    if is_streamed:
        warn(
            "the image is a Bayer mosaic, whose colours are mixed in a Zarr output; write a FITS or TIFF file"
        )
    return not is_streamed


def request_for(
    page: Page,
    blur: GivenPsf,
    options: Options,
    maps: Mapping[str, Any],
    *,
    image: Any = None,
    is_split: bool = False,
    begun: list[int] | None = None,
    may_recut: bool = False,
) -> Request:
    """`maps` are those of `check`, and `image` stands in for the page's pixels.

    `is_split` restores a mosaic's colours apart. `begun` is the shape of an unfinished job's pieces.
    """
    image = Coder(page).source if image is None else image
    maps = {name: values_of(name, given, page) for name, given in maps.items() if given is not None}
    axis, guide = channel_axis_of(page, blur, options.channel_axis), maps.pop("guide", None)
    if "variance" not in maps and (own := stated_variance(page, page)) is not None:
        maps["own_variance"] = own if page.variance is None else verified_variance(own, np.asarray(page))
    alpha = page.alpha if page.axes and options.alpha is None else options.alpha
    psf = blur.for_page(page, axis, options.spacing)
    is_colour = False if page.is_gray or ("C" in page.axes and "S" not in page.axes) else None
    if colour_space.is_photograph(page) and is_colour is None:
        is_colour = True
    cores = None
    first = psf[0] if isinstance(psf, list) else psf
    is_other = isinstance(psf, str) or first.shape != getattr(blur.parts[0], "shape", first.shape)
    if begun and is_other and not may_recut:
        # Another release may find or resample a PSF of another size, and would cut other tiles for it.
        cores = tuple(side for at, side in enumerate(begun) if axis is None or at != axis % len(begun))
    if begun and axis is not None:
        is_colour = begun[axis] == 3
        alpha = True if is_colour and page.pixels.shape[axis] == 4 else alpha
    if (guide is not None or options.guide_channel is not None) and (is_split or len(page.pixels.shape) == 1):
        raise ValueError("a guide is for a picture or a volume, and this is a signal or a Bayer mosaic")
    if len(page.pixels.shape) == 1:
        if begun is not None:
            raise ValueError("a 1-D signal cannot be written as Zarr; write a .npy or .fits")
        image, psf, maps = source.as_row(image, psf, maps)
    elif is_split:
        image, axis, alpha, is_colour = mosaic.taken_apart(image[...]), 0, False, False
        maps |= {
            name: mosaic.taken_apart(as_map(values, name, page.shape, None))
            for name, values in maps.items()
            if np.ndim(values)
        }
        psf = psf if isinstance(psf, str) else [mosaic.for_a_part(psf)] * 4
    first = psf[0] if isinstance(psf, list) else psf
    is_volume = psf == "beads" if isinstance(psf, str) else np.ndim(first) == 3
    options = _with_file_metadata(page, options, is_volume, isinstance(psf, str))
    if is_split and options.resolution:
        options = replace(options, resolution=tuple(width / 2 for width in options.resolution))
    is_open = axis is None and not page.axes and options.channel_axis == "auto"
    options = replace(
        options, channel_axis="auto" if is_open else axis, alpha=alpha, is_colour=is_colour, cores=cores
    )
    return check(image, psf, options, guide=guide, **maps)


def as_mosaic(result: Result, page: Page) -> Result:
    """The result of a mosaic's four pictures, on the page's own pixels."""
    result.settings["resolution"] = (2 * np.array(result.settings["resolution"])).tolist()
    result.settings["mosaic"] = page.camera["mosaic"]
    checks = {name: check.moved(mosaic.region_in_whole) for name, check in result.checks.items()}
    return replace(result, image=mosaic.put_together(result.image, page.shape), edges=None, checks=checks)


def channel_axis_of(page: Page, blur: GivenPsf, given: int | str | None) -> int | None:
    axis, shape = page.channel_axis if given == "auto" else given, page.pixels.shape
    if len(shape) == 1:
        return None
    if axis == "auto" and len(shape) > 2 and 1 < len(blur.parts) == shape[0] != shape[-1]:
        return 0
    first = blur.parts[0]
    return find_channel_axis(tuple(shape), first.shape if isinstance(first, np.ndarray) else (1, 1), axis)


def _with_file_metadata(page: Page, options: Options, is_volume: bool, is_found: bool) -> Options:
    voxel = tuple(page.spacing.get(axis, 0) for axis in "ZYX")
    has_voxel = is_volume and "Z" in page.axes and min(voxel) > 0
    return replace(
        options,
        white_level=page.white if page.pixels.dtype.kind in "ui" else None,
        is_srgb=colour_space.says_srgb(page),
        is_photograph=colour_space.is_photograph(page),
        may_be_srgb=options.may_be_srgb and not page.is_linear,
        linear=False if page.is_cmyk else options.linear,
        stated_gain=page.camera.get("gain"),
        stated_read_noise=page.camera.get("read_noise"),
        spacing=options.spacing or (voxel if has_voxel else None),
        psf_size=options.psf_size if is_found else None,  # a measured PSF was cut to it as it was read
    )


def warn_of_clipping(output: Path, page: Page, coder: Coder, is_counts: bool) -> None:
    """Not for a photograph's sharpened highlights and shadows, which nobody measures."""
    if coder.dtype.kind == "f" and files.format_of(output).family != page.family:
        return  # only the input's own format stores floats as scaled integers
    clipped = coder.clipped
    stored, count = np.dtype(page.pixels.dtype), clipped.above + clipped.below
    is_narrowed = coder.dtype.kind == "u" and (stored.kind != "u" or stored.itemsize > coder.dtype.itemsize)
    is_measured = is_counts and "S" not in page.known_axes  # 8-bit colour is not used for photometry
    is_for_the_eye = (coder.dtype.itemsize == 1 and not is_measured) or colour_space.is_photograph(page)
    if is_narrowed and count > 0.02 * clipped.count and clipped.share > 0.002:
        warn(
            f"{count / clipped.count:.0%} of the values lie outside the range of {output}, and are clipped; "
            "--depth does not stretch them, so leave it out and write a TIFF"
        )
    elif is_narrowed and clipped.count and clipped.brightest < 32:
        warn(
            f"{output} is nearly black: the values fill only {clipped.brightest:.0f} "
            "of its levels; --depth does not stretch them, so leave it out and write a TIFF"
        )
    elif clipped.share > (0 if is_counts and clipped.above else 0.1) and not is_for_the_eye:
        warn(
            f"{count:,} sharpened values do not fit the type of {output}. They are clipped, which changes "
            "their flux; keep them with --depth float32, in a TIFF or FITS file"
        )
