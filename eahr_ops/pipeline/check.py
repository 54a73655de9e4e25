"""Check: refuse bad arrays before any work is done."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from eahr_ops._types import Array, Shape
from eahr_ops._warnings import warn
from eahr_ops._wording import option
from eahr_ops.calibration.frames import Frame, find_channel_axis, find_frames
from eahr_ops.calibration.guide.reading import Guide
from eahr_ops.calibration.source import Source, as_image, as_map, is_dask
from eahr_ops.hooks.preset import Decision
from eahr_ops.hooks.registry import registry
from eahr_ops.hooks.shapes import FOUND_PSFS, NamedShape
from eahr_ops.pipeline.options import Options
from eahr_ops.psf import kernels
from eahr_ops.psf.fields import PsfField
from eahr_ops.psf.noted import Note, plain
from eahr_ops.psf.spots import Average


class MergedFrame(NamedTuple):
    """One of the frames that were merged.

    Attributes
    ----------
    shift
        How far the middle of the first frame's scene has moved in it, in pixels along each axis.
    weight
        Its share of the mean brightness; 0 if it was left out. A sharper frame has more of the detail.
    psf, exposure
        Its blur, and its contrast over the first frame's.
    homography
        If it has turned or tilted: the matrix from the first frame's (row, column, 1) to its own. Else None.
    """

    shift: tuple[float, ...]
    weight: float
    psf: Array
    exposure: float
    homography: Array | None


@dataclass(frozen=True, eq=False)
class Request:
    """What is to be restored, and how. Each step hands it on with what it has decided."""

    source: Source
    psf: Array | str  # a word says how to find it
    is_psf_listed: bool  # given as a list, with one for each channel
    options: Options
    channel_axis: int | None
    psf_name: str | None = None  # of an estimate that is a plain shape
    psf_candidate: Array | None = None  # the estimate that scored best, even if it was turned down
    fields: tuple[PsfField, ...] = ()  # if it varies: one for all channels, or one for each
    points: Average | None = None  # the stars or beads that it was made from
    is_psf_found: bool = False
    own_psfs: dict[Shape, Array] = field(default_factory=dict)  # by position, for frames with another blur
    merged: list[MergedFrame] | None = None
    decisions: dict[str, Decision] = field(default_factory=dict)

    def decided(self, **decisions: Decision) -> "Request":
        return replace(self, decisions=self.decisions | decisions)

    def with_options(self, **facts: Any) -> "Request":
        """With these options changed."""
        return replace(self, options=replace(self.options, **facts))

    @property
    def note(self) -> Note:
        """What the next run needs to know of the PSF."""
        given = self.options
        linear = given.is_psf_linear if given.linear is None else given.linear
        return Note(given.is_psf_estimated, linear, self.fields)

    @property
    def is_one_plane(self) -> bool:
        """Whether it has an axis for depth, of length 1."""
        sizes = [n for axis, n in enumerate(self.source.image.shape) if axis != self.channel_axis]
        return len(sizes) > 2 and sizes[-3] == 1

    def is_sharp(self, frame: Frame) -> bool:
        """Whether its estimated PSF is no blur at all."""
        return self.options.is_psf_estimated and np.count_nonzero(np.asarray(frame.psf)[0]) == 1

    def frames(self, psf: Array | None = None) -> list[Frame]:
        """By default they are planes without blur."""
        kernel, is_listed = (np.ones((1, 1)), False) if psf is None else (psf, self.is_psf_listed)
        shape = tuple(self.source.image.shape)
        is_colour = self.options.is_colour is not False
        sharp = None if self.source.guide is None else self.source.guide.own_channel
        frames = find_frames(shape, kernel, self.channel_axis, self.options.alpha, is_listed, is_colour)
        if psf is None or sharp is None:
            return frames
        # The channel that guides the others is sharp already, and is copied.
        frames = [replace(frame, psf=None) if frame.first_channel == sharp else frame for frame in frames]
        if all(frame.psf is None for frame in frames):
            raise ValueError(
                f"{option('guide_channel')} leaves no channel to restore; if the last is no alpha, say so"
            )
        return frames


def check(
    image: Any,
    psf: Any,
    options: Options,
    *,
    mask: Any = None,
    variance: Any = None,
    own_variance: Any = None,
    background: Any = None,
    guide: Any = None,
) -> Request:
    """`own_variance` came with the image. `background` is a map, or the level that is in `options`."""
    image, channel_axis, guide_channel = as_image(image), options.channel_axis, options.guide_channel
    shape, word = tuple(image.shape), psf if isinstance(psf, str) and psf in FOUND_PSFS else None
    if word and shape[-2:] == (1, shape[-1]):
        raise ValueError(f"psf {word!r} needs a picture; for a 1-D signal give the instrument's profile")
    check_psf_options(options, word, word is not None)
    note = Note.of(psf := plain(psf))
    by_name = partial(_by_name, shape, channel_axis)
    psf = word or (list(map(by_name, psf)) if isinstance(psf, list | tuple) else by_name(psf))
    kernel = None if word else kernels.as_array(psf)
    if channel_axis == "auto" and _is_one_for_each(psf, shape):
        channel_axis = 0
    axis = find_channel_axis(shape, (1, 1) if kernel is None else kernel.shape, channel_axis)
    source = Source(
        image,
        as_map(mask, "mask", shape, axis),
        guide=_guide(guide, guide_channel, image, axis),
        variance=as_map(_variance(variance, own_variance, options, shape), "variance", shape, axis),
        background=as_map(background if np.ndim(background) else None, "background", shape, axis),
    )
    if isinstance(image, np.ndarray) and image.dtype.kind == "f" and not np.isfinite(image).any():
        raise ValueError("image holds only NaN or infinite values")
    if source.mask is not None and not is_dask(source.mask) and source.mask.all():
        raise ValueError("mask hides every pixel; it must be True at the bad pixels only")
    if mask is not None and not is_dask(mask):
        _warn_if_feathered(np.asarray(mask))
    is_listed = isinstance(psf, list) and kernel is not None and kernel.ndim > 2
    psf = psf if kernel is None else kernel
    request = Request(source, psf, is_listed, options, axis, fields=note.fields)
    if note.is_estimate:
        request = request.with_options(is_psf_estimated=True, is_psf_linear=note.linear)
    if source.variance is not None:  # which holds for the stored values
        request = request.with_options(may_be_srgb=False)
    if variance is None and source.variance is not None:
        request = request.decided(variance=Decision("a map", "it came with the image"))
    if source.guide is None:
        if not options.guide_detail:
            raise ValueError(f"{option('guide_detail')} needs a guide or {option('guide_channel')}")
        return request
    if word and guide_channel is not None:
        raise ValueError(
            f"psf {word!r} would be found from the sharp channel too; "
            f"with {option('guide_channel')} give the psf"
        )
    request = replace(request, options=(guided := request.options.for_a_guide()))
    if guide_channel is not None:
        request = request.with_options(is_colour=False)
    if guided.unguided is None:
        return request
    return request.decided(preset=Decision(guided.preset.name, "a guide was given"))


def _warn_if_feathered(mask: Array) -> None:
    """A detector's flags have small values too, but in few pixels."""
    if (faint := np.mean((mask > 0) & (mask < mask.max() / 2))) > 0.05:
        warn(
            f"the mask is faint but not zero in {faint:.0%} of the picture, and all that counts as "
            "unobserved; make it binary, with zero wherever the pixels are good"
        )


def _variance(variance: Any, own: Any, options: Options, shape: Shape) -> Any:
    """The user's; or else the image's own, unless an option rules it out."""
    rivals = {
        "sigma": options.sigma is not None,
        option("noise_estimator"): "noise_estimator" in options.named,
        option("noise", options.noise): options.noise != "gaussian",
        "linear light": options.linear,
        options.preset.label: options.is_literal or options.trait("photons") == "raw",
    }
    rival = next((name for name, holds in rivals.items() if holds), None)
    if variance is None:
        return None if rival else own
    if rival:
        raise ValueError(f"variance does not go with {rival}; leave one of them out")
    values = np.ones(1) if is_dask(variance) else np.asarray(variance)
    if values.dtype.kind in "biuf" and (np.any(values < 0) or not np.any(np.isfinite(values) & (values > 0))):
        raise ValueError("variance must not be negative, and be finite and above 0 somewhere")
    return variance if np.ndim(variance) else np.broadcast_to(variance, shape)


def _guide(guide: Any, channel: int | None, image: Any, axis: int | None) -> Guide | None:
    if guide is not None and channel is not None:
        raise ValueError(f"guide and {option('guide_channel')} each name a guide; give one of them")
    if channel is not None:
        return Guide.in_channel(channel, image, axis)
    return None if guide is None else Guide.of(guide, tuple(image.shape), axis)


def check_psf_options(options: Options, word: str | None, takes_size: bool) -> None:
    """`word` is the one that stands in the place of the PSF, if any."""
    if word != "auto" and "psf_estimator" in options.named:
        raise ValueError(f"{option('psf_estimator')} needs {option('psf', 'auto')}")
    if word not in ("auto", "soft") and options.psf_region is not None and not options.merge:
        raise ValueError(f"{option('psf_region')} needs {option('psf', 'auto')}, soft, or frames to merge")
    if options.psf_size is not None and (word == "soft" or not takes_size):
        raise ValueError(
            f"{option('psf_size')} needs {option('psf', 'auto')}, stars or beads, or --psf-measured"
        )


def _by_name(shape: Shape, channel_axis: int | str | None, psf: Any) -> Any:
    """A named shape as an array, for an image of `shape`."""
    if not isinstance(psf, str):
        return psf
    axis = find_channel_axis(shape, (1, 1, 1), channel_axis) if len(shape) > 3 else None
    sides = [size for at, size in enumerate(shape) if at != axis]
    stated = {"stack_planes": sides[-3]} if len(sides) > 2 else {}
    return np.atleast_2d(NamedShape.read(psf, registry()).psf(stated))


def _is_one_for_each(psf: Any, shape: tuple[int, ...]) -> bool:
    """A list of arrays, as long as the first axis. For three or four, `channel_axis` is asked for."""
    is_list = isinstance(psf, list) and all(isinstance(kernel, np.ndarray) for kernel in psf)
    is_plain = len(shape) > 2 and shape[-1] >= 8 and (len(shape) > 3 or shape[0] not in (3, 4))
    return is_list and is_plain and len(psf) == shape[0] and psf[0].ndim == len(shape) - 1
