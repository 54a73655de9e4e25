"""PSFs from files, and from short descriptions such as ``gaussian:9,5``."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path

import numpy as np

from eahr_ops._types import Array
from eahr_ops.formats import atomic, files, tables
from eahr_ops.formats.page import Page
from eahr_ops.hooks.options import suggestion
from eahr_ops.optics import shapes

_SHAPES: dict[str, tuple[Callable[..., Array], str]] = {
    "gaussian": (shapes.gaussian, "SIZE,STD"),
    "motion": (shapes.motion, "LENGTH,ANGLE"),
    "average": (shapes.average, "SIZE"),
    "disk": (shapes.disk, "RADIUS"),
}
_TABLES = (".csv", ".txt", ".tsv", ".dat")
_USUAL_NAMES = ("psf", "kernel", "k", "h", "f")


def from_text(text: str) -> Array:
    """The PSF that a `--psf` value names."""
    name, _, numbers = text.partition(":")
    name = name.strip().lower()
    if Path(text).exists() or (name not in _SHAPES and (Path(name).suffix or "/" in text or "\\" in text)):
        return read_psf(text)
    if name not in _SHAPES:
        raise ValueError(
            f"psf {text!r} is neither a file nor a known shape. {suggestion(name, [*_SHAPES, 'auto'])}"
        )
    make, usage = _SHAPES[name]
    try:
        values = [float(number) for number in numbers.split(",")]
    except ValueError:
        values = []
    if len(values) != usage.count(",") + 1:
        raise ValueError(f"cannot read psf {text!r}; write {name}:{usage}")
    try:
        return make(*values)
    except ValueError as error:
        raise ValueError(f"psf {text!r}: {error}") from None


def read_psf(path: str | PathLike[str]) -> Array:
    file = Path(path)
    if file.suffix.lower() not in (".mat", *_TABLES):
        return _from_pages(files.read(file), file)
    try:
        return _from_mat(file) if file.suffix.lower() == ".mat" else tables.parse(file.read_bytes())
    except Exception as error:  # SciPy raises many kinds on a damaged MAT file
        raise ValueError(f"cannot read psf {file}: {getattr(error, 'strerror', None) or error}") from error


def _from_pages(pages: list[Page], file: Path) -> Array:
    planes = []
    for page in pages[:1] if "fits" in pages[0].native else pages:
        values = np.asarray(page.pixels[...], np.float64)
        if "S" in page.axes:
            values = np.moveaxis(values, page.axes.index("S"), -1)
            if page.alpha:
                values = values[..., :-1] * (1 if page.is_premultiplied else values[..., -1:] / page.white)
            if (values == values[..., :1]).all():
                values = values[..., 0]
        planes.append(values)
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
    arrays = {
        name: value
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.size > 1
    }
    named = [name for usual in _USUAL_NAMES for name in arrays if name.lower() == usual]
    if len(arrays) != 1 and not named:
        raise ValueError(f"it holds {', '.join(arrays) or 'no array'}; save the psf alone, or name it psf")
    return np.array(arrays[(named or list(arrays))[0]], np.float64, order="C")


def check_writable(path: Path, force: bool) -> None:
    if path.suffix.lower() not in (".npy", ".tif", ".tiff", ".png", ".fits", *_TABLES):
        raise ValueError(
            f"cannot save a psf as {path}; end the name in .npy, .csv, .txt, .tif, .png or .fits"
        )
    atomic.check_free(path, force)


def write_psf(path: Path, kernel: Array, force: bool) -> None:
    check_writable(path, force)
    with atomic.replacing(path, force) as hidden:
        if path.suffix.lower() in _TABLES:
            if kernel.ndim != 2:
                raise ValueError(f"a table cannot hold a psf of shape {kernel.shape}; save a .npy")
            np.savetxt(hidden, kernel, "%.10g", delimiter="," if path.suffix.lower() == ".csv" else "\t")
            return
        if path.suffix.lower() == ".png":
            kernel = np.rint(kernel.clip(0) / kernel.max() * 65535).astype(np.uint16)
        files.check_holds(path, [Page(kernel)], [kernel.dtype])
        files.write(hidden, files.format_of(path), [Page(kernel)])
