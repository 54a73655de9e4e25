"""What the user has said of the camera. The rest is measured."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Given:
    sigma: float | None = None
    boundary: str = "auto"
    noise: str = "gaussian"
    data_range: float | tuple[float, float] | None = None
    literal: bool = False  # the preset wants the nominal range, and σ as it is
    defects: bool = True  # whether to look for them
    linear: bool | None = None
    is_psf_estimated: bool = False
    is_psf_sharp: bool = False  # no blur was found
    psf_region: tuple[int, ...] | None = None  # left, top, width and height of the part to estimate from
    gain: float | None = None  # electrons a count
    read_noise: float | None = None  # electrons
    background: float | None = None
    photons: str | None = None  # as in `Preset`; or "if points", where the default may hand over
    # What a file says of itself.
    white: float | None = None
    is_srgb: bool = False
    is_photograph: bool = False
    stated_gain: float | None = None
    stated_read_noise: float | None = None

    @property
    def may_be_linear(self) -> bool:
        """Whether the picture is to decide."""
        is_counts = self.noise == "poisson" or self.photons in ("modelled", "raw")
        return self.linear is None and not self.literal and not is_counts
