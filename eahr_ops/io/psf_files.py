"""PSFs in files."""

import re
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tifffile

from eahr_ops._types import Array
from eahr_ops.hooks.registry import registered, registry
from eahr_ops.hooks.shapes import NamedShape
from eahr_ops.io import atomic, content, files, psf_note, tables
from eahr_ops.io.formats import fits
from eahr_ops.io.formats.axes import with_space_last
from eahr_ops.io.formats.page import Page
from eahr_ops.psf import kernels
from eahr_ops.psf.noted import Note

_TABLES = (".csv", ".txt", ".tsv", ".dat")
_SHORT_NAMES = ("k", "h", "f")


def names_file(text: str) -> bool:
    name = text.partition(":")[0].strip().lower()
    is_known = name in map(str.lower, registered("psf_shape"))
    return Path(text).exists() or (not is_known and bool(Path(name).suffix or "/" in text or "\\" in text))


def from_text(text: str) -> Array:
    """The PSF that a `--psf` value names, with no image to ask."""
    return read_psf(text) if names_file(text) else NamedShape.read(text, registry()).psf()


def read_psf(path: str | PathLike[str]) -> Array:
    return read_versions(path)[0].values


class Version(NamedTuple):
    values: Array
    channel_axis: int | None = None  # as the file names it
    page: Page | None = None


def read_versions(path: str | PathLike[str]) -> list[Version]:
    """The PSF; and for FITS also the other extensions, which may hold it on other grids."""
    file = Path(path)
    if not file.exists() and (named := re.fullmatch(r"(.+)\[([^][]+)\]", str(path))):
        try:
            page = fits.read_extension(Path(named[1]), named[2])
        except (OSError, ValueError) as error:
            raise ValueError(
                f"cannot read psf {named[1]}: {getattr(error, 'strerror', None) or error}"
            ) from error
        return [Version(psf_note.read(Path(named[1])).on(np.asarray(page.pixels, np.float64)), None, page)]
    first, *others = _read(file)
    return [first._replace(values=psf_note.read(file).on(first.values)), *others]


def _read(file: Path) -> list[Version]:
    if file.suffix.lower() not in (".mat", *_TABLES):
        pages = [with_space_last(page, "ZYX") for page in files.read(file)]
        if "fits" in pages[0].native:
            return list(map(version_of, pages))
        return [
            version_of(pages[0]) if len(pages) == 1 and pages[0].axes else Version(_from_pages(pages, file))
        ]
    try:
        return [
            Version(_from_mat(file) if file.suffix.lower() == ".mat" else tables.parse(file.read_bytes()))
        ]
    except Exception as error:  # SciPy raises many kinds on a damaged MAT file
        raise ValueError(f"cannot read psf {file}: {getattr(error, 'strerror', None) or error}") from error


def version_of(page: Page) -> Version:
    values, axes = note_of(page).on(_values_of(page)), page.axes.replace("S", "")
    return Version(values, axes.index("C") if "C" in axes else -1 if values.ndim > len(axes) else None, page)


def note_of(page: Page) -> Note:
    """Of the file that `read` took it from."""
    return psf_note.read(page.native["source"]) if "source" in page.native else Note()


def _values_of(page: Page) -> Array:
    values = np.asarray(page, np.float64)
    if "S" not in page.axes:
        return values
    values = np.moveaxis(values, page.axes.index("S"), -1)
    if page.alpha:
        values = values[..., :-1] * (1 if page.is_premultiplied else values[..., -1:] / page.white)
    return values[..., 0] if (values == values[..., :1]).all() else values


def _from_pages(pages: list[Page], file: Path) -> Array:
    planes = list(map(_values_of, pages))
    if len({plane.shape for plane in planes}) > 1:
        raise ValueError(f"cannot read psf {file}: its pages differ in size")
    return planes[0] if len(planes) == 1 else np.stack(planes)


def _from_mat(file: Path) -> Array:
    from scipy.io import loadmat

    try:
        with file.open("rb") as opened:
            variables = loadmat(opened)
    except NotImplementedError:
        raise ValueError("it is a MATLAB 7.3 file; save it with the option -v7") from None
    arrays = {name: variable for name, variable in variables.items() if isinstance(variable, np.ndarray)}
    arrays = {name: array for name, array in arrays.items() if array.dtype.kind in "biuf" and array.size > 1}
    likely = list(arrays) if len(arrays) == 1 else [name for name in arrays if name.lower() == "psf"]
    likely = likely or [name for name in arrays if name.lower() == "kernel"]
    likely = likely or [name for name in arrays if name.lower() in _SHORT_NAMES]
    if len(likely) > 1:
        likely = [name for name in likely if arrays[name].min() >= 0 and abs(arrays[name].sum() - 1) < 1e-3]
    if len(likely) != 1:
        raise ValueError(f"it holds {', '.join(arrays) or 'no array'}; save the psf alone, or name it psf")
    return np.array(arrays[likely[0]], np.float64, order="C")


def check_writable(path: Path, force: bool) -> None:
    if path.suffix.lower() not in (".npy", ".tif", ".tiff", ".png", ".fits", *_TABLES):
        raise ValueError(
            f"cannot save a psf as {path}; end the name in .npy, .csv, .txt, .tif, .png or .fits"
        )
    atomic.check_free(path, force)


def write_psf(path: Path, kernel: Array, force: bool) -> None:
    check_writable(path, force)
    suffix, values = path.suffix.lower(), np.asarray(kernel)
    with atomic.replacing(path, force) as hidden:
        if suffix in _TABLES:
            if values.ndim != 2:
                raise ValueError(f"a table cannot hold a psf of shape {values.shape}; save a .npy")
            np.savetxt(hidden, values, "%.10g", delimiter="," if suffix == ".csv" else "\t")
        else:
            if suffix == ".png":
                values = np.rint(values.clip(0) / values.max() * 65535).astype(np.uint16)
            content.check_holds(path, [Page(values)], [values.dtype])
            files.write(hidden, files.format_of(path), [Page(values)])
        psf_note.add(hidden, suffix, Note.of(kernel))


def write_channels(path: Path, channels: list[Array], force: bool) -> None:
    """A TIFF names its axes, so that channels are not read back as depth."""
    is_tiff = path.suffix.lower() in (".tif", ".tiff")
    if not is_tiff and len(channels) == 1:
        return write_psf(path, channels[0], force)
    if not is_tiff:
        raise ValueError(f"{path} cannot say which axis holds the channels; write a .tif")
    values = np.moveaxis(kernels.stacked(channels), 0, -3).astype(np.float32)
    with atomic.replacing(path, force) as hidden:
        tifffile.imwrite(hidden, values, imagej=True, metadata={"axes": "ZCYX"[-values.ndim :]})
        psf_note.add(hidden, ".tif", Note.of(channels))
