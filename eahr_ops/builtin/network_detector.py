"""The edge detector that is trained through the solver, after Kofler et al. (2023), and its weights' file."""

import math
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from eahr_ops import Edges, filters
from eahr_ops.arrays import like, namespace

VERSION = 2
SHIPPED = Path(__file__).with_name("learned.npz")
ROUNDS, DILATIONS = 3, (1, 2, 3, 1)
# For each layer: the round, the parts that are mixed to suit the picture, its inputs and its outputs.
SHAPES = [(ROUNDS, 4, 9 * 16 + 1, 32), *[(ROUNDS, 3, 9 * 32 + 1, 32)] * 3, (ROUNDS, 4, 32 + 1, 12)]
_USUAL = 3.0  # −log E where the network says nothing: the weight with which the solve starts


class NetworkDetector:
    """A small network, trained through the solver. `weights` names a file that `eahr-train` made."""

    gives_way = True
    is_portable = True
    network = staticmethod(filters.network)

    def __init__(
        self, weights: Any = SHIPPED, noise_level: float = 5.0, mean_gradient: float = 0.015
    ) -> None:
        self.layers = weights if isinstance(weights, list) else read_weights(Path(str(weights)))
        self._sigma, self._detail = noise_level / 255, mean_gradient

    def __call__(
        self,
        image: Any,
        *,
        start: Any = None,
        round: int = ROUNDS - 1,
        held: float = 0.3,
        sigma: float | None = None,
        detail: float | None = None,
        smoothness: float = 0.0,
    ) -> Edges:
        if image.ndim != 2:
            raise ValueError('it takes planes; for a volume choose the preset "eahr" or "directed"')
        xp, (height, width) = namespace(image), image.shape
        sigma, detail = max(sigma or self._sigma, 1e-6), detail or self._detail
        features, changes = _features(image, image if start is None else start, math.sqrt(sigma * detail))
        # The blur, the noise and the smoothness, each scaled to about ±1, mix the weights.
        traits = np.log([held / 0.25, sigma / detail, 1 + 1e3 * smoothness * detail / sigma]) / (2, 3, 5)
        mix = [1, *traits.clip(-1.2, 1.2).tolist()]  # beyond what it was trained on, it acts as at the end
        layers = [like(_mixed(layer[min(round, ROUNDS - 1)], mix), image) for layer in self.layers]
        strength, *turn = _from_blocks(self.network(features, layers, DILATIONS))[:, :height, :width]
        del features  # four planes' worth, at the peak of a large picture's memory
        # The network has only seen noisy ground. Where nothing changes at all there is no edge.
        return _edges(xp.where(changes, strength + _USUAL, -30.0), *turn)


def _mixed(parts: Any, shares: Sequence[float]) -> Any:
    """The hidden layers have no part for the last share, that of the smoothness."""
    return sum(share * part for share, part in zip(shares[: len(parts)], parts, strict=True))


def _features(image: Any, start: Any, unit: float) -> tuple[Any, Any]:
    """The slopes of both in this `unit`, compressed and in blocks; and where there is any."""
    xp = namespace(image)
    pictures = xp.stack([image, start])
    slopes = xp.concat([xp.roll(pictures, -1, axis=axis) - pictures for axis in (1, 2)]) / unit
    return _in_blocks(slopes / xp.sqrt(1 + abs(slopes))), xp.any(slopes != 0, axis=0)


def _from_blocks(answer: Any) -> Any:
    xp = namespace(answer)
    planes = xp.permute_dims(xp.reshape(answer, (*answer.shape[:2], 2, 2, 3)), (4, 0, 2, 1, 3))
    return xp.reshape(planes, (3, 2 * answer.shape[0], -1))


def _in_blocks(planes: Any) -> Any:
    """Each 2 × 2 block as the channels of one pixel, which makes the network four times cheaper."""
    xp, (count, height, width) = namespace(planes), planes.shape
    planes = xp.concat([planes, planes[:, :1, :]], axis=1) if height % 2 else planes
    planes = xp.concat([planes, planes[:, :, :1]], axis=2) if width % 2 else planes
    blocks = xp.permute_dims(xp.reshape(planes, (count, (height + 1) // 2, 2, -1, 2)), (1, 3, 0, 2, 4))
    return xp.reshape(blocks, (*blocks.shape[:2], -1))


def _edges(strength: Any, cosine: Any, sine: Any) -> Edges:
    """The network gives −log Q: its mean, and a part that turns at twice the normal's angle."""
    xp = namespace(strength)
    length = xp.sqrt(cosine**2 + sine**2 + 1e-12)
    across, along = (_softplus(strength + side) for side in (length, -length))
    longer, is_upright = length + abs(cosine), cosine > 0
    normal = xp.stack([xp.where(is_upright, longer, sine), xp.where(is_upright, sine, longer)])
    # Just over 1, so that the root below keeps a finite gradient where there is no direction.
    straightness = 1.00001 - along / (across + 1e-9)
    return Edges(xp.exp(-across), normal * xp.sqrt(straightness / (2 * longer * length)))


def _softplus(values: Any) -> Any:
    xp = namespace(values)
    return xp.log(1 + xp.exp(xp.clip(values, None, 25.0)))


def read_weights(path: Path) -> list[np.ndarray]:
    try:
        return _read(path, path.stat().st_mtime_ns)
    except Exception as error:  # ZIP, zlib and NumPy each have their own
        cause = getattr(error, "strerror", None) or error
        raise ValueError(f"{path} holds no weights of eahr-train ({cause})") from None


@lru_cache(4)
def _read(path: Path, modified: int) -> list[np.ndarray]:
    with np.load(path) as file:
        if file["version"] != VERSION:
            raise ValueError(f"it has version {file['version']}, and this release reads {VERSION}")
        layers = [file[f"layer{at}"].astype(np.float32) for at in range(len(SHAPES))]
    if [layer.shape for layer in layers] != SHAPES or not all(np.isfinite(layer).all() for layer in layers):
        raise ValueError("its layers are damaged")
    return layers
