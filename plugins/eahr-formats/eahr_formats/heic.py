"""HEIC and HEIF, through pillow-heif."""

from pathlib import Path
from typing import Any

import numpy as np

import eahr_ops as eo
from eahr_formats.limits import check_pixels


class Heic:
    """A phone's HEIC. Pictures of 10 or 12 bits become 16."""

    suffixes = (".heic", ".heif", ".hif")

    def read(self, path: Path, max_pixels: int | None = None) -> list[eo.Page]:
        import pillow_heif

        file = pillow_heif.open_heif(path, convert_hdr_to_8bit=False)
        check_pixels(sum(image.size[0] * image.size[1] for image in file), max_pixels)
        return [_page(image) for image in file]


def _page(image: Any) -> eo.Page:
    import pillow_heif

    pixels, info = np.array(image), image.info
    pillow_heif.set_orientation(info)  # libheif has turned the pixels, so the tags must not say so again
    profile = info.get("nclx_profile") or {}
    is_srgb = profile.get("color_primaries", 1) in (1, 2) and profile.get("transfer_characteristics", 13) in (
        1,
        2,
        6,
        13,
    )
    lost = {
        "the depth map": info.get("depth_images"),
        "the gain map or other auxiliary pictures": info.get("aux"),
        "the colour space": not (is_srgb or info.get("icc_profile")),
    }
    exif = info.get("exif") or b""
    return eo.Page(
        pixels,
        "YXS"[: pixels.ndim],
        alpha=image.has_alpha,
        is_premultiplied=image.premultiplied_alpha,
        icc=info.get("icc_profile"),
        exif=exif.removeprefix(b"Exif\0\0") or None,
        xmp=info.get("xmp"),
        lost=tuple(name for name, is_there in lost.items() if is_there),
    )
