"""From what a file says of a page to the arguments for restoring it."""

import dataclasses
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eahr_ops._types import Array
from eahr_ops._warnings import warn
from eahr_ops.calibration import signals
from eahr_ops.calibration.frames import find_channel_axis
from eahr_ops.calibration.maps import as_map, borne_out
from eahr_ops.io.formats import colour_space
from eahr_ops.io.formats.axes import with_space_last
from eahr_ops.io.formats.page import Page, as_stack
from eahr_ops.io.formats.values import Coder
from eahr_ops.io.jobs import mosaic
from eahr_ops.io.jobs.blur import Blur
from eahr_ops.io.jobs.job import Job, stated_noise
from eahr_ops.pipeline.deblur import make_plan
from eahr_ops.pipeline.options import Recipe
from eahr_ops.pipeline.plan import Plan
from eahr_ops.pipeline.reporting.result import Result


class Arguments(NamedTuple):
    """What the pipeline gets. `options` are those of its `check`."""

    image: Any
    psf: Any
    recipe: Recipe
    options: dict[str, Any]

    def plan(self) -> Plan:
        return make_plan(self.image, self.psf, self.recipe, **self.options)


def as_volume(pages: list[Page], psf: Blur) -> list[Page]:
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


def arguments_for(page: Page, coder: Coder, job: Job, is_split: bool, begun: list[int] | None) -> Arguments:
    """`is_split` restores a mosaic's colours apart. `begun` is the shape of an unfinished job's pieces."""
    image, axis = coder.source, _channel_axis(page, job)
    maps: dict[str, Any] = {"mask": job.mask, "background": job.background, **_variances(page, job)}
    alpha = page.alpha if page.axes and job.alpha is None else job.alpha
    psf = job.psf.for_page(page, axis, job.recipe.spacing)
    is_colour = False if page.is_gray or ("C" in page.axes and "S" not in page.axes) else None
    if colour_space.is_photograph(page) and is_colour is None:
        is_colour = True
    cores = None
    first = psf[0] if isinstance(psf, list) else psf
    is_other = isinstance(psf, str) or first.shape != getattr(job.psf.parts[0], "shape", first.shape)
    if begun and is_other and not job.force:
        # Another release may find or resample a PSF of another size, and would cut other tiles for it.
        cores = tuple(side for at, side in enumerate(begun) if axis is None or at != axis % len(begun))
    if begun and axis is not None:
        is_colour = begun[axis] == 3
        alpha = True if is_colour and page.pixels.shape[axis] == 4 else alpha
    if (job.guide or job.guide_channel is not None) and (is_split or len(page.pixels.shape) == 1):
        raise ValueError("a guide is for a picture or a volume, and this is a signal or a Bayer mosaic")
    if len(page.pixels.shape) == 1:
        if begun is not None:
            raise ValueError("a 1-D signal cannot be written as Zarr; write a .npy or .fits")
        image, psf, maps = signals.as_row(image, psf, maps)
    elif is_split:
        image, axis, alpha, is_colour = mosaic.taken_apart(image[...]), 0, False, False
        whole = {name: as_map(one, name, page.pixels.shape, None) for name, one in maps.items()}
        maps = {name: mosaic.taken_apart(one) for name, one in whole.items() if one is not None}
        psf = psf if isinstance(psf, str) else [mosaic.for_a_part(psf)] * 4
    first = psf[0] if isinstance(psf, list) else psf
    is_volume = psf == "beads" if isinstance(psf, str) else np.ndim(first) == 3
    recipe = _recipe(page, job, is_volume, isinstance(psf, str))
    if is_split and recipe.resolution:
        recipe = dataclasses.replace(recipe, resolution=tuple(width / 2 for width in recipe.resolution))
    options = {
        "channel_axis": "auto" if axis is None and not page.axes and job.channel_axis == "auto" else axis,
        "alpha": alpha,
        "is_colour": is_colour,
        "max_memory": job.max_memory,
        "cores": cores,
        "guide": job.guide and job.guide.pixels,
        "guide_channel": job.guide_channel,
    }
    return Arguments(image, psf, recipe, maps | options)


def as_mosaic(result: Result, page: Page) -> Result:
    """The result of a mosaic's four pictures, on the page's own pixels."""
    result.settings["resolution"] = (2 * np.array(result.settings["resolution"])).tolist()
    result.settings["mosaic"] = page.camera["mosaic"]
    checks = {name: one.moved(mosaic.region_in_whole) for name, one in result.checks.items()}
    return dataclasses.replace(
        result, image=mosaic.put_together(result.image, page.shape), edges=None, checks=checks
    )


def _variances(page: Page, job: Job) -> dict[str, Array | None]:
    """The one that was given, or else the page's own; under its name in `check`."""
    stated, name = (page, "own_variance") if job.variance is None else (job.variance, "variance")
    if stated.weights is not None:
        weights = as_map(stated.weights, "the weight map", page.pixels.shape, None)
        with np.errstate(divide="ignore"):
            return {name: borne_out(1 / weights.clip(0), np.asarray(page.pixels), is_relative=True)}
    if job.variance is not None:
        return {name: stated_noise(stated)}
    return {name: None if page.variance is None else borne_out(page.variance, np.asarray(page.pixels))}


def _channel_axis(page: Page, job: Job) -> int | None:
    axis, shape = page.channel_axis if job.channel_axis == "auto" else job.channel_axis, page.pixels.shape
    if len(shape) == 1:
        return None
    if axis == "auto" and len(shape) > 2 and 1 < len(job.psf.parts) == shape[0] != shape[-1]:
        return 0
    first = job.psf.parts[0]
    return find_channel_axis(tuple(shape), first.shape if isinstance(first, np.ndarray) else (1, 1), axis)


def _recipe(page: Page, job: Job, is_volume: bool, is_found: bool) -> Recipe:
    given = dataclasses.replace(
        job.recipe.given,
        white_level=page.white if page.pixels.dtype.kind in "ui" else None,
        is_srgb=colour_space.says_srgb(page),
        is_photograph=colour_space.is_photograph(page),
        may_be_srgb=job.recipe.given.may_be_srgb and not page.is_linear,
        linear=False if job.speaks_in_light or page.is_cmyk else job.recipe.given.linear,
        stated_gain=page.camera.get("gain"),
        stated_read_noise=page.camera.get("read_noise"),
    )
    # The size of a measured PSF has done its work when the file was read.
    recipe = dataclasses.replace(job.recipe, given=given, psf_size=job.recipe.psf_size if is_found else None)
    voxel = [page.spacing.get(axis, 0) for axis in "ZYX"]
    if recipe.spacing is None and is_volume and "Z" in page.axes and min(voxel) > 0:
        return dataclasses.replace(recipe, spacing=tuple(voxel))
    return recipe


def warn_of_clipping(output: Path, page: Page, coder: Coder, is_counts: bool) -> None:
    """Not for a photograph's sharpened highlights and shadows, which nobody measures."""
    clipped = coder.clipped
    stored, count = np.dtype(page.pixels.dtype), clipped.above + clipped.below
    is_narrowed = coder.dtype.kind == "u" and (stored.kind != "u" or stored.itemsize > coder.dtype.itemsize)
    is_measured = is_counts and "S" not in page.known_axes  # nobody measures light in 8-bit colour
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
