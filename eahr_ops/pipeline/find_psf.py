"""Find the PSF, if a word stands in its place: from the picture's own points, or by an estimator."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import chain

import numpy as np

from eahr_ops._compute.windows import shape_of
from eahr_ops._types import Array, Shape
from eahr_ops._warnings import collected_warnings, warn, warn_of_picture
from eahr_ops._wording import either, option
from eahr_ops.calibration import gamma
from eahr_ops.calibration.blind.regions import Region, best_regions, part_of
from eahr_ops.calibration.blind.search import SearchResult, search
from eahr_ops.calibration.blind.series import differing
from eahr_ops.calibration.blind.shapes import WIDEST
from eahr_ops.calibration.blind.sharpness import sharpness
from eahr_ops.calibration.blind.soft import softness
from eahr_ops.calibration.blind.stars import from_own_points, of_star_field
from eahr_ops.calibration.blind.trail import lamp_trail, trail_length
from eahr_ops.calibration.blind.varying import varying
from eahr_ops.calibration.frames import Frame
from eahr_ops.hooks.preset import Decision
from eahr_ops.hooks.registry import registry
from eahr_ops.pipeline.check import Request
from eahr_ops.pipeline.reporting.places import frames_in_words
from eahr_ops.psf import kernels
from eahr_ops.psf.noted import Note

_TRAIL = 10  # times the radius of the PSF; a lamp under that PSF is a few times as long
_VERDICTS = {
    "sharp": "found no blur: the image looks sharp",
    "blurred": "found no blur that fits: the image is blurred, but no one psf explains it",
    "unclear": "found no blur that fits, though the image may be blurred, in part or whole",
    "subject": "found no blur of the whole: the subject looks sharp, and its background does not",
}


def find_psf(request: Request, is_series: bool = True) -> tuple[Request, list[Frame]]:
    """The request with an array as its PSF, and its frames, each with its own."""
    if not isinstance(word := request.psf, str):
        return _with_frames(request)
    request = replace(request, is_psf_found=True)
    if word == "auto":
        return _with_frames(estimated(request, is_series))
    return _with_frames(_soft(request) if word == "soft" else _from_points(request))


def _with_frames(request: Request) -> tuple[Request, list[Frame]]:
    frames = request.frames(np.asarray(request.psf))
    if other := next(
        (field.frame for field in request.fields if field.frame not in (None, frames[0].shape)), None
    ):
        warn(
            f"the psf varies over a picture of shape {other}, and this one has {frames[0].shape}, so its "
            "middle serves for all; find it on this picture"
        )
        request = replace(request, fields=())
    frames = [frame.with_fields(request.fields) for frame in frames]
    request = _for_frames(request, frames)
    dimensions, spacing = len(frames[0].shape), request.options.spacing
    if spacing is not None and len(spacing) != dimensions:
        raise ValueError(f"spacing must hold {dimensions} distances, one for each axis of the psf")
    if (resolution := request.options.resolution) is not None:
        if len(resolution) not in (1, dimensions):
            raise ValueError(f"resolution must be one width, or {dimensions}: one for each axis of the psf")
        if max(resolution) > (most := max(*np.shape(request.psf)[-dimensions:], 9)):
            raise ValueError(f"resolution is in pixels, and must be at most the psf's whole size, {most}")
    for at, frame in enumerate(frames):
        if frame.psf is not None and (own := request.own_psfs.get(frame.position)) is not None:
            psf = np.repeat(kernels.prepared(own, frame.shape)[None], len(frame.psf), axis=0)
            frames[at] = replace(frame, psf=psf)
    return request, frames


def _for_frames(request: Request, frames: list[Frame]) -> Request:
    """Without what was said of the depth of a single plane; and with the borders that a field needs."""
    options = request.options
    if len(frames[0].shape) == 2 and request.is_one_plane:
        lateral = {
            name: values[-2:] for name in ("spacing", "resolution") if (values := getattr(options, name))
        }
        request = request.with_options(**lateral)
    if any(frame.fields for frame in frames):
        if options.boundary == "periodic":
            raise ValueError('a psf that varies needs boundary "unknown"; leave the boundary out')
        # The spectrum of the whole frame cannot show how far each kernel is off.
        request = request.with_options(boundary="unknown", is_psf_exact=not options.is_psf_estimated)
    return request


def _from_points(request: Request) -> Request:
    has_channels = request.channel_axis is not None
    has_depth = request.psf == "beads" and len(request.source.image.shape) - has_channels > 2
    has_depth = has_depth and not request.is_one_plane
    frames = request.frames(np.ones((1,) * (2 + has_depth)))
    found = from_own_points(request.source, frames, request.options.psf_size, request.options.may_vary)
    weakest = min(found, key=lambda average: (not average.are_swollen, average.count))
    weakest.warn_if_unreliable()
    request = request.decided(psf=Decision(request.psf, str(weakest)))
    psf = kernels.stacked([average.psf for average in found]) if has_channels else found[0].psf
    fields = Note.of([average.field or average.psf for average in found]).fields
    return replace(request, psf=psf, fields=fields, is_psf_listed=has_channels, points=weakest)


def _pictures(request: Request) -> list[Frame]:
    """With their channels together, as the blur is estimated on the gray."""
    frames = request.with_options(is_colour=True).frames()
    return [frame for frame in frames if frame.psf is not None]


def _soft(request: Request) -> Request:
    """With the small Gaussian of the middle frame."""
    pictures, options = _pictures(request), request.options
    frame = pictures[len(pictures) // 2]
    (psf, name, _), is_linear = softness(request.source, frame, part_of(frame, options.psf_region), options)
    if options.grain is None:  # under so mild a blur, fine texture cannot be told from noise
        request = request.with_options(grain=1.0).decided(
            grain=Decision(1.0, "a soft picture keeps all of its texture")
        )
    request = request.decided(psf=Decision(name, "the small Gaussian that fits the spectrum best"))
    return replace(
        request.with_options(is_psf_estimated=True, is_psf_linear=is_linear), psf=psf, psf_name=name
    )


def estimated(request: Request, is_series: bool = False, may_vary: bool = True) -> Request:
    """With the blur that the middle frame shows; for a series, also with those of the frames that differ.

    Without a `psf_size`, the window suits the answer.
    """
    request, pictures = request.with_options(is_psf_estimated=True), _pictures(request)
    source, options, size = request.source, request.options, request.options.psf_size
    frame = pictures[len(pictures) // 2]
    may_vary = may_vary and options.may_vary and options.psf_region is None
    is_open = "psf_estimator" not in options.named and options.psf_region is None
    if is_open and (stars := of_star_field(source, frame, size, may_vary)):
        request = request.decided(psf=Decision("stars", "lone stars are most of what the picture shows"))
        stars.warn_if_unreliable()
        psf = kernels.framed(stars.psf, size or stars.psf.shape)
        fields = Note.of(stars.field).fields
        request = replace(request, psf_candidate=Note(True, options.linear, fields).on(psf))
        return replace(request, psf=psf, fields=fields, points=stars)

    stage = (options.named.get("psf_estimator") or registry().choose("psf_estimator", "edges")).build()
    part = part_of(frame, options.psf_region)
    may_be_trail = options.psf_region and "psf_estimator" not in options.named
    if may_be_trail and (trail := lamp_trail(source, frame, part, options)):
        psf, is_linear = trail
        request = request.decided(
            psf=Decision("a lamp's trail", "the region holds one light on a dark ground")
        )
        request = request.with_options(is_psf_linear=is_linear)
        return replace(request, psf=psf, psf_candidate=request.note.on(psf))
    window = _window(size, shape_of(part))
    if not (regions := best_regions(source, frame, part, window, options)):
        raise ValueError(
            "image is featureless: it has no edges above its noise to estimate a psf from; "
            "try a part with more detail, or give the psf"
        )
    whites = gamma.curves_to_try(regions[0].planes, np.dtype(source.image.dtype), options)
    answer = search(stage, regions, whites, window)
    series = [
        picture
        for picture in pictures
        if picture.first_channel == frame.first_channel and picture is not frame
    ]
    others = (
        (frame.position, best_regions(source, frame, part, window, options)) for frame in series if is_series
    )
    found = chain([(frame.position, answer, regions)], differing(stage, answer, regions, others, window))
    psfs, is_sharp = _by_position(found, window, size, stage.label), answer.is_sharp
    psf, name = psfs.pop(frame.position)
    if may_vary and not series and size is None and (shake := varying(source, frame, answer, options)):
        psf, request = shake.middle, replace(request, fields=(shake,))
    linear = answer.white_level is not None if len(whites) > 1 else options.linear
    if len(whites) > 1 and (psfs or not is_sharp):
        request = request.with_options(linear=linear).decided(
            linear=Decision(linear, "the estimated psf scores best that way")
        )
    reason = f"{stage.label} found {'no blur' if is_sharp else 'it'} in a window of {window} pixels"
    reason += f", and {len(psfs)} of the other frames have their own" * bool(psfs)
    reason += ", and its tiles score better with kernels of their own" * bool(request.fields)
    request = request.decided(psf=Decision("none" if is_sharp else name or "a free kernel", reason))
    candidate = Note(True, linear, request.fields).on(psf if answer.refused is None else answer.refused.psf)
    request = replace(request, psf_candidate=candidate)
    own_psfs = {position: kernel for position, (kernel, _) in psfs.items()}
    return replace(request, psf=psf, psf_name=name, own_psfs=own_psfs)


def _by_position(
    found: Iterable[tuple[Shape, SearchResult, list[Region]]], window: int, size: int | None, label: str
) -> dict[Shape, tuple[Array, str | None]]:
    """Each answer's PSF and name. A doubt that several frames share is told once."""
    psfs, doubts = {}, defaultdict(list)
    for position, answer, regions in found:
        with collected_warnings() as said:
            _warn_of(answer, regions, window)
            psfs[position] = _in_window(answer, size or window, size, label)
        for message in said:
            doubts[message].append(position)
    for message, positions in doubts.items():
        warn_of_picture(f"in {frames_in_words(positions)}, " * (len(psfs) > 1) + message)
    return psfs


def _window(size: int | None, shape: tuple[int, ...]) -> int:
    widest = max(min(WIDEST, int(min(shape) / 2.8) | 1), 31)
    size = size or max(min(widest, (min(shape) // 2 - 1) | 1), 3)
    window = int(size - 1) | 1
    if min(shape) < max(2 * window, 24):
        raise ValueError(
            f"an image of shape {shape} is too small to estimate a psf of size {size}; "
            f"it needs 24 pixels, and twice {option('psf_size')}, on each side"
        )
    return window


def _warn_of(answer: SearchResult, regions: list[Region], window: int) -> None:
    part = f"give {option('psf_region')} round a part with one blur, or round the trail of a lamp"
    if answer.is_sharp:
        verdict = sharpness([region.view(None) for region in regions])
        # Streaks of light, and a camera's sharpening, give a shaken picture some steep edges.
        verdict = "unclear" if answer.has_evidence and verdict != "blurred" else verdict
        advice = f"If it is only a little soft, try {option('psf', 'soft')}; else {part}"
        if verdict == "blurred" and window < min(WIDEST, min(regions[0].clipped.shape) // 3):
            advice += f". Or try a larger {option('psf_size')}"
        if answer.refused is not None and np.count_nonzero(answer.refused.psf) > 1:
            advice += f". {either('--save-candidate', 'result.psf_candidate')} gives the best guess"
        warn(f"{_VERDICTS[verdict]}, so it is returned as it was. {advice}")
    elif trail_length(regions[0]) > _TRAIL * (kernels.rms_radius(answer.estimate.psf) + 1):
        warn(f"the lights are drawn into trails, so the shake is longer than the blur that was found; {part}")
    elif answer.may_be_pattern:
        warn(f"a repeating pattern may have passed for the blur; check the result, and if it rings, {part}")


def _in_window(answer: SearchResult, window: int, size: int | None, label: str) -> tuple[Array, str | None]:
    """The PSF, padded or cut to `size` if there is one; and its name, if that still holds."""
    kernel, name, _ = answer.estimate
    kernel = kernels.framed(kernel, size or kernel.shape)
    if not kernel.sum() > 0:
        raise ValueError(
            f"{label} returned a psf that lies outside the window; try a larger {option('psf_size')}"
        )
    is_cut, kernel = kernel.sum() < 0.99, kernel / kernel.sum()
    extent = max(np.ptp(places) for places in np.nonzero(kernel > 0.05 * kernel.max()))
    is_at_rim = max(kernel.shape) >= window and 1 - kernel[1:-1, 1:-1].sum() > 0.08
    if np.count_nonzero(kernel) > 1 and (is_cut or (name is None and (extent >= window - 2 or is_at_rim))):
        warn(f"the estimated psf fills its window of {window} pixels; try a larger {option('psf_size')}")
    return kernel, None if is_cut else name
