"""The forms that a PSF may have in Python."""

from os import PathLike, fspath
from typing import Any

import numpy as np

from eahr_ops.hooks.shapes import FOUND_PSFS
from eahr_ops.io import psf_files
from eahr_ops.io.formats.axes import in_usual_order
from eahr_ops.io.formats.page import Page
from eahr_ops.io.jobs.blur import Blur
from eahr_ops.io.python import labels, units
from eahr_ops.psf.fields import PsfField
from eahr_ops.psf.noted import plain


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
    return all(isinstance(one, str | PathLike) or _page(one) is not None for one in _parts(psf))


def as_blur(psf: Any) -> Blur:
    """What can ask an image's file for its optics and its grid."""
    blurs = list(map(_blur_of, _parts(psf)))
    if len(blurs) > 1 and (word := next(filter(word_of, _parts(psf)), None)):
        raise ValueError(f"psf {word!r} serves all channels; give it alone")
    return Blur(
        [one for blur in blurs for one in blur.parts], None, [one for blur in blurs for one in blur.versions]
    )


def _blur_of(part: Any) -> Blur:
    if word_of(part):
        return Blur([part], None, [[]])
    if isinstance(part, str | PathLike):
        return Blur.read([fspath(part)])
    if (page := _page(part)) is not None:
        return Blur.of_page(page)
    return Blur([np.asanyarray(plain(units.bare(part)))], None, [[]])


def for_bare_array(psf: Any) -> Any:
    """Files are read. All else is left to the pipeline's own check."""
    parts = _parts(psf)
    if not any(_is_file(one) or labels.has_labels(one) or isinstance(one, Page) for one in parts):
        return psf
    read = [one for part in parts for one in (as_blur(part).parts if _is_file(part) else [_values(part)])]
    return read if len(read) > 1 or is_one_for_each(psf) else read[0]


def _is_file(part: Any) -> bool:
    return isinstance(part, PathLike) or (
        isinstance(part, str) and not word_of(part) and psf_files.names_file(part)
    )


def _values(part: Any) -> Any:
    return np.asarray(part) if labels.has_labels(part) or isinstance(part, Page) else part
