"""More file formats for eahr-ops. A format is offered only if its library is installed."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import eahr_ops as eo
from eahr_formats import czi, dicom, heic, mrc, nd2, nifti, raw, video

_FORMATS = {
    "heic": ("pillow_heif", heic.Heic),
    "raw": ("rawpy", raw.CameraRaw),
    "mrc": ("mrcfile", mrc.Mrc),
    "mrc-gz": ("mrcfile", mrc.GzippedMrc),
    "czi": ("pylibCZIrw", czi.Czi),
    "nd2": ("nd2", nd2.Nd2),
    "nifti": ("nibabel", nifti.Nifti),
    "nifti-gz": ("nibabel", nifti.GzippedNifti),
    "dicom": ("pydicom", dicom.Dicom),
    "video": ("av", video.Video),
}


@eo.hookimpl
def eahr_formats() -> dict[str, Callable[..., Any]]:
    return {name: factory for name, (library, factory) in _FORMATS.items() if find_spec(library)}
