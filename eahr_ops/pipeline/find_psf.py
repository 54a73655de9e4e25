"""Find the PSF, if a word stands in its place: from the picture's own points, or by an estimator."""

import contextlib
import dataclasses
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from eahr_ops._types import Array, Shape
from eahr_ops._warnings import collected_warnings, warn, warn_of_picture
from eahr_ops.blind.regions import Region, best_regions, part_of
from eahr_ops.blind.search import Answer, search
from eahr_ops.blind.series import differing
from eahr_ops.blind.shapes import WIDEST
from eahr_ops.blind.sharpness import sharpness
from eahr_ops.blind.stars import from_own_points, of_star_field
from eahr_ops.blind.varying import varying
from eahr_ops.frames.layout import Frame
from eahr_ops.model.preset import Decision
from eahr_ops.optics import kernels
from eahr_ops.optics.noted import Note
from eahr_ops.pipeline.check import Request
from eahr_ops.pipeline.plugins import registry
from eahr_ops.pipeline.reporting.doubts import TRY_THE_CANDIDATE
from eahr_ops.pipeline.reporting.places import frames_in_words
from eahr_ops.sensor import gamma

_LARGER = "try a larger size (--psf-size), or give the psf"
_PART = "name a part with one blur (--psf-region), or give the psf"
_VERDICTS = {
    "sharp": f"found no blur: the image looks sharp. If it is not, {_PART}",
    "blurred": f"found no blur that fits: the image is blurred, but no one psf explains it; {_PART}",
    "unclear": f"found no blur that fits, though the image may be blurred, in part or whole; {_PART}",
    "subject": "found no blur of the whole: the subject looks sharp, and its background does not. "
    f"To restore the background, {_PART}",
}


def find_psf(request: Request, is_series: bool = True) -> Iterator[tuple[Request, list[Frame]]]:
    """The request with an array as its PSF, and its frames, each with its own. Then any next candidate."""
    if not isinstance(request.psf, str):
        yield _with_frames(request)
        return
    request = dataclasses.replace(request, is_psf_found=True)
    found = estimated(request, is_series) if request.psf == "auto" else _from_points(request)
    yield _with_frames(found)
    if found.has_next_psf:
        with contextlib.suppress(ValueError):  # the first stands, if the picture has nothing else to go by
            yield _with_frames(estimated(request, is_series, heeds_stars=False))


def _with_frames(request: Request) -> tuple[Request, list[Frame]]:
    frames = request.frames(np.asarray(request.psf))
    if other := next((one.frame for one in request.fields if one.frame not in (None, frames[0].shape)), None):
        warn(
            f"the psf varies over a picture of shape {other}, and this one has {frames[0].shape}, so its "
            "middle serves for all; find it on this picture, or make a psf.field of its kernels"
        )
        request = dataclasses.replace(request, fields=())
    frames = [one.with_fields(request.fields) for one in frames]
    request = _for_frames(request, frames)
    dimensions, spacing = len(frames[0].shape), request.recipe.spacing
    if spacing is not None and len(spacing) != dimensions:
        raise ValueError(f"spacing must hold {dimensions} distances, one for each axis of the psf")
    if (resolution := request.recipe.resolution) is not None:
        if len(resolution) not in (1, dimensions):
            raise ValueError(f"resolution must be one width, or {dimensions}: one for each axis of the psf")
        if max(resolution) > (most := max(*np.shape(request.psf)[-dimensions:], 9)):
            raise ValueError(f"resolution is in pixels, and must be at most the psf's whole size, {most}")
    for at, frame in enumerate(frames):
        if frame.psf is not None and (own := request.own_psfs.get(frame.position)) is not None:
            psf = np.repeat(kernels.prepared(own, frame.shape)[None], len(frame.psf), axis=0)
            frames[at] = dataclasses.replace(frame, psf=psf)
    return request, frames


def _for_frames(request: Request, frames: list[Frame]) -> Request:
    """Without what was said of the depth of a single plane; and with the borders that a field needs."""
    recipe, given = request.recipe, request.recipe.given
    if len(frames[0].shape) == 2 and request.is_one_plane:
        lateral = {name: one[-2:] for name in ("spacing", "resolution") if (one := getattr(recipe, name))}
        recipe = dataclasses.replace(recipe, **lateral)
    if any(one.fields for one in frames):
        if given.boundary == "periodic":
            raise ValueError('a psf that varies needs boundary "unknown"; leave the boundary out')
        # The spectrum of the whole frame cannot show how far each kernel is off.
        given = dataclasses.replace(given, boundary="unknown", is_psf_exact=not given.is_psf_estimated)
    return dataclasses.replace(request, recipe=dataclasses.replace(recipe, given=given))


def _from_points(request: Request) -> Request:
    has_channels = request.channel_axis is not None
    has_depth = request.psf == "beads" and len(request.source.image.shape) - has_channels > 2
    has_depth = has_depth and not request.is_one_plane
    frames = request.frames(np.ones((1,) * (2 + has_depth)))
    found = from_own_points(request.source, frames, request.recipe.psf_size, request.recipe.given.may_vary)
    weakest = min(found, key=lambda one: (not one.are_swollen, one.count))
    weakest.warn_of_doubts()
    request = request.decided(psf=Decision(request.psf, str(weakest)))
    psf = kernels.stacked([one.psf for one in found]) if has_channels else found[0].psf
    fields = Note.of([one.field or one.psf for one in found]).fields
    return dataclasses.replace(request, psf=psf, fields=fields, is_psf_listed=has_channels, points=weakest)


def estimated(
    request: Request, is_series: bool = False, heeds_stars: bool = True, may_vary: bool = True
) -> Request:
    """With the blur that the middle frame shows; for a series, also with those of the frames that differ.

    Without a `psf_size`, the window suits the answer.
    """
    source, recipe, size = request.source, request.recipe, request.recipe.psf_size
    frames = dataclasses.replace(request, is_colour=True).frames()
    pictures = [frame for frame in frames if frame.psf is not None]
    frame, given = pictures[len(pictures) // 2], dataclasses.replace(recipe.given, is_psf_estimated=True)
    request = dataclasses.replace(request, recipe=dataclasses.replace(recipe, given=given))
    may_vary = may_vary and given.may_vary and recipe.psf_region is None
    is_open = "psf_estimator" not in recipe.named and recipe.psf_region is None
    if is_open and heeds_stars and (stars := of_star_field(source, frame, size, may_vary)):
        request = request.decided(psf=Decision("stars", "lone stars are most of what the picture shows"))
        stars.warn_of_doubts()
        psf = kernels.stacked([stars.psf, np.zeros((size or 1,) * 2)])[0]
        fields = Note.of(stars.field).fields
        request = dataclasses.replace(request, psf_candidate=Note(True, given.linear, fields).on(psf))
        return dataclasses.replace(request, psf=psf, fields=fields, points=stars, has_next_psf=True)

    stage = (recipe.named.get("psf_estimator") or registry().choose("psf_estimator", "edges")).build()
    part = part_of(frame, recipe.psf_region)
    window = _window(size, tuple(span.stop - span.start for span in part))
    if not (regions := best_regions(source, frame, part, window, given)):
        raise ValueError(
            "image is featureless: it has no edges above its noise to estimate a psf from; "
            "try a part with more detail, or give the psf"
        )
    whites = gamma.curves_to_try(regions[0].planes, np.dtype(source.image.dtype), given)
    answer = search(stage, regions, whites, window)
    series = [one for one in pictures if one.first_channel == frame.first_channel and one is not frame]
    others = ((one.position, best_regions(source, one, part, window, given)) for one in series if is_series)
    found = chain([(frame.position, answer, regions)], differing(stage, answer, regions, others, window))
    psfs, is_sharp = _by_position(found, window, size, stage.label), answer.is_sharp
    psf, name = psfs.pop(frame.position)
    if may_vary and not series and size is None and (shake := varying(source, frame, answer, given)):
        psf, request = shake.middle, dataclasses.replace(request, fields=(shake,))
    if len(whites) > 1 and (psfs or not is_sharp):
        given = dataclasses.replace(given, linear=answer.white_level is not None)
        request = request.decided(linear=Decision(given.linear, "the estimated psf scores best that way"))
    reason = f"{stage.label} found {'no blur' if is_sharp else 'it'} in a window of {window} pixels"
    reason += f", and {len(psfs)} of the other frames have their own" * bool(psfs)
    reason += ", and its tiles score better with kernels of their own" * bool(request.fields)
    reason += "; that of the stars had failed a check" * (not heeds_stars)
    request = request.decided(psf=Decision("none" if is_sharp else name or "a free kernel", reason))
    linear = answer.white_level is not None if len(whites) > 1 else given.linear
    candidate = Note(True, linear, request.fields).on(psf if answer.refused is None else answer.refused.psf)
    request = dataclasses.replace(request, psf_candidate=candidate)
    recipe, own_psfs = dataclasses.replace(recipe, given=given), {at: one[0] for at, one in psfs.items()}
    return dataclasses.replace(request, psf=psf, recipe=recipe, psf_name=name, own_psfs=own_psfs)


def _by_position(
    found: Iterable[tuple[Shape, Answer, list[Region]]], window: int, size: int | None, label: str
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
            "it needs 24 pixels, and twice the size (--psf-size), on each side"
        )
    return window


def _warn_of(answer: Answer, regions: list[Region], window: int) -> None:
    if answer.is_sharp:
        verdict = sharpness([region.view(None) for region in regions])
        # Streaks of light, and a camera's sharpening, give a shaken picture some steep edges.
        verdict = "unclear" if answer.has_evidence and verdict != "blurred" else verdict
        is_cramped = verdict == "blurred" and window < min(WIDEST, min(regions[0].clipped.shape) // 3)
        has_candidate = answer.refused is not None and np.flatnonzero(answer.refused.psf).size > 1
        offer = TRY_THE_CANDIDATE * has_candidate
        warn(_VERDICTS[verdict] + ". Or try a larger size (--psf-size)" * is_cramped + offer)
    elif answer.may_be_pattern:
        warn(f"a repeating pattern may have passed for the blur; check the result, and if it rings, {_PART}")


def _in_window(answer: Answer, window: int, size: int | None, label: str) -> tuple[Array, str | None]:
    """The PSF, padded or cut to `size` if there is one; and its name, if that still holds."""
    kernel, name, _ = answer.estimate
    if size is not None:
        kernel = kernels.stacked([kernel, np.zeros((size, size))])[0]
        kernel = kernel[tuple(slice(n // 2 - size // 2, n // 2 - size // 2 + size) for n in kernel.shape)]
    if not kernel.sum() > 0:
        raise ValueError(f"{label} returned a psf that lies outside the window; {_LARGER}")
    is_cut, kernel = kernel.sum() < 0.99, kernel / kernel.sum()
    extent = max(np.ptp(places) for places in np.nonzero(kernel > 0.05 * kernel.max()))
    is_at_rim = max(kernel.shape) >= window and 1 - kernel[1:-1, 1:-1].sum() > 0.08
    if np.count_nonzero(kernel) > 1 and (is_cut or (name is None and (extent >= window - 2 or is_at_rim))):
        warn(f"the estimated psf fills its window of {window} pixels; {_LARGER}")
    return kernel, None if is_cut else name
