"""What a JPEG holds beside its picture and tags: other segments, further pictures, and a trailer."""

import re
from typing import Any

from eahr_ops.io.formats.page import PROVENANCE

_MARKER = re.compile(rb"\xff+([^\x00\xff\xd0-\xd7])")
# Pillow writes these anew. MPF points to pictures that are not carried over.
_REWRITTEN = (
    b"JFIF",
    b"JFXX",
    b"Exif\0",
    b"http://ns.adobe.com/xap/1.0/",
    b"ICC_PROFILE",
    b"MPF\0",
    b"Adobe",
)
_PROVENANCE = PROVENANCE.encode() + b"\0"  # at the start of an APP15 segment
_SIGNED = 0xEB  # JUMBF, whose signature would not fit other pixels


def rest_of(data: bytes, image: Any) -> tuple[dict[str, bytes], list[str]]:
    """What can be carried over, and the names of what cannot."""
    segments, lost, end, index_at = [], [], len(data), None
    at, provenance = 2, b""
    while found := _MARKER.search(data, at):
        code, at = found[1][0], found.end()
        if code == 0xD9:
            end = at
            break
        length = int.from_bytes(data[at : at + 2])
        body = data[at + 2 : at + length]
        if code == _SIGNED:
            lost.append("the content credentials")
        elif code == 0xEF and body.startswith(_PROVENANCE):
            provenance = body.removeprefix(_PROVENANCE)
        elif 0xE0 <= code <= 0xEF and not body.startswith(_REWRITTEN):
            segments.append(data[at - 2 : at + length])
        elif body.startswith(b"MPF\0"):
            index_at = at + 6
        at += max(length, 2)
    if index_at is not None:
        entries = _index(image)[1:]
        end = max([end, *(index_at + entry["DataOffset"] + entry["Size"] for entry in entries)])
        if count := sum("Thumbnail" not in str(entry["Attribute"]["MPType"]) for entry in entries):
            lost.append(
                f"{count} further picture{'s' * (count > 1)} (MPO: a second view, or a gain or depth map)"
            )
    trailer = data[end:] if data[end:].strip(b"\0\xff \r\n") else b""
    rest = {"segments": b"".join(segments), "trailer": trailer, "provenance": provenance}
    return rest, list(dict.fromkeys(lost))


def segment_of(provenance: str | None) -> bytes:
    body = _PROVENANCE + (provenance or "").encode()
    return b"\xff\xef" + (len(body) + 2).to_bytes(2) + body if provenance else b""


def _index(image: Any) -> list[dict[str, Any]]:
    try:
        return list(image._getmp()[0xB002])
    except Exception:  # a damaged index names no pictures, and they then count as a trailer
        return []
