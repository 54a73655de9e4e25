"""The stage: from a name to a network, and from pictures to the planes that it takes."""

import math
import threading
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from eahr_onnx.hub import fetched
from eahr_onnx.network import Network
from eahr_onnx.tiling import Tiling

_loading = threading.Lock()


@dataclass(frozen=True)
class OnnxDenoiser:
    """A trained denoiser: `model` is an ONNX file, or with `repo` a file of that Hugging Face repository."""

    model: str | None = None
    repo: str | None = None
    revision: str | None = None
    tile: int = 512

    def __post_init__(self) -> None:
        if self.model is None:
            raise ValueError("name a network, as onnx:model=FILE or onnx:repo=OWNER/NAME,model=FILE")
        if self.revision is not None and self.repo is None:
            raise ValueError("revision needs a repo")
        if self.tile < 32:
            raise ValueError(f"tile must be at least 32 pixels; got {self.tile}")
        self._tiling()  # so that a bad file fails before any work is done

    def __call__(self, image: np.ndarray, sigma: float, *, workers: int = 1) -> np.ndarray:
        if sigma == 0:
            return image
        tiling, is_colour = self._tiling(), image.shape[2:] == (3,)
        planes = np.moveaxis(image, -1, 0) if is_colour else image.reshape(-1, *image.shape[-2:])
        if tiling.network.channels == 1:
            answer = np.concatenate([tiling(plane[None], sigma, workers) for plane in planes])
        elif is_colour:
            answer = tiling(planes, sigma, workers)
        else:  # three copies of the same noise do not average out as a colour network expects
            answer = np.stack(
                [tiling(np.stack([one] * 3), math.sqrt(3) * sigma, workers).mean(axis=0) for one in planes]
            )
        return np.moveaxis(answer, 0, -1) if is_colour else answer.reshape(image.shape)

    def _tiling(self) -> Tiling:
        with _loading:
            name = str(self.model)
            path = Path(name).expanduser() if self.repo is None else fetched(self.repo, name, self.revision)
            if not path.is_file():
                raise ValueError(f"there is no file {name!r}; for one on Hugging Face, add repo=OWNER/NAME")
            return _loaded(path.absolute(), path.stat().st_mtime_ns, self.tile)


@lru_cache(maxsize=4)
def _loaded(path: Path, changed: int, tile: int) -> Tiling:
    """A stage is built anew for each piece of a picture. `changed` only keeps the cache fresh."""
    return Tiling(Network(path), tile)
