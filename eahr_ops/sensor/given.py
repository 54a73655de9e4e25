"""What the user has said of the camera. The rest is measured."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Given:
    sigma: float | None = None
    boundary: str = "auto"
    noise: str = "gaussian"
    data_range: float | tuple[float, float] | None = None
    literal: bool = False  # the preset wants the nominal range, and σ as it is
    is_psf_estimated: bool = False
