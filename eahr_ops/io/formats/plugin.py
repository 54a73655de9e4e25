"""The built-in formats. Each loads its libraries only when a file needs them."""

from importlib import import_module
from pathlib import Path
from typing import Any, ClassVar

from eahr_ops.io.formats.page import Page

_TAGS = ("icc", "exif", "xmp", "dpi")
_STEPS = ("spacing", "interval", "channel_names")


class _BuiltIn:
    suffixes: ClassVar[tuple[str, ...]]
    signatures: ClassVar[tuple[bytes, ...]] = ()
    is_always_signed = True
    keeps: ClassVar[tuple[str, ...]] = ()
    family: ClassVar[str]  # formats of one family keep each other's own metadata
    _reader: ClassVar[str]  # modules in `formats`
    _writer: ClassVar[str | None] = None
    _options: ClassVar[dict[str, Any]] = {}

    def read(self, path: Path, max_pixels: int | None = None) -> list[Page]:
        return import_module(self._reader, __package__).read(path, max_pixels)


class _Writable(_BuiltIn):
    def write(self, path: Path, pages: list[Page]) -> None:
        import_module(self._writer or self._reader, __package__).write(path, pages, **self._options)


class Png(_Writable):
    """PNG of 1 to 16 bits, and its animations."""

    suffixes, signatures, keeps, family, _reader = (".png",), (b"\x89PNG\r\n\x1a\n",), _TAGS, "PNG", ".png"


class Jpeg(_Writable):
    """JPEG, written at quality 95."""

    suffixes: ClassVar[tuple[str, ...]] = (".jpg", ".jpeg", ".jpe")
    signatures: ClassVar[tuple[bytes, ...]] = (b"\xff\xd8",)
    keeps, family, _reader = _TAGS, "JPEG", ".pillow"
    _options: ClassVar[dict[str, Any]] = {"kind": "JPEG"}


class Jfif(Jpeg):
    """JPEG, under the name that browsers on Windows give it."""

    suffixes, gives_way = (".jfif",), True


class Gif(_BuiltIn):
    """GIF and its animations. A result has too many colours for it, and becomes a PNG."""

    suffixes, signatures, family, _reader = (".gif",), (b"GIF87a", b"GIF89a"), "GIF", ".pillow"
    output_suffix, gives_way = ".png", True


class Netpbm(_Writable):
    """PGM of up to 16 bits, PPM of 8, and PBM."""

    suffixes, family, _reader, gives_way = (".pgm", ".ppm", ".pbm", ".pnm"), "Netpbm", ".netpbm", True
    signatures = tuple(b"P%d%c" % (kind, space) for kind in range(1, 7) for space in b" \t\r\n")


class WebP(_Writable):
    """WebP, written losslessly."""

    suffixes, signatures, keeps, family, _reader = (".webp",), (b"RIFF",), _TAGS[:3], "WEBP", ".pillow"
    _options: ClassVar[dict[str, Any]] = {"kind": "WEBP"}


class Bmp(_Writable):
    """Windows bitmaps."""

    suffixes, signatures, keeps, family, _reader = (".bmp",), (b"BM",), ("dpi",), "BMP", ".pillow"
    _options: ClassVar[dict[str, Any]] = {"kind": "BMP"}


class Tiff(_Writable):
    """TIFF and BigTIFF, with ImageJ's, OME's and GeoTIFF's metadata."""

    suffixes: ClassVar[tuple[str, ...]] = (".tif", ".tiff", ".btf")
    signatures: ClassVar[tuple[bytes, ...]] = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
    keeps, family, _reader, _writer = (*_TAGS, *_STEPS, "optics"), "TIFF", "..tiff.reader", "..tiff.writer"
    streams = True

    def companions(self, path: Path) -> list[Path]:
        return import_module("eahr_ops.io.tiff.reader").companions(path)


class OmeTiff(Tiff):
    """TIFF that is always written with OME-XML."""

    suffixes, signatures, is_ome = (".ome.tif", ".ome.tiff", ".ome.btf"), (), True
    _options: ClassVar[dict[str, Any]] = {"is_ome": True}


class Fits(_Writable):
    """FITS, with all its headers and extensions."""

    suffixes: ClassVar[tuple[str, ...]] = (".fits", ".fit", ".fts")
    signatures: ClassVar[tuple[bytes, ...]] = (b"SIMPLE",)
    family, _reader = "FITS", ".fits"


class GzippedFits(Fits):
    """FITS in gzip."""

    suffixes, signatures = (".fits.gz", ".fit.gz", ".fts.gz"), ()
    _options: ClassVar[dict[str, Any]] = {"packing": "gzip"}


class PackedFits(Fits):
    """FITS with compressed tiles, as fpack makes it. It is written losslessly."""

    suffixes, signatures = (".fits.fz", ".fit.fz", ".fts.fz"), ()
    _options: ClassVar[dict[str, Any]] = {"packing": "tiles"}


class Npy(_Writable):
    """NumPy's arrays. Pickles are never loaded."""

    suffixes, signatures, family, _reader = (".npy",), (b"\x93NUMPY",), "NPY", ".npy"


class Zarr(_BuiltIn):
    """Zarr arrays, streamed. An OME-Zarr input stays one."""

    suffixes: ClassVar[tuple[str, ...]] = (".zarr",)
    family, _reader = "Zarr", ".ome_zarr"


class OmeZarr(Zarr):
    """OME-Zarr 0.4 and 0.5, streamed, with its levels rebuilt."""

    suffixes, keeps, is_ome = (".ome.zarr",), _STEPS, True
