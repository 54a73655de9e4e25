"""The built-in estimators of the PSF and of the noise."""

from collections.abc import Callable
from dataclasses import dataclass

from eahr_ops._types import Array
from eahr_ops.calibration.blind.proposals import SHAPES, propose
from eahr_ops.calibration.blind.score import PsfEstimate
from eahr_ops.calibration.blind.view import View
from eahr_ops.calibration.defects import saturation
from eahr_ops.calibration.noise.estimate import Noise, Samples, measure_noise


@dataclass(frozen=True)
class SharpEdges:
    """A free kernel from sharp edges, or a Gaussian, disk or motion if that explains the picture better."""

    shape: str = "any"

    def __post_init__(self) -> None:
        if self.shape not in SHAPES:
            raise ValueError(f"shape must be one of {', '.join(SHAPES)}; got {self.shape!r}")

    def __call__(
        self,
        image: Array,
        size: int,
        *,
        is_saturated: Array | None = None,
        progress: Callable[[float], None] = lambda share: None,
    ) -> PsfEstimate:
        clipped = saturation.plateaus(image[None]) if is_saturated is None else is_saturated
        return propose(View.of(image, clipped).without_lamps(), size, self.shape, progress)


@dataclass(frozen=True)
class NoiseSpectrum:
    """The noise's spectrum and how it follows brightness, from flat blocks and the periodogram."""

    def __call__(self, image: Array, psf: Array, *, samples: Samples | None = None) -> Noise:
        return measure_noise(samples or Samples.of(image, psf))


@dataclass(frozen=True)
class WhiteNoise:
    """One level, from the frequencies that the blur suppresses."""

    def __call__(self, image: Array, psf: Array, *, samples: Samples | None = None) -> float:
        return (samples or Samples.of(image, psf)).white_noise
