"""Point spread functions. Each sums to 1 and has its centre at ``shape // 2``."""

from os import PathLike
from pathlib import Path

from numpy.typing import ArrayLike

from eahr_ops._types import Array
from eahr_ops.psf.fields import PsfField, field
from eahr_ops.psf.kernels import as_array, widths
from eahr_ops.psf.measured import from_measurement
from eahr_ops.psf.microscope import confocal, widefield
from eahr_ops.psf.noted import Note, plain
from eahr_ops.psf.resampling import resample
from eahr_ops.psf.shapes import airy, average, disk, gaussian, moffat, motion
from eahr_ops.psf.spots import from_points

__all__ = [
    "PsfField",
    "airy",
    "average",
    "confocal",
    "disk",
    "field",
    "from_measurement",
    "from_points",
    "gaussian",
    "load",
    "moffat",
    "motion",
    "resample",
    "save",
    "widefield",
    "widths",
]


def load(path: str | PathLike[str]) -> Array:
    """Read a PSF from a file.

    Parameters
    ----------
    path
        An image, NPY, FITS, MAT, CSV or TXT file. "psf.fits[NAME]" picks an extension by name or number.

    Returns
    -------
    numpy.ndarray
        Its values as they are stored, not normalised. `deblur` knows again an estimate or a field.
    """
    from eahr_ops.io.psf_files import read_psf

    return read_psf(path)


def save(path: str | PathLike[str], psf: ArrayLike | PsfField, *, overwrite: bool = False) -> Path:
    """Write a PSF for `load` and `--psf`.

    Parameters
    ----------
    path
        Ending in .npy, .csv, .txt, .tif, .png or .fits.
    psf
        An array, or a field. Other programs see a field's middle kernel.
    overwrite
        Whether to replace a file that is there.

    Returns
    -------
    pathlib.Path
        The file.
    """
    from eahr_ops.io.psf_files import write_psf

    values = plain(psf)
    kernel = as_array(values[None] if getattr(values, "ndim", 0) == 1 else values)
    write_psf(Path(path), Note.of(values).on(kernel), overwrite)
    return Path(path)
