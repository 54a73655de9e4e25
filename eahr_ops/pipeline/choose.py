"""Choose: settle the preset, the bounds, the boundary and the resolution. It looks at no pixels."""

import dataclasses
import math
from collections.abc import Mapping
from typing import NamedTuple

from eahr_ops._wording import option
from eahr_ops.calibration.calibrate import Calibration
from eahr_ops.calibration.frames import Frame
from eahr_ops.hooks.observation import Observation
from eahr_ops.hooks.preset import Decision, Preset, Restoration
from eahr_ops.hooks.stages import StageError
from eahr_ops.pipeline.check import Request
from eahr_ops.pipeline.checks import Check
from eahr_ops.pipeline.input_checks import NO_BLUR_FOUND, check_inputs
from eahr_ops.pipeline.options import BOUNDARIES, MODEL_STAGES, Interval, Recipe, interval, widths

_OPEN = (-math.inf, math.inf)
_MOST_GRAIN = 0.012  # of the contrast: the noise that is given back unasked, 3 gray levels of 255
_SEAMS = {"periodic": "the picture runs on across its seams", "unknown": "the picture does not plainly wrap"}


class Chosen(NamedTuple):
    """How one frame is restored."""

    recipe: Recipe
    calibration: Calibration
    decisions: dict[str, Decision]
    checks: Mapping[str, Check] = {}  # of the noise level and the PSF

    @property
    def shows_counts(self) -> bool:
        """Whether it is counted light, by the preset's word or by its looks. A photograph's is not."""
        counting, is_srgb = self.calibration.counting, self.calibration.white_level is not None
        looks_counted = counting is not None and counting.floor is not None and not is_srgb
        return self.recipe.trait("photons") == "modelled" or looks_counted


def unchanged(observation: Observation) -> Restoration:
    return Restoration(observation.raw)


def choose(
    request: Request, calibrations: Mapping[Frame, Calibration]
) -> tuple[Request, dict[Frame, Chosen]]:
    """The request with the decisions to report, and the choice for each frame. All share one boundary."""
    chosen = {frame: _for_frame(request, frame, calibration) for frame, calibration in calibrations.items()}
    # In a series, the frames that were given another preset speak for all.
    first = max(chosen.values(), key=lambda one: one.recipe.preset.name != request.recipe.preset.name)
    decisions = dict(first.decisions)
    if request.recipe.given.boundary == "auto":
        boundaries = [one.decisions["boundary"] for one in chosen.values()]
        decisions["boundary"] = max(boundaries, key=lambda one: one.value == "unknown")
    return request.decided(**decisions), chosen


def _for_frame(request: Request, frame: Frame, calibration: Calibration) -> Chosen:
    recipe = request.recipe
    if request.is_sharp(frame):
        as_it_is = dataclasses.replace(recipe.with_preset(unchanged), resolution=None, grain=0.0)
        wishes = {"preset": Decision("unchanged", "no blur was found")}
        chosen = _chosen(as_it_is, dataclasses.replace(calibration, guide=None), wishes)
        return chosen._replace(checks={"blur": NO_BLUR_FOUND})
    drops_guide = recipe.unguided and calibration.guide and not calibration.guide.agrees
    recipe, wishes = _with_preset(recipe.unguided if recipe.unguided and drops_guide else recipe, calibration)
    if drops_guide:
        wishes["preset"] = Decision(recipe.preset.name, "the guide does not match")
    chosen = _chosen(recipe, calibration, wishes)
    return chosen._replace(
        checks=check_inputs(chosen.calibration, recipe.given.is_psf_estimated, bool(frame.fields))
    )


def _chosen(recipe: Recipe, calibration: Calibration, wishes: Mapping[str, Decision]) -> Chosen:
    decisions = {"preset": wishes["preset"]} if "preset" in wishes else {}
    if recipe.given.boundary == "auto":
        seams = Decision(calibration.boundary, _SEAMS[calibration.boundary])
        decisions["boundary"] = wishes.get("boundary", seams)
    bounds, decision = _bounds(recipe, wishes.get("bounds"))
    clip = bounds
    if calibration.white_level is not None and recipe.bounds is None and (bounds or _OPEN)[0] < 0:
        clip, decision = (0.0, (bounds or _OPEN)[1]), Decision((0.0, None), "linear light is not negative")
    decisions |= {"bounds": decision} if decision else {}
    calibration = calibration.as_counted() if recipe.trait("photons") == "modelled" else calibration
    resolution = recipe.resolution
    if resolution is None and (wish := wishes.get("resolution")) and wish.value is not None:
        factor = max(2 - recipe.strength**0.25, 0)
        resolution = tuple(factor * one for one in widths(wish.value, f"{recipe.preset.label}'s resolution"))
        reason = wish.reason + f", times {factor:.2f} for the strength" * (factor != 1)
        decisions["resolution"] = Decision(resolution if len(resolution) > 1 else resolution[0], reason)
    grain = recipe.grain
    if grain is None and (grain := _grain(recipe, calibration)):
        decisions["grain"] = Decision(grain, "faint detail is kept, as far as the noise allows")
    recipe = dataclasses.replace(recipe, bounds=bounds, clip=clip, resolution=resolution, grain=grain)
    return Chosen(recipe, calibration, decisions)


def _grain(recipe: Recipe, calibration: Calibration) -> float:
    """For a PSF that was estimated, and for a camera's picture."""
    given = recipe.given
    is_from_camera = given.is_photograph or calibration.white_level is not None
    if given.is_nominal or recipe.counts_photons or not (given.is_psf_estimated or is_from_camera):
        return 0.0
    contrast = calibration.extent[1] - calibration.extent[0]
    return round(min(_MOST_GRAIN * contrast / (calibration.sigma + 1e-300), 1.0), 2)


def _bounds(recipe: Recipe, wish: Decision | None) -> tuple[Interval | None, Decision | None]:
    """Those of the model, and why if they are ours. A wish may only close a side that the user left open."""
    own = bounds = recipe.bounds or _OPEN
    decision = None
    if recipe.given.noise == "poisson" and recipe.bounds is None:
        bounds, decision = (0.0, math.inf), Decision((0.0, None), "photon counts are not negative")
    if wish is not None:
        least, most = interval(wish.value, f"the bounds that {recipe.preset.label} chose") or _OPEN
        low, high = (
            max(bounds[0], least) if math.isinf(own[0]) else own[0],
            most if math.isinf(own[1]) else own[1],
        )
        if wish.value is None or ((low, high) != bounds and low < high):
            bounds, decision = (low, high), wish
    return None if bounds == _OPEN else bounds, decision


def _with_preset(recipe: Recipe, calibration: Calibration) -> tuple[Recipe, dict[str, Decision]]:
    """Follow the presets' hand-overs, and return the last one with its wishes."""
    wishes, tried = _wishes(recipe, calibration), [recipe.preset.name]
    last = wishes.get("preset")
    while (wish := wishes.get("preset")) and wish.value is not None:
        if not recipe.named.keys().isdisjoint(MODEL_STAGES):
            last = Decision(None, f"a stage of it was given, though {wish.reason}")
            break
        recipe, last = recipe.with_preset(wish.value), wish
        if recipe.preset.name in tried:
            raise StageError(f"the presets {' and '.join(tried)} hand the picture round in a circle")
        wishes, tried = _wishes(recipe, calibration), [*tried, recipe.preset.name]
    photons = recipe.trait("photons")
    for name in recipe.given.camera:
        if photons != "modelled" and (photons, name) != ("raw", "background"):
            raise ValueError(
                f"{recipe.preset.label} uses no {option(name)}; leave it out, or choose the preset 'counts'"
            )
    return recipe, wishes | ({"preset": Decision(recipe.preset.name, last.reason)} if last else {})


def _wishes(recipe: Recipe, calibration: Calibration) -> dict[str, Decision]:
    preset = recipe.preset.build()
    method = getattr(preset.function, "choose", lambda one: Preset.choose(preset.function, one))  # type: ignore[arg-type]
    wishes = dataclasses.replace(preset, function=method).run(calibration) or {}
    is_sound = isinstance(wishes, Mapping) and all(isinstance(one, Decision) for one in wishes.values())
    if not (is_sound and wishes.keys() <= {"preset", "bounds", "boundary", "resolution"}):
        raise StageError(
            f'{preset.label}: choose must map "preset", "bounds", "boundary" or "resolution" to a Decision'
        )
    if "boundary" in wishes and wishes["boundary"].value not in BOUNDARIES[1:]:
        raise StageError(f'{preset.label}: choose must give "periodic" or "unknown" as the boundary')
    return dict(wishes)
