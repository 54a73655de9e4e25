"""MRC, through mrcfile."""

import struct
from pathlib import Path
from typing import Any

import numpy as np

import eahr_ops as eo
from eahr_formats.limits import check_pixels

_ANGSTROM = 1e-4  # micrometres
_STACKS = (".mrcs", ".st", ".ali", ".preali")  # particles and tilt series
_TYPES = ("int8", "uint8", "int16", "uint16", "float16", "float32")
_IMOD, _IMOD_AT = 1146047817, 152  # IMOD's stamp, which its flags follow; and its place in the header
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

    suffixes: tuple[str, ...] = (".mrc", ".mrcs", ".rec", ".map", ".st", ".ali", ".preali", ".ccp4")
    keeps, family, gives_way = ("spacing",), "mrc", True
    _compression: str | None = None

    def read(self, path: Path, max_pixels: int | None = None) -> list[eo.Page]:
        import mrcfile

        with mrcfile.open(path, header_only=True) as file:
            check_pixels(int(file.header.nx) * int(file.header.ny) * int(file.header.nz), max_pixels)
        with mrcfile.open(path) as file:
            header = file.header.copy()
            pixels = file.data.view(np.uint8) if _has_unsigned_bytes(header) else file.data
            # A stack of images has no depth. A map's sections, rows and columns may lie along any axis.
            order = "".join(" XYZ"[int(header[name]) % 4] for name in ("maps", "mapr", "mapc"))
            # RELION gives its volumes the space group of a stack, but their cell has all the sections.
            is_map = header.mz == header.nz and not path.name.lower().endswith(_STACKS)
            is_stack = file.is_image_stack() and not is_map
            axes = "TYX" if is_stack else "T" + (order if sorted(order) == ["X", "Y", "Z"] else "ZYX")
            axes = "YX" if pixels.ndim == 2 else axes[-pixels.ndim :]
            sizes = {axis: float(file.voxel_size[axis.lower()]) * _ANGSTROM for axis in axes if axis != "T"}
            native = {"mrc": (header, np.array(file.extended_header))}
        spacing = {axis: size for axis, size in sizes.items() if size > 0}
        own = ("the extended header",) * bool(header.nsymbt)
        return [eo.Page(pixels, axes, spacing=spacing, unit=_ANGSTROM, own=own, native=native)]

    def write(self, path: Path, pages: list[eo.Page]) -> None:
        import mrcfile

        page = pages[0]
        if len(pages) > 1 or {"S", "C"} & set(page.axes) or not 2 <= page.pixels.ndim <= 4:
            raise ValueError("MRC holds one gray picture, stack or volume; write a .tif")
        if page.pixels.dtype.name not in _TYPES:
            raise ValueError(f"MRC cannot hold {page.pixels.dtype.name} values; convert with --depth float32")
        header, extended = page.native.get("mrc", (None, None))
        pixels = np.asarray(page, page.dtype.newbyteorder("="))
        if header is None and page.axes == "ZTYX":
            pixels = pixels.swapaxes(0, 1)
        # mrcfile would widen them to 16 bits, as the standard has only signed bytes.
        is_imod = header is not None and _has_unsigned_bytes(header) and pixels.dtype == np.uint8
        stored = pixels.view(np.int8) if is_imod else pixels
        with mrcfile.new(path, stored, compression=self._compression, overwrite=True) as file:
            if header is None:
                if page.axes == "TYX":
                    file.set_image_stack()
                file.voxel_size = tuple(page.spacing.get(axis, 0) / _ANGSTROM for axis in "XYZ")
            else:
                for name in _CARRIED:
                    file.header[name] = header[name]
                if extended.size:
                    file.set_extended_header(extended)
            if is_imod:
                _mark_as_unsigned(file.header, pixels)
            if page.provenance and file.header.nlabl < 10:  # a label has no room for the settings
                file.header.label[file.header.nlabl] = f"Deblurred with eahr-ops {eo.__version__}"
                file.header.nlabl += 1


class GzippedMrc(Mrc):
    """MRC in gzip, as EMDB hands out its maps."""

    suffixes, _compression = (".mrc.gz", ".map.gz"), "gzip"


def _has_unsigned_bytes(header: Any) -> bool:
    """IMOD's bytes are unsigned unless the lowest of its flags is set."""
    order = header.dtype["mode"].str[0]
    stamp, flags = struct.unpack_from(f"{order}2i", header.tobytes(), _IMOD_AT)
    return header.mode == 0 and stamp == _IMOD and not flags & 1


def _mark_as_unsigned(header: Any, pixels: np.ndarray) -> None:
    spare = bytearray(header.extra2.tobytes())
    struct.pack_into("=2i", spare, _IMOD_AT - header.dtype.fields["extra2"][1], _IMOD, 0)
    header.extra2, header.nversion = bytes(spare), 0
    header.dmin, header.dmax, header.dmean, header.rms = (
        pixels.min(),
        pixels.max(),
        pixels.mean(),
        pixels.std(),
    )
