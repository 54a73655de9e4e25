"""The user's choices, checked and resolved."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from eahr_ops._compute.arrays import torch_backend
from eahr_ops._wording import option
from eahr_ops.calibration.given import Given
from eahr_ops.calibration.source import level_of
from eahr_ops.hooks.observation import NOISES
from eahr_ops.hooks.options import parameters, suggestion
from eahr_ops.hooks.preset import PHOTONS, Preset
from eahr_ops.hooks.registry import registry
from eahr_ops.hooks.specs import STAGES
from eahr_ops.hooks.stages import Choice
from eahr_ops.pipeline.tiles import as_bytes

StageLike: TypeAlias = str | Callable[..., Any]
Interval: TypeAlias = tuple[float, float]
BOUNDARIES = ("auto", "periodic", "unknown")
MODEL_STAGES = STAGES[:3]


@dataclass(frozen=True, kw_only=True)
class Options(Given):
    """The one record from the front door to the preset. Calibration reads the part that `Given` holds."""

    preset: Choice
    stages: dict[str, Choice]  # of the model: the user's, or else the preset's own
    named: dict[str, Choice]  # the stages of any kind that the user gave
    strength: float
    grain: float | None  # None until `choose` settles it
    bounds: Interval | None  # in the model
    clip: Interval | None = None  # of the result; `choose` settles it
    asked: Interval | None = None  # the user's own bounds
    resolution: tuple[float, ...] | None = None  # one width, or one for each axis
    spacing: tuple[float, ...] | None
    psf_size: int | None
    psf_region: tuple[int, ...] | None  # left, top, width and height
    guide_detail: bool = True
    guide_channel: int | None = None
    unguided: Choice | None = None  # the preset that gave way to this one for a guide
    channel_axis: int | str | None = "auto"
    alpha: bool | None = None
    is_colour: bool | None = None  # None lets the channels decide
    max_memory: float | str | None = None
    device: str | None = None
    merge: bool = False
    cores: tuple[int, ...] | None = None  # of the tiles of an unfinished job, which has to go on with them

    def trait(self, name: str) -> Any:
        return _trait(self.preset, name)

    @property
    def counts_photons(self) -> bool:
        return self.trait("photons") in ("modelled", "raw")

    @property
    def transfers_detail(self) -> bool:
        """No detail transfer for Poisson data, which would not stay Poisson once it is subtracted."""
        return self.guide_detail and self.noise != "poisson"

    @property
    def has_preprocessor(self) -> bool:
        return "preprocessor" in self.stages and self.stages["preprocessor"].name != "none"

    def beam_widths(self, dimensions: int) -> Sequence[float]:
        """`resolution` along each axis. One number is in the finest pixels, so that points come out round."""
        if self.resolution is None or len(self.resolution) > 1:
            return self.resolution or ()
        spacing = self.spacing or (1,) * dimensions
        return [self.resolution[0] * min(spacing) / step for step in spacing]

    def with_preset(self, preset: StageLike | Choice) -> "Options":
        """Another preset, with its own stages where the user names none."""
        chosen = preset if isinstance(preset, Choice) else registry().choose("preset", preset)
        return replace(self, preset=chosen, stages=_stages(chosen, self.named))

    def for_a_guide(self) -> "Options":
        if other := self.trait("with_guide"):
            return replace(self.with_preset(other), unguided=self.preset)
        if self.counts_photons or not (self.transfers_detail or "edge_detector" in self.stages):
            raise ValueError(f"{self.preset.label} can make no use of a guide; choose the preset 'directed'")
        return self

    def describe(self) -> dict[str, Any]:
        bounds = self.clip or self.bounds or ((0.0, math.inf) if self.noise == "poisson" else None)
        return {
            "preset": self.preset.name,
            **{kind: self.stages[kind].name if kind in self.stages else None for kind in MODEL_STAGES},
            "noise": self.noise,
            "strength": self.strength,
            "bounds": bounds and [None if math.isinf(bound) else bound for bound in bounds],
            "spacing": self.spacing and list(self.spacing),
        }


def make_options(
    *,
    preset: StageLike | None = None,
    sigma: float | None = None,
    boundary: str = "auto",
    noise: str = "gaussian",
    strength: float = 1.0,
    grain: float | None = None,
    resolution: float | Sequence[float] | None = None,
    data_range: float | Sequence[float] | None = None,
    bounds: Sequence[float | None] | None = None,
    spacing: Sequence[float] | None = None,
    linear: bool | None = None,
    defects: bool = True,
    gain: float | None = None,
    read_noise: float | None = None,
    background: ArrayLike | None = None,
    psf_size: int | None = None,
    psf_region: Sequence[int] | None = None,
    guide_detail: bool = True,
    guide_channel: int | None = None,
    channel_axis: int | str | None = "auto",
    alpha: bool | None = None,
    max_memory: float | str | None = None,
    device: Any = None,
    merge: bool = False,
    **stages: StageLike | None,
) -> Options:
    if not isinstance(linear, bool | np.bool_ | None):
        raise TypeError(f"linear must be True, False, or None to let the picture decide; got {linear!r}")
    for name, value in (("defects", defects), ("guide_detail", guide_detail), ("merge", merge)):
        if not isinstance(value, bool | np.bool_):
            hint = ". To name bad pixels, use mask=" * (name == "defects")
            raise TypeError(f"{name} must be True or False; got {value!r}{hint}")
    for name, word, known in (("boundary", boundary, BOUNDARIES), ("noise", noise, NOISES)):
        if not isinstance(word, str) or word not in known:
            raise ValueError(f"unknown {name} {word!r}. {suggestion(str(word), known)}")
    if psf_size is not None and (not isinstance(psf_size, Integral) or psf_size < 3):
        raise ValueError(f"the psf's size must be a whole number of at least 3; got {psf_size!r}")
    chosen = registry().choose("preset", "eahr" if preset is None else preset)
    named = {kind: registry().choose(kind, stage) for kind, stage in stages.items() if stage is not None}
    for choice in named.values():
        choice.build()  # so that a bad option fails before any work is done
    if sigma is not None and "noise_estimator" in named:
        raise ValueError(f"sigma leaves nothing for {option('noise_estimator')} to do; give one of them")
    if not defects and "defect_finder" in named:
        raise ValueError(
            f"{option('defects', False)} turns {option('defect_finder')} off; leave one of them out"
        )

    is_literal, photons = _trait(chosen, "literal"), _trait(chosen, "photons")
    if photons not in (None, *PHOTONS):
        raise ValueError(
            f"{chosen.label} has unknown photons {photons!r}. {suggestion(str(photons), PHOTONS)}"
        )
    estimator = _trait(chosen, "noise_estimator") or ("white" if is_literal else "spectrum")
    finder = _trait(chosen, "defect_finder") or ("none" if is_literal else "too-sharp")
    finder = "impulses" if noise == "impulse" else finder if defects else "none"
    is_measured = sigma is None and noise == "gaussian"
    camera = (gain, read_noise, background)
    is_counted = photons == "modelled" or (photons != "raw" and any(figure is not None for figure in camera))
    as_bytes(max_memory)
    return Options(
        defect_finder=named.get("defect_finder") or registry().choose("defect_finder", finder),
        noise_estimator=named.get("noise_estimator")
        or (registry().choose("noise_estimator", estimator) if is_measured else None),
        sigma=None if sigma is None else _number(sigma, "sigma", zero=True),
        boundary=boundary,
        noise=noise,
        data_range=_data_range(data_range),
        is_literal=is_literal,
        defects=bool(defects),
        linear=None if linear is None else bool(linear),
        may_be_srgb=not (is_literal or is_counted or photons == "raw" or noise == "poisson"),
        is_psf_exact=photons == "raw",
        is_counted=is_counted,
        gain=None if gain is None else _number(gain, "gain"),
        read_noise=None if read_noise is None else _number(read_noise, option("read_noise"), zero=True),
        background=None if background is None else _number(level_of(background), "background", signed=True),
        preset=chosen,
        stages=_stages(chosen, named),
        named=named,
        strength=_number(strength, "strength"),
        grain=None if grain is None else _number(grain, "grain", zero=True),
        bounds=interval(bounds, "bounds"),
        asked=interval(bounds, "bounds"),
        resolution=None if resolution is None else widths(resolution, "resolution"),
        spacing=None
        if spacing is None
        else tuple(_number(step, "spacing") for step in np.atleast_1d(spacing)),
        psf_size=psf_size,
        psf_region=None if psf_region is None else _region(psf_region),
        guide_detail=bool(guide_detail),
        guide_channel=guide_channel,
        channel_axis=channel_axis,
        alpha=alpha,
        max_memory=max_memory,
        merge=bool(merge),
        device=None if device is None else str(torch_backend(device).device),
    )


# The arguments of `deblur`, and the flags of the command, that `make_options` takes.
OPTION_NAMES = (*parameters(make_options), *STAGES)


def _trait(preset: Choice, name: str) -> Any:
    """One of the attributes that `Preset` documents, for any callable."""
    return getattr(preset.build().function, name, getattr(Preset, name))


def _stages(preset: Choice, named: dict[str, Choice]) -> dict[str, Choice]:
    stages = {}
    for kind in MODEL_STAGES:
        own = _trait(preset, kind)
        if kind in named and own is None and isinstance(preset.build().function, Preset):
            raise ValueError(
                f"{preset.label} uses no {option(kind)}; leave it out, or choose a preset such as 'eahr'"
            )
        if kind in named or own is not None:
            stages[kind] = named.get(kind) or registry().choose(kind, own)
    return stages


def _region(values: Any) -> tuple[int, ...]:
    is_whole = np.shape(values) == (4,) and all(
        isinstance(number, Real) and number % 1 == 0 for number in values
    )
    if not is_whole or min(values) < 0:
        raise ValueError(
            f"{option('psf_region')} takes the left, top, width and height in whole pixels; got {values!r}"
        )
    return tuple(map(int, values))


def _number(value: Any, name: str, *, zero: bool = False, signed: bool = False) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number; got {value!r}")
    if not (math.isfinite(value) and (signed or (float(value) >= 0 if zero else float(value) > 0))):
        limit = "" if signed else f" and {'at least' if zero else 'above'} 0"
        raise ValueError(f"{name} must be finite{limit}; got {value}")
    return float(value)


def widths(values: Any, name: str) -> tuple[float, ...]:
    return tuple(_number(width, name, zero=True) for width in (values if np.ndim(values) else [values]))


def interval(pair: Any, name: str) -> Interval | None:
    if pair is None:
        return None
    try:
        first, second = pair
        low = -math.inf if first is None else float(first)
        high = math.inf if second is None else float(second)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a pair (low, high) of numbers; got {pair!r}") from None
    if not low < high:
        raise ValueError(f"{name} must have low below high; got {pair!r}")
    return low, high


def _data_range(value: Any) -> float | Interval | None:
    if value is None or np.ndim(value) == 0:
        return None if value is None else _number(value, option("data_range"))
    pair = interval(value, option("data_range"))
    if not np.isfinite(np.array(pair)).all():
        raise ValueError(f"{option('data_range')} must be finite; got {value!r}")
    return pair
