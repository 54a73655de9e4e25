"""JPEG, WebP, BMP, GIF and animations, through Pillow."""

import io
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import (
    BmpImagePlugin,
    GifImagePlugin,
    Image,
    ImageCms,
    JpegImagePlugin,
    PngImagePlugin,
    WebPImagePlugin,
)

from eahr_ops.io.formats import jpeg
from eahr_ops.io.formats.orientation import upright
from eahr_ops.io.formats.page import Page, check_size

_EXIF = b"Exif\0\0"
_PROVENANCE = b"EAHR"  # a WebP chunk, which other readers pass over
# The classes are opened directly, so that our size limit applies and Pillow's global one is left alone.
_OPENERS: dict[bytes, Any] = {
    b"\xff\xd8": JpegImagePlugin.JpegImageFile,
    b"RI": WebPImagePlugin.WebPImageFile,
    b"BM": BmpImagePlugin.BmpImageFile,
    b"GI": GifImagePlugin.GifImageFile,
    b"\x89P": PngImagePlugin.PngImageFile,
}


def read(path: Path, limit: int | None) -> list[Page]:
    with path.open("rb") as file:
        opener = _OPENERS[file.read(2)]
    with opener(path) as image:
        count = getattr(image, "n_frames", 1)
        pages = []
        for index in range(count):
            image.seek(index)
            check_size((count, *image.size), limit)  # a GIF's frame may be larger than its header says
            image.load()
            pages.append(upright(page_of(image)))
        if image.format == "JPEG":
            rest, lost = jpeg.rest_of(path.read_bytes(), image)
            own = ["the video or other data after the picture"] * bool(rest["trailer"])
            own += ["the captions and makers' segments"] * bool(rest["segments"])
            native, provenance = (
                {**pages[0].native, "jpeg": rest},
                rest["provenance"].decode("latin-1") or None,
            )
            return [replace(pages[0], lost=tuple(lost), own=tuple(own), provenance=provenance, native=native)]
    if image.format == "GIF":
        said = pages[0].native["pillow"]
        said["loop"] = said["loop"] and said["loop"] + 1 if "loop" in said else 1  # GIF counts the repeats
        pages[0] = replace(pages[0], lost=("the comment",) * bool(said.pop("comment", None)))
    if image.format == "WEBP":
        pages[0] = replace(pages[0], provenance=_webp_provenance(path.read_bytes()))
    if image.format in ("WEBP", "BMP") and _has_trailer(path):
        pages[0] = replace(pages[0], lost=("the data after the picture",))
    return pages


def _webp_provenance(data: bytes) -> str | None:
    at = 12
    while at < len(data):
        name, size = data[at : at + 4], int.from_bytes(data[at + 4 : at + 8], "little")
        if name == _PROVENANCE:
            return data[at + 8 : at + 8 + size].decode("latin-1")
        at += 8 + size + size % 2
    return None


def _with_provenance(webp: bytes, page: Page) -> bytes:
    """Only the extended layout may have further chunks, so a simple file gets its header."""
    body, chunks = (page.provenance or "").encode(), webp[12:]
    if not chunks.startswith(b"VP8X"):
        sides = b"".join((side - 1).to_bytes(3, "little") for side in page.shape[1::-1])
        chunks = b"VP8X\x0a\0\0\0" + (0x10 * page.has_alpha).to_bytes(4, "little") + sides + chunks
    chunks += _PROVENANCE + len(body).to_bytes(4, "little") + body + bytes(len(body) % 2)
    return b"RIFF" + (len(chunks) + 4).to_bytes(4, "little") + b"WEBP" + chunks


def _has_trailer(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(8)
    is_riff = start[:2] == b"RI"
    size = int.from_bytes(start[4:], "little") + 8 if is_riff else int.from_bytes(start[2:6], "little")
    return 54 < size < path.stat().st_size - 8


def page_of(image: Image.Image) -> Page:
    mode = "L" if image.mode == "1" else image.mode
    if mode not in ("L", "LA", "RGB", "RGBA", "CMYK"):
        mode = "RGBA" if image.has_transparency_data else "RGB"
    pixels, info = np.asarray(image.convert(mode)), image.info
    return Page(
        pixels,
        "YXS"[: pixels.ndim],
        alpha=mode.endswith("A"),
        is_cmyk=mode == "CMYK",
        is_jpeg=image.format == "JPEG",
        bits=1 if image.mode == "1" else None,
        icc=info.get("icc_profile"),
        exif=info.get("exif", b"").removeprefix(_EXIF) or None,
        xmp=info.get("xmp"),
        dpi=(float(info["dpi"][0]), float(info["dpi"][1])) if min(info.get("dpi", [0])) > 0 else None,
        native={"pillow": {key: info[key] for key in ("comment", "duration", "loop") if key in info}},
    )


def _image(page: Page) -> Image.Image:
    pixels = np.ascontiguousarray(page.pixels)
    if page.is_cmyk:
        return Image.frombytes("CMYK", pixels.shape[1::-1], pixels.tobytes())
    return Image.fromarray(pixels)


def cmyk_to_rgb(page: Page) -> Page:
    image = _image(page)
    if page.icc:
        profile = ImageCms.ImageCmsProfile(io.BytesIO(page.icc))
        image = (
            ImageCms.profileToProfile(image, profile, ImageCms.createProfile("sRGB"), outputMode="RGB")
            or image
        )
    return Page(np.asarray(image.convert("RGB")), "YXS", exif=page.exif, xmp=page.xmp, dpi=page.dpi)


def write(path: Path, pages: list[Page], kind: str) -> None:
    path.write_bytes(encoded(pages, kind))  # Pillow's own writing passes over a full disk


def encoded(pages: list[Page], kind: str) -> bytes:
    first, images = pages[0], [_image(page) for page in pages]
    tags = {
        "icc_profile": first.icc,
        "exif": first.exif and _EXIF + first.exif,
        "xmp": first.xmp,
        "dpi": first.dpi,
    }
    options = {**first.native.get("pillow", {}), **{name: value for name, value in tags.items() if value}}
    rest = first.native.get("jpeg", {}) if kind == "JPEG" else {}
    if kind == "JPEG":
        options.update(
            quality=95, subsampling=0, extra=rest.get("segments", b"") + jpeg.segment_of(first.provenance)
        )
    if kind == "WEBP":
        options.update(lossless=True, exact=True)
    if kind == "BMP" and first.bits == 1:
        images[0] = images[0].convert("1")
    if len(pages) > 1:
        durations = [page.native["pillow"].get("duration", 100) for page in pages]
        options.update(save_all=True, append_images=images[1:], duration=durations)
    images[0].save(file := io.BytesIO(), kind, **options)
    if kind == "WEBP" and first.provenance:
        return _with_provenance(file.getvalue(), first)
    return file.getvalue() + rest.get("trailer", b"")
