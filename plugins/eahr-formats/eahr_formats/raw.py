"""Cameras' raw files and DNG, through rawpy."""

import io
from contextlib import suppress
from pathlib import Path
from typing import Any

import eahr_ops as eo
from eahr_formats.limits import check_pixels

_D65, _REC709 = (0.3127, 0.3290, 1.0), (0.64, 0.33, 1.0, 0.30, 0.60, 1.0, 0.15, 0.06, 1.0)
_TEXTS = (270, 271, 272, 305, 306, 315, 33432)  # description, camera, software, date, artist, copyright
_EXIF, _GPS = 34665, 34853
# The maker's notes and a pointer, whose offsets would dangle; the sensor's pattern, colour space and size.
_LEFT_OUT = (37500, 40965, 41730, 40961, 40962, 40963)


class CameraRaw:
    """A camera's raw file, demosaiced to 16 bits of linear light with its own white balance."""

    suffixes = (".dng", ".cr2", ".cr3", ".nef", ".nrw", ".arw", ".raf", ".orf", ".rw2", ".pef", ".srw")

    def read(self, path: Path, max_pixels: int | None = None) -> list[eo.Page]:
        import imagecodecs
        import rawpy

        with path.open("rb") as file, rawpy.imread(file) as raw:
            check_pixels(raw.sizes.raw_width * raw.sizes.raw_height, max_pixels)
            # LibRaw would otherwise scale each picture by its own brightest pixel.
            pixels = raw.postprocess(
                gamma=(1, 1), no_auto_bright=True, adjust_maximum_thr=0, output_bps=16, use_camera_wb=True
            )
            exif = _exif(path, raw)
        lost = ("the maker's own tags" if exif else "the camera's tags",)
        if pixels.shape[-1] == 1:
            return [eo.Page(pixels[..., 0], "YX", is_linear=True, exif=exif, lost=lost)]
        profile = imagecodecs.cms_profile("rgb", whitepoint=_D65, primaries=_REC709, gamma=1.0)
        return [eo.Page(pixels, "YXS", is_linear=True, icc=bytes(profile), exif=exif, lost=lost)]


def _exif(path: Path, raw: Any) -> bytes | None:
    """Most raw files are TIFFs. The others have their tags in their preview."""
    from PIL import Image

    with suppress(Exception), path.open("rb") as file:  # damaged tags spare the pixels
        if (start := file.read(8))[:2] in (b"II", b"MM"):
            tags = Image.Exif()
            tags.endian, tags.bigtiff = "<" if start[:2] == b"II" else ">", False
            tags.load_from_fp(file, int.from_bytes(start[4:], "little" if start[:2] == b"II" else "big"))
            if found := _descriptive(tags):
                return found
    with suppress(Exception), Image.open(io.BytesIO(raw.extract_thumb().data)) as preview:
        return _descriptive(preview.getexif())
    return None


def _descriptive(tags: Any) -> bytes | None:
    """Without the orientation, which LibRaw has applied."""
    kept = type(tags)()
    kept.update({tag: _as_stored(tags[tag]) for tag in _TEXTS if tag in tags})
    for tag in (one for one in (_EXIF, _GPS) if one in tags):
        kept[tag] = {key: _as_stored(one) for key, one in tags.get_ifd(tag).items() if key not in _LEFT_OUT}
    return kept.tobytes().removeprefix(b"Exif\0\0") if len(kept) else None


def _as_stored(value: Any) -> Any:
    """Pillow reads text as Latin-1 and writes it as ASCII, but leaves bytes alone."""
    return value.encode("latin-1", "replace") if isinstance(value, str) and not value.isascii() else value
