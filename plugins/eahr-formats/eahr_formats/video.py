"""Video, through PyAV. A frame is decoded only when it is asked for."""

import threading
from collections import OrderedDict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import eahr_ops as eo
from eahr_formats.limits import check_pixels

_REMEMBERED = 8  # frames; threads ask for them a little out of order


class Video:
    """Video as a series of upright frames. A result is a TIFF."""

    suffixes, gives_way = (".mp4", ".m4v", ".mov", ".avi", ".mkv", ".webm"), True

    def read(self, path: Path, max_pixels: int | None = None) -> list[eo.Page]:
        frames = _Frames(path, max_pixels)
        lost = ("the sound",) * frames.has_sound
        return [eo.Page(frames, "TYXS"[: frames.ndim], interval=frames.interval, lost=lost)]


class _Frames:
    """An array that is read in slices along its first axis."""

    oindex = None  # marks an array that is never loaded whole

    def __init__(self, path: Path, max_pixels: int | None) -> None:
        import av

        # A file object, so that FFmpeg takes no name for an address; and no playlist may lead to others.
        self._file = path.open("rb")
        self._container = av.open(self._file, "r", options={"format_whitelist": "mov,avi,matroska,webm"})
        if not self._container.streams.video:
            raise ValueError("it holds no video")
        self._stream = stream = self._container.streams.video[0]
        check_pixels(stream.width * stream.height, max_pixels)
        self.has_sound = bool(self._container.streams.audio)
        self.interval = float(1 / stream.average_rate) if stream.average_rate else None
        demuxed = self._container.demux(stream)
        packets = [(one.pts, one.is_keyframe) for one in demuxed if one.size and not one.is_discard]
        self._times = sorted(time for time, _ in packets if time is not None)
        self._keys = [time for time, is_key in packets if time is not None and is_key]
        # AVI has no times of display. Its frames can only be counted from the start.
        if len(self._times) < len(packets) or self._container.format.name == "avi":
            self._keys = []
        self._lock, self._recent = threading.Lock(), OrderedDict[int, np.ndarray]()
        self._decoded: Iterator[tuple[int, Any]] = iter(())
        self._next = len(packets)
        first = self._frame(0)
        self.shape, self.dtype, self.ndim = (len(packets), *first.shape), first.dtype, first.ndim + 1

    def __del__(self) -> None:
        for name in ("_container", "_file"):
            if hasattr(self, name):
                getattr(self, name).close()

    def __getitem__(self, index: Any) -> np.ndarray:
        along, *within = (
            (slice(None),) if index is Ellipsis else index if isinstance(index, tuple) else (index,)
        )
        numbers = range(self.shape[0])[along]
        if isinstance(numbers, int):
            return self._frame(numbers)[tuple(within)].copy()
        return np.stack([self._frame(number)[tuple(within)] for number in numbers])

    def _frame(self, number: int) -> np.ndarray:
        with self._lock:
            if number not in self._recent:
                key = max((time for time in self._keys if time <= self._times[number]), default=None)
                if (
                    number < self._next
                    or (key is not None and key > self._times[self._next])
                    or not self._recent
                ):
                    self._decoded = self._decoding(key)
                self._decode_to(number)
            return self._recent[number]

    def _decoding(self, key: int | None) -> Iterator[tuple[int, Any]]:
        """Numbered frames, from that key frame or else from the start."""
        if key is None:
            self._container.seek(min(self._times, default=0), stream=self._stream)
            return enumerate(self._container.decode(self._stream))
        self._container.seek(key, stream=self._stream)
        numbers: dict[Any, int] = {time: number for number, time in enumerate(self._times)}
        return ((numbers.get(frame.pts, -1), frame) for frame in self._container.decode(self._stream))

    def _decode_to(self, number: int) -> None:
        for at, frame in self._decoded:
            self._next = at + 1
            if at > number - _REMEMBERED // 2:
                self._recent.pop(at, None)
                self._recent[at] = _upright(frame)
                if len(self._recent) > _REMEMBERED:
                    self._recent.popitem(last=False)
            if at == number:
                return
        raise ValueError(f"frame {number} of {self._file.name} is missing; the file is truncated or damaged")


def _upright(frame: Any) -> np.ndarray:
    is_deep, is_gray = frame.format.components[0].bits > 8, frame.format.name.startswith("gray")
    kind = ("gray16le" if is_deep else "gray") if is_gray else "rgb48le" if is_deep else "rgb24"
    return np.ascontiguousarray(np.rot90(frame.to_ndarray(format=kind), round(frame.rotation / 90)))
