"""Choose: settle the preset, the bounds, the boundary and the resolution. It looks at no pixels."""

import dataclasses
import math
from collections.abc import Mapping
from typing import NamedTuple

from eahr_ops.checks.inputs import check_inputs
from eahr_ops.checks.record import Check, failed
from eahr_ops.frames.layout import Frame
from eahr_ops.hooks.stages import StageError
from eahr_ops.model.observation import Observation
from eahr_ops.model.preset import Decision, Preset, Restoration
from eahr_ops.pipeline.check import Request
from eahr_ops.pipeline.options import BOUNDARIES, MODEL_STAGES, Interval, Recipe, interval, widths
from eahr_ops.sensor.calibration import Calibration

_OPEN = (-math.inf, math.inf)
_FAILED = "our first choice failed a check"
_SEAMS = {"periodic": "the picture runs on across its seams", "unknown": "the picture does not plainly wrap"}


class Chosen(NamedTuple):
    """How one frame is restored."""

    recipe: Recipe
    calibration: Calibration
    decisions: dict[str, Decision]
    checks: Mapping[str, Check] = {}  # of the noise level and the PSF
    fallbacks: tuple["Chosen", ...] = ()  # without one more of our choices each; the last returns the input

    @property
    def shows_counts(self) -> bool:
        """Whether it is counted light, by the preset's word or by its looks."""
        return self.recipe.trait("photons") == "modelled" or self.calibration.floor is not None


def unchanged(observation: Observation) -> Restoration:
    return Restoration(observation.raw)


def choose(
    request: Request, calibrations: Mapping[Frame, Calibration]
) -> tuple[Request, dict[Frame, Chosen]]:
    """The request with the decisions to report, and the choice for each frame. All share one boundary."""
    chosen = {frame: _with_fallbacks(request, frame, one) for frame, one in calibrations.items()}
    # In a series, the frames that were given another preset speak for all.
    first = max(chosen.values(), key=lambda one: one.recipe.preset.name != request.recipe.preset.name)
    decisions = dict(first.decisions)
    if request.recipe.given.boundary == "auto":
        boundaries = [one.decisions["boundary"] for one in chosen.values()]
        decisions["boundary"] = max(boundaries, key=lambda one: one.value == "unknown")
    return request.decided(**decisions), chosen


def _with_fallbacks(request: Request, frame: Frame, calibration: Calibration) -> Chosen:
    recipe = request.recipe
    as_it_is = dataclasses.replace(recipe.with_preset(unchanged), resolution=None)
    if request.is_sharp(frame):
        return _chosen(
            as_it_is,
            dataclasses.replace(calibration, guide=None),
            {"preset": Decision("unchanged", "no blur was found")},
        )
    if recipe.unguided is not None and calibration.guide is not None and not calibration.guide.agrees:
        plain = _with_fallbacks(dataclasses.replace(request, recipe=recipe.unguided), frame, calibration)
        reason = Decision(plain.recipe.preset.name, "the guide does not match")
        return plain._replace(decisions=plain.decisions | {"preset": reason})
    handed, wishes = _with_preset(recipe, calibration)
    candidates = [_chosen(handed, calibration, wishes)]
    if handed.preset is not recipe.preset and not recipe.given.camera:  # whose figures ask for that preset
        handed, wishes = (
            recipe,
            _wishes(recipe, calibration) | {"preset": Decision(recipe.preset.name, _FAILED)},
        )
        candidates.append(_chosen(handed, calibration, wishes))
    unbounded = _chosen(handed, calibration, {name: one for name, one in wishes.items() if name != "bounds"})
    if unbounded.recipe.bounds != candidates[-1].recipe.bounds:
        candidates.append(
            unbounded._replace(decisions={"bounds": Decision(None, _FAILED)} | unbounded.decisions)
        )
    first = candidates[0]._replace(
        checks=check_inputs(candidates[0].calibration, recipe.given.is_psf_estimated, bool(frame.fields))
    )
    # If what the user gave is at fault, no choice of ours would mend it.
    faults = failed(first.checks).keys() - {"guide"} - ({"psf", "misfit"} if request.is_psf_found else set())
    if faults or not (request.is_psf_found or len(candidates) > 1):
        return first
    untouched = dataclasses.replace(calibration, may_have_defects=False, banded_axes=(), guide=None)
    decisions = {
        "preset": Decision("unchanged", "every result failed a check"),
        "bounds": Decision(None, _FAILED),
    }
    last = Chosen(dataclasses.replace(as_it_is, clip=recipe.bounds), untouched, decisions)
    return first._replace(fallbacks=(*candidates[1:], last))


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
    recipe = dataclasses.replace(recipe, bounds=bounds, clip=clip, resolution=resolution)
    return Chosen(recipe, calibration, decisions)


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
                f"{recipe.preset.label} uses no {name}; leave it out, or choose the preset 'counts'"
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
