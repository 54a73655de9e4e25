"""From what a user holds to the pipeline's arguments, and from its result back to the same kind of thing."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from eahr_ops.calibration import signals
from eahr_ops.calibration.frames import find_channel_axis
from eahr_ops.calibration.maps import own_variance
from eahr_ops.io.formats.axes import in_usual_order
from eahr_ops.io.formats.page import Page
from eahr_ops.io.formats.values import Coder
from eahr_ops.io.jobs.job import GuideFile, Job, flags_of, stated_noise
from eahr_ops.io.jobs.pages import Arguments, arguments_for, as_mosaic, is_mosaic
from eahr_ops.io.python import labels, psfs, units
from eahr_ops.io.python.files import as_page, is_file
from eahr_ops.pipeline.check import check_psf_options
from eahr_ops.pipeline.conclude import as_signal
from eahr_ops.pipeline.options import RECIPE_OPTIONS, Recipe, make_recipe
from eahr_ops.pipeline.reporting.result import Result
from eahr_ops.psf.fields import PsfField

ImageLike: TypeAlias = ArrayLike | Page | str | PathLike[str]
PsfLike: TypeAlias = ArrayLike | PsfField | str | PathLike[str]

_MAPS: dict[str, Any] = {  # and how each is taken from a file
    "mask": flags_of,
    "variance": stated_noise,
    "background": Page.colours,
    "guide": GuideFile.pixels_of,
}
_POWERS = {"sigma": 1, "bounds": 1, "data_range": 1, "background": 1, "variance": 2}  # of the image's unit
_LAYOUT = ("channel_axis", "alpha", "max_memory", "guide_channel")


@dataclass(frozen=True)
class Held:
    """`given` is the user's own object, and `page` its file."""

    given: Any
    arguments: Arguments
    page: Page | None = None
    layout: labels.Layout | None = None
    is_signal: bool = False
    is_mosaic: bool = False

    @classmethod
    def of(cls, image: Any, psf: Any, options: Mapping[str, Any], may_split: bool = True) -> "Held":
        """`options` are some or all of the arguments of `deblur`. `may_split` is for a Bayer mosaic."""
        options = {"channel_axis": "auto", **dict.fromkeys((*_MAPS, *_LAYOUT[1:])), **options}
        for name, values_of in _MAPS.items():
            if is_file(options[name]):
                options[name] = values_of(as_page(options[name], may_stream=name == "guide"))
        if is_file(image):
            return cls._of_file(as_page(image), psf, _bare(options, None, None), may_split)
        layout, values = None, image.data if labels.has_labels(image) else image
        if labels.has_labels(image) and (page := labels.page_of(image)).axes:
            psf, layout, stated = _of_labelled(image, page, psf, options)
            options, values = options | stated, values.transpose(layout.order)
        else:
            psf = psfs.for_bare_array(psf)
        options = _bare(options, _unit(values), layout)
        maps = {name: options[name] for name in ("mask", "variance", "background")}
        maps["own_variance"], values = own_variance(values), units.bare(values)
        if is_signal := signals.is_signal(values):
            if options["guide"] is not None:
                raise ValueError("a guide is for a picture or a volume, and the image is a 1-D signal")
            values, psf, maps = signals.as_row(values, psf, maps)
        rest = {name: options[name] for name in (*_LAYOUT, "guide")}
        return cls(image, Arguments(values, psf, _recipe(options), maps | rest), None, layout, is_signal)

    @classmethod
    def _of_file(cls, page: Page, psf: Any, options: dict[str, Any], may_split: bool) -> "Held":
        """As the command does it."""
        recipe, word = _recipe(options), psfs.word_of(psf)
        check_psf_options(recipe, word, word is not None)
        variance, guide = options["variance"], options["guide"]
        job = Job(
            psfs.as_blur(psf),
            recipe,
            mask=options["mask"],
            variance=None if variance is None else Page(variance, variance=variance),
            background=options["background"] if np.ndim(options["background"]) else None,
            guide=None if guide is None else GuideFile(guide, ""),
            keeps_units=True,
            **{name: options[name] for name in _LAYOUT},
        )
        is_split = may_split and is_mosaic(page, is_streamed=False)
        return cls(
            page, arguments_for(page, Coder(page), job, is_split, None), page, None, page.ndim == 1, is_split
        )

    def as_given(self, result: Result) -> Result:
        if self.is_signal:
            result = as_signal(result)
        if self.page is not None:
            return as_mosaic(result, self.page) if self.is_mosaic else result
        if self.layout is not None:
            back = np.argsort(self.layout.order).tolist()
            result = dataclasses.replace(
                result,
                image=result.image.transpose(back),
                edges=None if result.edges is None else result.edges.transpose(back),
                checks={
                    name: one.moved(lambda box: tuple(box[at] for at in back))
                    for name, one in result.checks.items()
                },
            )
        if not labels.has_labels(self.given):
            return dataclasses.replace(result, image=units.like(result.image, self.given))
        image = labels.relabelled(units.like(result.image, self.given.data), self.given)
        return dataclasses.replace(result, image=image)


def _unit(values: Any) -> Any:
    """A `CCDData` or a table's column is no quantity, and yet has one."""
    unit = units.unit_of(values)
    return getattr(values, "unit", None) if unit is None else unit


def _recipe(options: Mapping[str, Any]) -> Recipe:
    return make_recipe(**{name: options[name] for name in RECIPE_OPTIONS if name in options})


def _bare(options: dict[str, Any], unit: Any, layout: labels.Layout | None) -> dict[str, Any]:
    """With the maps laid as the image is, and all numbers in its unit."""
    bare = dict(options)
    for name in _MAPS:
        values = bare[name] if layout is None else layout.laid(bare[name])
        bare[name] = values.data if labels.has_labels(values) else values
    for name, power in _POWERS.items():
        if bare.get(name) is not None:
            values = bare[name].data if labels.has_labels(bare[name]) else bare[name]
            bare[name] = units.in_unit(values, unit, power, name)
    return bare | {"guide": units.bare(bare["guide"])}


def _of_labelled(
    image: Any, page: Page, psf: Any, options: Mapping[str, Any]
) -> tuple[Any, labels.Layout, dict[str, Any]]:
    """The PSF and the layout; and the options that the labels settle."""
    axis = options["channel_axis"]
    stated: dict[str, Any] = {}
    if not isinstance(axis, str) or axis != "auto":
        axis = find_channel_axis(page.shape, (1, 1), axis)
    elif page.axes[2:] == "Q" and page.shape[2] in (3, 4):  # as for a bare array
        axis = 2
    elif (axis := page.channel_axis) is not None and "S" not in page.axes and options["alpha"] is None:
        stated["alpha"] = False
    if is_named := psfs.names_its_axes(psf):
        usual = in_usual_order(page)
        psf = psfs.as_blur(psf).for_page(
            usual, axis if axis is None or not usual.order else usual.order.index(axis)
        )
    else:
        psf = psfs.for_bare_array(psf)
    first = psf[0] if psfs.is_one_for_each(psf) else psf
    has_three = page.ndim - (axis is not None) > 2
    is_volume = has_three and (first == "beads" if isinstance(first, str) else getattr(first, "ndim", 2) > 2)
    layout = labels.Layout.of(image, page.axes, axis, is_volume)
    stated["channel_axis"] = None if axis is None else layout.order.index(axis)
    if is_volume and options.get("spacing") is None and set(page.spacing) == set("ZYX"):
        stated["spacing"] = [page.spacing[letter] for letter in layout.space]
    return layout.turned(psf, is_named), layout, stated
