"""Denoisers that run before the model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eahr_ops import require_positive
from eahr_ops.denoise import bm3d, denoise_planes, from_opponent, to_opponent


@dataclass(frozen=True)
class Unchanged:
    """No preprocessing."""

    def __call__(self, image: np.ndarray, sigma: float) -> np.ndarray:
        return image


@dataclass(frozen=True)
class CompiledBM3D:
    """Our two-stage BM3D, for gray and colour pictures and for volumes."""

    step: int = 4
    level: float = 1.0  # times σ

    def __post_init__(self) -> None:
        require_positive(self, "step", "level")

    def __call__(
        self,
        image: np.ndarray,
        sigma: float,
        *,
        noise_spectrum: np.ndarray | None = None,
        noise_levels: np.ndarray | None = None,
    ) -> np.ndarray:
        if noise_spectrum is None:
            return bm3d(image, self.level * sigma, step=self.step)
        planes = to_opponent(np.moveaxis(np.atleast_3d(image), -1, 0))
        levels = None if noise_levels is None else noise_levels[: len(planes)]
        denoised = denoise_planes(planes, self.level**2 * noise_spectrum[: len(planes)], self.step, levels)
        return np.moveaxis(from_opponent(denoised), 0, -1).reshape(image.shape)


@dataclass(frozen=True)
class TampereBM3D:
    """The `bm3d` package: far slower, and licensed for non-commercial use only."""

    def __call__(self, image: np.ndarray, sigma: float) -> np.ndarray:
        package = _imported()
        if sigma == 0 or np.ptp(image) == 0:
            return image
        is_colour = image.shape[2:] == (3,)
        if image.ndim == 3 and not is_colour:
            return np.stack([self(plane, sigma) for plane in image])
        height, width = image.shape[:2]
        # The package crashes the process on a picture of one block.
        widths = [(0, max(32 - height, 0)), (0, max(32 - width, 0)), (0, 0)]
        padded = np.pad(image.astype(np.float64), widths[: image.ndim], "symmetric")
        if not is_colour:
            return package.bm3d(padded, sigma)[:height, :width]
        planes = to_opponent(np.moveaxis(padded, -1, 0))
        if min(np.ptp(plane) for plane in planes) > 1e-6:
            return package.bm3d_rgb(padded, sigma)[:height, :width]
        # Its colour routine divides by each opponent channel's range.
        denoised = np.stack([self(plane, sigma) if np.ptp(plane) > 1e-6 else plane for plane in planes])
        return np.moveaxis(from_opponent(denoised), 0, -1)[:height, :width]


def _imported() -> Any:
    try:
        import bm3d as package
    except (ImportError, OSError) as error:
        raise ValueError(f'the bm3d package does not load here ({error}); use preprocessor "bm3d"') from error
    return package
