"""Choose: settle the preset, the bounds, the boundary and the resolution. It looks at no pixels."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from eahr_ops._wording import option
from eahr_ops.calibration.calibrate import Calibration
from eahr_ops.calibration.frames import Frame
from eahr_ops.hooks.observation import Observation
from eahr_ops.hooks.preset import Decision, Preset, Restoration
from eahr_ops.hooks.stages import StageError
from eahr_ops.pipeline.check import Request
from eahr_ops.pipeline.checks import NO_BLUR_FOUND, Check, check_inputs
from eahr_ops.pipeline.options import BOUNDARIES, MODEL_STAGES, Interval, Options, interval, widths

_OPEN = (-math.inf, math.inf)
_MOST_GRAIN = 0.012  # of the contrast: the noise that is given back unasked, 3 gray levels of 255
_SEAMS = {"periodic": "the picture runs on across its seams", "unknown": "the picture does not plainly wrap"}


class Chosen(NamedTuple):
    """How one frame is restored."""

    options: Options
    calibration: Calibration
    decisions: dict[str, Decision]
    checks: Mapping[str, Check] = {}  # of the noise level and the PSF

    @property
    def shows_counts(self) -> bool:
        """Whether the preset models counted light, or the picture looks like it. No photograph does."""
        counting, is_srgb = self.calibration.counting, self.calibration.white_level is not None
        looks_counted = counting is not None and counting.floor is not None and not is_srgb
        return self.options.trait("photons") == "modelled" or looks_counted


def unchanged(observation: Observation) -> Restoration:
    return Restoration(observation.raw)


def choose(
    request: Request, calibrations: Mapping[Frame, Calibration]
) -> tuple[Request, dict[Frame, Chosen]]:
    """The request with the decisions to report, and the choice for each frame. All share one boundary."""
    chosen = {frame: _for_frame(request, frame, calibration) for frame, calibration in calibrations.items()}
    # If some channels were handed to another preset, report their decisions.
    first = max(chosen.values(), key=lambda choice: choice.options.preset.name != request.options.preset.name)
    decisions = dict(first.decisions)
    if request.options.boundary == "auto":
        boundaries = [choice.decisions["boundary"] for choice in chosen.values()]
        decisions["boundary"] = max(boundaries, key=lambda decision: decision.value == "unknown")
    return request.decided(**decisions), chosen


def _for_frame(request: Request, frame: Frame, calibration: Calibration) -> Chosen:
    options = request.options
    if request.is_sharp(frame):
        as_it_is = replace(replace(options, named={}).with_preset(unchanged), resolution=None, grain=0.0)
        defaults = {"preset": Decision("unchanged", "no blur was found")}
        chosen = _chosen(as_it_is, replace(calibration, guide=None), defaults)
        return chosen._replace(checks={"blur": NO_BLUR_FOUND})
    unguided = options.unguided if calibration.guide and not calibration.guide.agrees else None
    options, defaults = _with_preset(options.with_preset(unguided) if unguided else options, calibration)
    if unguided:
        defaults["preset"] = Decision(options.preset.name, "the guide does not match")
    chosen = _chosen(options, calibration, defaults)
    return chosen._replace(
        checks=check_inputs(chosen.calibration, options.is_psf_estimated, bool(frame.fields))
    )


def _chosen(options: Options, calibration: Calibration, defaults: Mapping[str, Decision]) -> Chosen:
    decisions = {"preset": defaults["preset"]} if "preset" in defaults else {}
    if options.boundary == "auto":
        seams = Decision(calibration.boundary, _SEAMS[calibration.boundary])
        decisions["boundary"] = defaults.get("boundary", seams)
    bounds, decision = _bounds(options, defaults.get("bounds"))
    clip = bounds
    if calibration.white_level is not None and options.bounds is None and (bounds or _OPEN)[0] < 0:
        clip, decision = (0.0, (bounds or _OPEN)[1]), Decision((0.0, None), "linear light is not negative")
    decisions |= {"bounds": decision} if decision else {}
    calibration = calibration.as_counted() if options.trait("photons") == "modelled" else calibration
    resolution = options.resolution
    if resolution is None and (default := defaults.get("resolution")) and default.value is not None:
        factor = max(2 - options.strength**0.25, 0)
        resolution = tuple(
            factor * width for width in widths(default.value, f"{options.preset.label}'s resolution")
        )
        reason = default.reason + f", times {factor:.2f} for the strength" * (factor != 1)
        decisions["resolution"] = Decision(resolution if len(resolution) > 1 else resolution[0], reason)
    grain = options.grain
    if grain is None and (grain := _grain(options, calibration)):
        decisions["grain"] = Decision(grain, "faint detail is kept, as far as the noise allows")
    options = replace(options, bounds=bounds, clip=clip, resolution=resolution, grain=grain)
    return Chosen(options, calibration, decisions)


def _grain(options: Options, calibration: Calibration) -> float:
    """For a PSF that was estimated, and for a camera's picture."""
    is_from_camera = options.is_photograph or calibration.white_level is not None
    if options.is_literal or options.counts_photons or not (options.is_psf_estimated or is_from_camera):
        return 0.0
    contrast = calibration.extent[1] - calibration.extent[0]
    return round(min(_MOST_GRAIN * contrast / (calibration.sigma + 1e-300), 1.0), 2)


def _bounds(options: Options, default: Decision | None) -> tuple[Interval | None, Decision | None]:
    """The model's bounds, and the reason. A preset may only close a side that the user left open."""
    own = bounds = options.bounds or _OPEN
    decision = None
    if options.noise == "poisson" and options.bounds is None:
        bounds, decision = (0.0, math.inf), Decision((0.0, None), "photon counts are not negative")
    if default is not None:
        least, most = interval(default.value, f"the bounds that {options.preset.label} chose") or _OPEN
        low, high = (
            max(bounds[0], least) if math.isinf(own[0]) else own[0],
            most if math.isinf(own[1]) else own[1],
        )
        if default.value is None or ((low, high) != bounds and low < high):
            bounds, decision = (low, high), default
    return None if bounds == _OPEN else bounds, decision


def _with_preset(options: Options, calibration: Calibration) -> tuple[Options, dict[str, Decision]]:
    """Follow the presets' hand-overs, and return the last one with its defaults."""
    defaults, tried = _preset_defaults(options, calibration), [options.preset.name]
    last = defaults.get("preset")
    while (default := defaults.get("preset")) and default.value is not None:
        if not options.named.keys().isdisjoint(MODEL_STAGES):
            last = Decision(None, f"a stage of it was given, though {default.reason}")
            break
        options, last = options.with_preset(default.value), default
        if options.preset.name in tried:
            raise StageError(f"the presets {' and '.join(tried)} hand the picture round in a circle")
        defaults, tried = _preset_defaults(options, calibration), [*tried, options.preset.name]
    photons = options.trait("photons")
    for name in options.camera:
        if photons != "modelled" and (photons, name) != ("raw", "background"):
            raise ValueError(
                f"{options.preset.label} uses no {option(name)}; leave it out, or choose the preset 'counts'"
            )
    return options, defaults | ({"preset": Decision(options.preset.name, last.reason)} if last else {})


def _preset_defaults(options: Options, calibration: Calibration) -> dict[str, Decision]:
    preset = options.preset.build()
    method = getattr(preset.function, "choose", lambda measured: Preset.choose(preset.function, measured))  # type: ignore[arg-type]
    defaults = replace(preset, function=method).run(calibration) or {}
    is_sound = isinstance(defaults, Mapping) and all(
        isinstance(decision, Decision) for decision in defaults.values()
    )
    if not (is_sound and defaults.keys() <= {"preset", "bounds", "boundary", "resolution"}):
        raise StageError(
            f'{preset.label}: choose must map "preset", "bounds", "boundary" or "resolution" to a Decision'
        )
    if "boundary" in defaults and defaults["boundary"].value not in BOUNDARIES[1:]:
        raise StageError(f'{preset.label}: choose must give "periodic" or "unknown" as the boundary')
    return dict(defaults)
