"""What a file says of its gamma curve and its origin."""

from PIL import ExifTags, Image

from eahr_ops._warnings import silenced
from eahr_ops.io.formats.page import Page


def _exif_tag(page: Page, tag: int, directory: int | None = None) -> object:
    if not page.exif:
        return None
    try:
        with silenced():
            exif = Image.Exif()
            exif.load(page.exif)
            return (exif if directory is None else exif.get_ifd(directory)).get(tag)
    except Exception:  # damaged tags say nothing, and Pillow raises many kinds on them
        return None


def says_srgb(page: Page) -> bool:
    if page.pixels.dtype.kind != "u":
        return False
    if page.icc:
        return any("sRGB".encode(coding) in page.icc for coding in ("ascii", "utf-16-be"))
    has_chunk = any(name == b"sRGB" for name, _ in page.native.get("png", []))
    return has_chunk or _exif_tag(page, ExifTags.Base.ColorSpace, ExifTags.IFD.Exif) == 1


def is_photograph(page: Page) -> bool:
    return page.is_jpeg or _exif_tag(page, ExifTags.Base.Make) is not None
