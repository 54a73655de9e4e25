"""A TIFF's other tags: those that can be copied, and the names of those that cannot."""

from typing import Any

from eahr_ops.io.tiff import exif

_GEO = (33550, 33922, 34264, 34735, 34736, 34737, 42112, 42113, 50844)
# Position, colours, the host, ratings and captions. None of them points into the file.
_PLAIN = (286, 287, 316, 318, 319, 18246, 18249, 33723, 34377, *range(40091, 40096))
_CODING = range(254, 533)  # what the writer sets anew, apart from texts and those above
PROVENANCE = 65229  # from the range that TIFF leaves free for any use
_HANDLED = (PROVENANCE, 700, 34675, 32995, 32996, 32997, 32998, 50838, 50839, *exif.DIRECTORIES)


def other_tags(tiff: Any, key: Any, is_turned: bool) -> tuple[list[tuple[Any, ...]], list[str], list[str]]:
    """Extra tags for tifffile; the names of those that only TIFF keeps; and of those that are lost."""
    copied, own, lost = [], [], []
    for tag in key.tags.values():
        if tag.code in _PLAIN or (tag.code in _GEO and not is_turned):
            copied.append((tag.code, tag.dtype, tag.count, _raw(tiff, tag), True))
            own += ["the GeoTIFF coordinates"] * (tag.code in _GEO) + ["the captions"] * (tag.code == 33723)
        elif tag.code not in _CODING and tag.code not in _HANDLED and tag.code not in exif.TEXTS:
            lost.append(f"the tag {tag.name}")
    return copied, own, lost


def _raw(tiff: Any, tag: Any) -> bytes:
    """In the little-endian order in which we write."""
    tiff.filehandle.seek(tag.valueoffset)
    data = tiff.filehandle.read(tag.valuebytecount)
    width = {3: 2, 8: 2, 4: 4, 9: 4, 5: 4, 10: 4, 11: 4, 12: 8, 16: 8, 17: 8}.get(int(tag.dtype), 1)
    if tiff.byteorder == "<" or tag.code == 33723:  # IPTC is a run of bytes, whatever type it claims
        return data
    return b"".join(data[at : at + width][::-1] for at in range(0, len(data), width))
