"""MRC, through mrcfile."""

from pathlib import Path

import numpy as np

import eahr_ops as eo
from eahr_formats.limits import check_pixels

_ANGSTROM = 1e-4  # micrometres
_TYPES = ("int8", "uint8", "int16", "uint16", "float16", "float32")
# What does not follow from the pixels. mrcfile sets the rest.
_CARRIED = (
    "nxstart",
    "nystart",
    "nzstart",
    "mx",
    "my",
    "mz",
    "cella",
    "cellb",
    "mapc",
    "mapr",
    "maps",
    "ispg",
    "exttyp",
    "origin",
    "nlabl",
    "label",
)


class Mrc:
    """Electron and light microscopes' MRC, with its header."""

    suffixes = (".mrc", ".mrcs", ".rec")
    keeps = ("spacing",)

    def read(self, path: Path, max_pixels: int | None = None) -> list[eo.Page]:
        import mrcfile

        with mrcfile.open(path, header_only=True) as file:
            check_pixels(int(file.header.nx) * int(file.header.ny) * int(file.header.nz), max_pixels)
        with mrcfile.open(path) as file:
            header, pixels = file.header.copy(), file.data
            # A stack of images has no depth. A map's sections, rows and columns may lie along any axis.
            order = "".join(" XYZ"[int(header[name]) % 4] for name in ("maps", "mapr", "mapc"))
            axes = (
                "TYX"
                if file.is_image_stack()
                else "T" + (order if sorted(order) == ["X", "Y", "Z"] else "ZYX")
            )
            axes = "YX" if pixels.ndim == 2 else axes[-pixels.ndim :]
            sizes = {axis: float(file.voxel_size[axis.lower()]) * _ANGSTROM for axis in axes if axis != "T"}
            native = {"mrc": (header, np.array(file.extended_header))}
        spacing = {axis: size for axis, size in sizes.items() if size > 0}
        own = ("the extended header",) * bool(header.nsymbt)
        return [eo.Page(pixels, axes, spacing=spacing, own=own, native=native)]

    def write(self, path: Path, pages: list[eo.Page]) -> None:
        import mrcfile

        page = pages[0]
        if len(pages) > 1 or {"S", "C"} & set(page.axes) or not 2 <= page.pixels.ndim <= 4:
            raise ValueError("MRC holds one gray picture, stack or volume; write a .tif")
        if page.pixels.dtype.name not in _TYPES:
            raise ValueError(f"MRC cannot hold {page.pixels.dtype.name} values; convert with --depth float32")
        with mrcfile.new(
            path, np.asarray(page.pixels, page.pixels.dtype.newbyteorder("=")), overwrite=True
        ) as file:
            if "mrc" in page.native:
                header, extended = page.native["mrc"]
                for name in _CARRIED:
                    file.header[name] = header[name]
                if extended.size:
                    file.set_extended_header(extended)
                return
            if page.axes == "TYX":
                file.set_image_stack()
            file.voxel_size = tuple(page.spacing.get(axis, 0) / _ANGSTROM for axis in "XYZ")
