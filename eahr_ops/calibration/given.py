"""What the user and the file have said of the camera. The rest is measured."""

from dataclasses import dataclass
from typing import NamedTuple

from eahr_ops.hooks.stages import Choice


class StatedNoise(NamedTuple):
    """The roots of a variance map's mean, and of its mean and its median over the dark pixels."""

    whole: float
    dark: float
    usual: float


@dataclass(frozen=True, kw_only=True)
class Given:
    defect_finder: Choice
    noise_estimator: Choice | None = None  # None if `sigma` is given, or the noise is not Gaussian
    sigma: float | None = None
    boundary: str = "auto"
    noise: str = "gaussian"
    data_range: float | tuple[float, float] | None = None
    is_literal: bool = False  # take the picture at face value: its nominal range, and σ without allowances
    defects: bool = True  # whether to look for banding and transparency too
    linear: bool | None = None
    may_be_srgb: bool = True
    is_psf_estimated: bool = False
    is_psf_linear: bool | None = None  # the curve under which it was estimated
    is_psf_exact: bool = False
    is_counted: bool = False  # the values are photon counts, even if they do not look so
    gain: float | None = None  # electrons a count
    read_noise: float | None = None  # electrons
    background: float | None = None  # the median, for a map
    stated_noise: StatedNoise | None = None
    # What a file says of itself.
    white_level: float | None = None
    is_srgb: bool = False
    is_photograph: bool = False
    stated_gain: float | None = None
    stated_read_noise: float | None = None

    @property
    def may_be_linear(self) -> bool:
        """Whether it is left to us to find out if the sRGB curve has to be undone."""
        return self.linear is None and self.may_be_srgb

    @property
    def may_vary(self) -> bool:
        """Whether a PSF that we find may be a field, which cannot wrap."""
        return self.boundary != "periodic"

    @property
    def trusts_psf(self) -> bool:
        return self.is_psf_exact or (self.sigma is not None and not self.is_psf_estimated)

    @property
    def camera(self) -> dict[str, float]:
        """The figures of a photon-counting camera that the user gave."""
        figures = {"gain": self.gain, "read_noise": self.read_noise, "background": self.background}
        return {name: value for name, value in figures.items() if value is not None}
