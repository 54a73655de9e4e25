"""Running a network on a picture of any size: padded, and in overlapping tiles."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from eahr_onnx.network import Network

_MULTIPLES = (1, 2, 4, 8, 16, 32, 64)
_ALIGNED = 8  # tiles start at multiples of this at least, so that a strided network sees the same grid
_PROBE, _FAINT = 192, 1e-4  # its width, and the share of its largest answer that counts as none


class Tiling:
    """The size that the network needs, and how far it looks, are both found by trying it."""

    def __init__(self, network: Network, tile: int) -> None:
        self.network = network
        self._multiple = 1 if all(network.size) else self._least_multiple()
        self._step = max(self._multiple, _ALIGNED)
        self._margin = _rounded_up(self._reach(), self._step)
        self._tile = _rounded_up(max(tile, 4 * self._margin), self._step)

    def __call__(self, planes: np.ndarray, sigma: float, workers: int) -> np.ndarray:
        answer = np.empty_like(planes)
        cuts = [list(self._cuts(*pair)) for pair in zip(planes.shape[1:], self.network.size, strict=True)]
        for (rows, kept_rows), (columns, kept_columns) in itertools.product(*cuts):
            whole = self._padded_run(planes[:, rows, columns], sigma, workers)
            answer[:, rows, columns][:, kept_rows, kept_columns] = whole[:, kept_rows, kept_columns]
        return answer

    def _cuts(self, length: int, fixed: int | None) -> Iterator[tuple[slice, slice]]:
        """Each tile along one axis, and the part of it that is kept."""
        tile = fixed or self._tile
        margin = min(self._margin, 3 * tile // 8)
        stride = (tile - 2 * margin) // self._step * self._step or tile - 2 * margin
        for start in range(0, length, stride):
            is_last = start + tile >= length
            yield (
                slice(start, start + tile),
                slice(margin if start else 0, None if is_last else margin + stride),
            )
            if is_last:
                return

    def _padded_run(self, planes: np.ndarray, sigma: float, workers: int) -> np.ndarray:
        widths = [
            (0, (fixed or _rounded_up(max(size, 32), self._multiple)) - size)
            for size, fixed in zip(planes.shape[1:], self.network.size, strict=True)
        ]
        answer = self.network(np.pad(planes, [(0, 0), *widths], "symmetric"), sigma, workers)
        return answer[:, : planes.shape[1], : planes.shape[2]]

    def _probe(self, side: int) -> np.ndarray:
        shape = (self.network.channels, *(fixed or side for fixed in self.network.size))
        return np.random.default_rng(0).normal(0.5, 0.1, shape).astype(np.float32)

    def _least_multiple(self) -> int:
        for multiple in _MULTIPLES:
            try:
                self.network(self._probe(128 + multiple), 0.1)
            except ValueError:
                if multiple == _MULTIPLES[-1]:
                    raise
            else:
                break
        return multiple

    def _reach(self) -> int:
        """How far the answer to an impulse spreads."""
        probe = self._probe(_PROBE)
        before, middle = self.network(probe, 0.1), np.array(probe.shape[1:]) // 2
        probe[:, *middle] += 0.5
        change = np.abs(self.network(probe, 0.1) - before).max(axis=0)
        return (
            int(np.abs(np.argwhere(change > _FAINT * change.max()) - middle).max(initial=0)) + self._multiple
        )


def _rounded_up(value: int, multiple: int) -> int:
    return math.ceil(value / multiple) * multiple
