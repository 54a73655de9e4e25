"""Merge: several frames of one scene become one, on the first one's grid."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from eahr_ops._compute import colour, filters, threads
from eahr_ops._compute.fft import LinearFilters
from eahr_ops._compute.windows import middle
from eahr_ops._types import Array
from eahr_ops._warnings import collected_warnings, warn_of_picture
from eahr_ops.calibration.blind.regions import part_of
from eahr_ops.calibration.burst.alignment import Aligner, Placement
from eahr_ops.calibration.burst.coaddition import Coaddition, Shot, rms_slope
from eahr_ops.calibration.frames import Frame
from eahr_ops.calibration.noise.white import in_stop_band
from eahr_ops.calibration.source import result_type
from eahr_ops.hooks.preset import Decision
from eahr_ops.operators import Gradient
from eahr_ops.pipeline.check import MergedFrame, Request
from eahr_ops.pipeline.find_psf import find_psf
from eahr_ops.pipeline.measure import measure
from eahr_ops.pipeline.reporting.places import frames_in_words
from eahr_ops.pipeline.split import split
from eahr_ops.psf import kernels

_LEAST_MATCH = 0.5  # the correlation of a frame's detail with the first one's


def merge(count: int, request_of: Callable[[int], Request]) -> Request:
    """`request_of` gives each frame by its number, as often as it is asked."""
    if count < 2:
        raise ValueError(
            "merging needs two or more frames: a list, several files, or a series along the first axis"
        )
    first, parts = _with_psf(split(request_of(0)))
    if len({part.position for part in parts}) > 1 or min(parts[0].shape) < 16:
        raise ValueError(
            "each frame to merge must be one picture, or a volume with a volume's psf, "
            "of 16 or more pixels a side"
        )
    first, calibrations = measure(first, parts)
    white, shape = next(iter(calibrations.values())).white_level, parts[0].shape
    settled = {
        "alpha": first.options.alpha,
        "is_colour": first.options.is_colour,
        "linear": white is not None,
    }

    def read(number: int) -> Array:
        source = request_of(number).source
        if (own := (source.image.shape, source.image.dtype)) != (
            first.source.image.shape,
            first.source.image.dtype,
        ):
            raise ValueError(
                f"frame {number} differs from the first in size or type: it has {own[0]} of {own[1]}"
            )
        planes = [
            np.where(known, values, np.nan)
            for values, known in (source.planes(part, part.middle(shape)) for part in calibrations)
        ]
        return colour.to_linear(np.concatenate(planes, dtype=np.float32), white)

    def measured(number: int) -> tuple[Shot, Array]:
        planes = read(number)
        own = _with_psf(request_of(number).with_options(**settled))[1] if number else parts
        psf = kernels.stacked([kernel for part in own if part.psf is not None for kernel in part.psf])
        return _measured(partial(read, number), planes, psf)

    reference, picture = measured(0)
    region = (*(slice(0, size) for size in shape[:-2]), *part_of(parts[0], first.options.psf_region))
    aligner = Aligner(picture, region)

    def located(number: int) -> Shot:
        shot, picture = measured(number)
        return shot._replace(placement=aligner.locate(picture))

    shots = [reference, *threads.each(located, range(1, count))]
    used = [number for number, shot in enumerate(shots) if shot.placement.match > _LEAST_MATCH]
    if strangers := [(number,) for number in range(count) if number not in used]:
        warn_of_picture(f"left out of the merge, for not matching the first: {frames_in_words(strangers)}")
    coaddition = Coaddition([shots[number] for number in used], shape)
    is_one_psf = all(np.array_equal(shot.psf, reference.psf) for shot in coaddition.shots)
    if first.options.is_psf_estimated and first.is_psf_found and not (is_one_psf or first.points):
        coaddition.refit_psfs()
    planes, psf = coaddition.merged(is_one_psf)
    psf = psf.astype(np.float64)
    merged = _with_pixels(
        first, list(calibrations), planes if white is None else colour.from_linear(planes, white)
    )
    if not is_one_psf:
        is_listed = first.channel_axis is not None
        merged = replace(
            merged, psf=psf if is_listed else psf[0], is_psf_listed=is_listed, fields=(), psf_name=None
        )
    kept = dict(zip(used, coaddition.shots, strict=True))
    total = sum(shot.weight for shot in kept.values())
    frames = [
        _listed(kept.get(number, shot), total if number in kept else math.inf, shape)
        for number, shot in enumerate(shots)
    ]
    merged = _as_quieter(
        merged, sum(shots[number].weight for number in used) / reference.weight
    ).with_options(**settled, white_level=white, boundary="unknown")
    return replace(merged, merged=frames).decided(
        merge=Decision(len(used), f"of {count} frames match the first")
    )


def _with_psf(request: Request) -> tuple[Request, list[Frame]]:
    """A PSF that is found is one for the whole frame, as under periodic borders. Doubts about it can wait."""
    if not isinstance(request.psf, str):
        return find_psf(request)
    with collected_warnings():
        return find_psf(request.with_options(boundary="periodic"))


def _measured(read: Callable[[], Array], planes: Array, psf: Array) -> tuple[Shot, Array]:
    """A frame's noise, and its gray under a Wiener filter, since a blur would mislead the alignment."""
    gray, kernel = filters.fill(planes.mean(axis=0), np.isfinite(planes.sum(axis=0))), psf.mean(axis=0)
    part = gray[middle(gray.shape, np.maximum(kernel.shape, 256))]
    slope = rms_slope(gray[None]) + 1e-20
    sigma = max(in_stop_band(part, kernel), 0.02 * slope)
    linear_filters, damping = LinearFilters(kernel, gray.shape, "symmetric"), (sigma / slope / 2) ** 2 + 0.01
    restored = linear_filters.wiener(gray, 4 * damping * Gradient(linear_filters.grid).gram_spectrum())
    return Shot(read, psf, sigma, damping, Placement(np.eye(gray.ndim + 1))), restored


def _with_pixels(first: Request, parts: list[Frame], planes: Array) -> Request:
    """An alpha channel stays the first frame's."""
    image = np.array(first.source.image[...], result_type(np.dtype(first.source.image.dtype)))
    for part, own in zip(parts, np.split(planes, len(parts)), strict=True):
        image[part.region] = part.from_planes(own)
    return replace(first, source=replace(first.source, image=image, mask=None, variance=None))


def _as_quieter(request: Request, count: float) -> Request:
    """What was said of one frame's noise, for the mean of so many."""
    powers = {"sigma": -0.5, "gain": 1, "stated_gain": 1, "read_noise": 0.5, "stated_read_noise": 0.5}
    said = {name: getattr(request.options, name) for name in powers}
    return request.with_options(
        **{name: value and value * count ** powers[name] for name, value in said.items()}
    )


def _listed(shot: Shot, total: float, shape: tuple[int, ...]) -> MergedFrame:
    placement, centre = shot.placement, (np.array(shape) - 1) / 2
    shift = tuple((placement.moved(centre) - centre).tolist())
    return MergedFrame(
        shift,
        shot.weight / total,
        shot.psf.mean(axis=0),
        placement.gain,
        None if placement.is_shift else placement.matrix,
    )
