"""From what a user holds to the pipeline's arguments, and from its result back to the same kind of thing."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike, fspath
from typing import Any, TypeAlias

import numpy as np
from array_api_compat import is_torch_array
from numpy.typing import ArrayLike

from eahr_ops._compute import arrays
from eahr_ops.calibration import source
from eahr_ops.calibration.frames import find_channel_axis
from eahr_ops.calibration.source import own_variance
from eahr_ops.hooks.shapes import FOUND_PSFS
from eahr_ops.io import psf_files
from eahr_ops.io.formats.axes import in_usual_order
from eahr_ops.io.formats.page import Page
from eahr_ops.io.jobs import maps
from eahr_ops.io.jobs.blur import GivenPsf
from eahr_ops.io.jobs.pages import as_mosaic, is_mosaic, request_for
from eahr_ops.io.python import labels, units
from eahr_ops.io.python.files import as_page, is_file
from eahr_ops.pipeline.check import Request, check, check_psf_options
from eahr_ops.pipeline.options import OPTION_NAMES, Options, make_options
from eahr_ops.pipeline.reporting.result import Result
from eahr_ops.pipeline.run import as_signal
from eahr_ops.psf.fields import PsfField
from eahr_ops.psf.noted import plain

ImageLike: TypeAlias = ArrayLike | Page | str | PathLike[str]
PsfLike: TypeAlias = ArrayLike | PsfField | str | PathLike[str]

_POWERS = {"sigma": 1, "bounds": 1, "data_range": 1, "background": 1, "variance": 2}  # of the image's unit


@dataclass(frozen=True)
class Held:
    """`given` is the user's own object, and `page` its file."""

    given: Any
    request: Request
    page: Page | None = None
    layout: labels.AxisOrder | None = None
    is_signal: bool = False
    is_mosaic: bool = False

    @classmethod
    def of(cls, image: Any, psf: Any, options: Mapping[str, Any], may_split: bool = True) -> "Held":
        """`options` are some or all of the arguments of `deblur`. `may_split` is for a Bayer mosaic."""
        options = with_maps_read(options)
        psf = list(map(arrays.to_host, psf)) if is_one_for_each(psf) else arrays.to_host(psf)
        if arrays.is_foreign(image):
            return replace(cls.of(arrays.to_host(image), psf, _for_tensor(image, options)), given=image)
        if is_file(image):
            return cls._of_file(as_page(image), psf, _bare(options, None, None), may_split)
        layout, values = None, image.data if labels.has_labels(image) else image
        if labels.has_labels(image) and (page := labels.page_of(image)).axes:
            psf, layout, stated = _of_labelled(image, page, psf, options)
            options, values = options | stated, values.transpose(layout.order)
        else:
            psf = for_bare_array(psf)
        options = _bare(options, _unit(values), layout)
        given = {"own_variance": own_variance(values)}
        values = units.bare(values)
        given |= {name: maps.values_of(name, options[name], Page(values)) for name in maps.NAMES}
        if is_signal := source.is_signal(values):
            if options["guide"] is not None:
                raise ValueError("a guide is for a picture or a volume, and the image is a 1-D signal")
            values, psf, given = source.as_row(values, psf, given)
        request = check(values, psf, _resolved(options), **given)
        return cls(image, request, None, layout, is_signal)

    @classmethod
    def _of_file(cls, page: Page, psf: Any, options: dict[str, Any], may_split: bool) -> "Held":
        resolved, word = _resolved(options), word_of(psf)
        check_psf_options(resolved, word, word is not None)
        given = {name: options[name] for name in maps.NAMES}
        is_split = may_split and is_mosaic(page, is_streamed=False)
        request = request_for(page, as_blur(psf), resolved, given, is_split=is_split)
        return cls(page, request, page, None, page.ndim == 1, is_split)

    def as_given(self, result: Result) -> Result:
        if self.is_signal:
            result = as_signal(result)
        if self.page is not None:
            return as_mosaic(result, self.page) if self.is_mosaic else result
        if self.layout is not None:
            back = np.argsort(self.layout.order).tolist()
            result = replace(
                result,
                image=result.image.transpose(back),
                edges=None if result.edges is None else result.edges.transpose(back),
                checks={
                    name: check.moved(lambda box: tuple(box[at] for at in back))
                    for name, check in result.checks.items()
                },
            )
        if arrays.is_foreign(self.given):
            return replace(result, image=arrays.backend_of(self.given).asarray(result.image))
        if not labels.has_labels(self.given):
            return replace(result, image=units.like(result.image, self.given))
        image = labels.relabelled(units.like(result.image, self.given.data), self.given)
        return replace(result, image=image)


def with_maps_read(options: Mapping[str, Any]) -> dict[str, Any]:
    """With pages in the place of files, and arrays on the host in that of tensors."""
    options = {"channel_axis": "auto", "alpha": None, **dict.fromkeys(maps.NAMES), **options}
    for name in maps.NAMES:
        if is_file(options[name]):
            options[name] = as_page(options[name], may_stream=name == "guide")
    return {name: arrays.to_host(value) for name, value in options.items()}


def _for_tensor(image: Any, options: dict[str, Any]) -> dict[str, Any]:
    """A tensor brings its device, and has its colours before its rows."""
    if not is_torch_array(image):
        return options
    is_colour = options["channel_axis"] == "auto" and image.shape[-3:-2] == (3,) and image.shape[-1] > 4
    return (
        options
        | {"device": options.get("device") or image.device}
        | ({"channel_axis": -3} if is_colour else {})
    )


def _unit(values: Any) -> Any:
    """A `CCDData` or a table's column is no quantity, and yet has one."""
    unit = units.unit_of(values)
    return getattr(values, "unit", None) if unit is None else unit


def _resolved(options: Mapping[str, Any]) -> Options:
    return make_options(**{name: options[name] for name in OPTION_NAMES if name in options})


def _bare(options: dict[str, Any], unit: Any, layout: labels.AxisOrder | None) -> dict[str, Any]:
    """With the maps laid as the image is, and all numbers in its unit."""
    bare = dict(options)
    for name in maps.NAMES:
        values = bare[name] if layout is None else layout.laid(maps.values_of(name, bare[name]), name)
        bare[name] = values.data if labels.has_labels(values) else values
    for name, power in _POWERS.items():
        if bare.get(name) is not None:
            values = bare[name].data if labels.has_labels(bare[name]) else bare[name]
            bare[name] = units.in_unit(values, unit, power, name)
    return bare | {"guide": units.bare(bare["guide"])}


def _of_labelled(
    image: Any, page: Page, psf: Any, options: Mapping[str, Any]
) -> tuple[Any, labels.AxisOrder, dict[str, Any]]:
    """The PSF and the layout; and the options that the labels settle."""
    axis = options["channel_axis"]
    stated: dict[str, Any] = {}
    if not isinstance(axis, str) or axis != "auto":
        axis = find_channel_axis(page.shape, (1, 1), axis)
    elif page.axes[2:] == "Q" and page.shape[2] in (3, 4):  # as for a bare array
        axis = 2
    elif (axis := page.channel_axis) is not None and "S" not in page.axes and options["alpha"] is None:
        stated["alpha"] = False
    if is_named := names_its_axes(psf):
        usual = in_usual_order(page)
        psf = as_blur(psf).for_page(
            usual, axis if axis is None or not usual.order else usual.order.index(axis)
        )
    else:
        psf = for_bare_array(psf)
    first = psf[0] if is_one_for_each(psf) else psf
    has_three = page.ndim - (axis is not None) > 2
    is_volume = has_three and (first == "beads" if isinstance(first, str) else getattr(first, "ndim", 2) > 2)
    layout = labels.AxisOrder.of(image, page, axis, is_volume)
    stated["channel_axis"] = None if axis is None else layout.order.index(axis)
    if is_volume and options.get("spacing") is None and set(page.spacing) == set("ZYX"):
        stated["spacing"] = [page.spacing[letter] for letter in layout.space]
    return layout.turned(psf, is_named), layout, stated


def word_of(psf: Any) -> str | None:
    return psf if isinstance(psf, str) and psf in FOUND_PSFS else None


def is_one_for_each(psf: Any) -> bool:
    """A list of PSFs, and not the rows of one."""
    return isinstance(psf, list | tuple) and bool(psf) and all(map(_is_whole, psf))


def _is_whole(part: Any) -> bool:
    return isinstance(part, str | PathLike | PsfField) or len(getattr(part, "shape", ())) > 1


def _parts(psf: Any) -> list[Any]:
    return list(psf) if is_one_for_each(psf) else [psf]


def _page(part: Any) -> Page | None:
    page = labels.page_of(part) if labels.has_labels(part) else part
    return in_usual_order(page) if isinstance(page, Page) and page.axes else None


def names_its_axes(psf: Any) -> bool:
    return all(isinstance(part, str | PathLike) or _page(part) is not None for part in _parts(psf))


def as_blur(psf: Any) -> GivenPsf:
    """What can ask an image's file for its optics and its grid."""
    blurs = list(map(_blur_of, _parts(psf)))
    if len(blurs) > 1 and (word := next(filter(word_of, _parts(psf)), None)):
        raise ValueError(f"psf {word!r} serves all channels; give it alone")
    return GivenPsf(
        [part for blur in blurs for part in blur.parts],
        None,
        [versions for blur in blurs for versions in blur.versions],
    )


def _blur_of(part: Any) -> GivenPsf:
    if word_of(part):
        return GivenPsf([part], None, [[]])
    if isinstance(part, str | PathLike):
        return GivenPsf.read([fspath(part)])
    if (page := _page(part)) is not None:
        return GivenPsf.of_page(page)
    return GivenPsf([np.asanyarray(plain(units.bare(_values(part))))], None, [[]])


def for_bare_array(psf: Any) -> Any:
    """Files are read. All else is left to the pipeline's own check."""
    parts = _parts(psf)
    if not any(_is_file(part) or labels.has_labels(part) or isinstance(part, Page) for part in parts):
        return psf
    read = [
        kernel for part in parts for kernel in (as_blur(part).parts if _is_file(part) else [_values(part)])
    ]
    return read if len(read) > 1 or is_one_for_each(psf) else read[0]


def _is_file(part: Any) -> bool:
    return isinstance(part, PathLike) or (
        isinstance(part, str) and not word_of(part) and psf_files.names_file(part)
    )


def _values(part: Any) -> Any:
    if isinstance(part, Page):
        return psf_files.note_of(part).on(part)
    return np.asarray(part) if labels.has_labels(part) else part
