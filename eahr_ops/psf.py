"""Point spread functions. Each sums to 1 and has its centre at ``shape // 2``."""

from os import PathLike

from eahr_ops._types import Array
from eahr_ops.optics.measured import from_measurement
from eahr_ops.optics.microscope import confocal, widefield
from eahr_ops.optics.shapes import airy, average, disk, gaussian, moffat, motion
from eahr_ops.optics.spots import from_points

__all__ = [
    "airy",
    "average",
    "confocal",
    "disk",
    "from_measurement",
    "from_points",
    "gaussian",
    "load",
    "moffat",
    "motion",
    "widefield",
]


def load(path: str | PathLike[str]) -> Array:
    """Read a PSF from a file.

    Parameters
    ----------
    path
        An image, NPY, FITS, MAT, CSV or TXT file.

    Returns
    -------
    numpy.ndarray
        Its values as they are stored, not normalised. A PSF that "auto" found is known as such again.
    """
    from eahr_ops.disk.psf_files import read_psf  # the file readers are slow to import

    return read_psf(path)
