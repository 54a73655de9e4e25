"""Warnings that the result may mislead: what was seen, where, and what to try."""

from collections.abc import Collection, Mapping, Sequence

from eahr_ops._warnings import warn, warn_of_picture
from eahr_ops.checks.record import Box, Checks, box_of, merged
from eahr_ops.frames.layout import Frame
from eahr_ops.pipeline.check import Request
from eahr_ops.pipeline.choose import Chosen
from eahr_ops.pipeline.reporting.places import frame_of, place_in_words
from eahr_ops.pipeline.tile.task import Answer
from eahr_ops.sensor.guide.registration import REACH

TRY_THE_CANDIDATE = ". To judge the best guess, give it as the psf: result.psf_candidate (--save-candidate)"
_MILDER = "the psf does not fit the image: a smaller blur, or none, explains it better"
_RINGS = "try a smaller psf or a lower strength, or mask what never went through the lens"
# The likelier cause comes first, and only that one is told.
_SIGNS = {
    "psf": (_MILDER, "try a smaller psf or --psf auto, and leave out what is sharp already"),
    "defects": (
        "{:.0%} of the image's variance lies in pixels that are sharper than the psf, and were filled in",
        "if they are real, try a smaller psf or defects=False (--no-defects)",
    ),
    "overshoot": ("the result rings, and swings past the input's range by {:.0%} of it", _RINGS),
    "roughness": ("the result has ripples or grain, and is {:.1f} times as rough as the input", _RINGS),
    "residual": (
        "the psf does not fit the image, or {preset} cannot: the result misses {:.0%} of its contrast",
        "try a smaller psf, a higher strength, or a lower background or bound if you gave one",
    ),
}


def warn_before_solving(request: Request, chosen: Mapping[Frame, Chosen], checks: Checks) -> None:
    """A long job should hear of a wrong `sigma` or PSF at its start."""
    for name, check in _told_first(checks, next(iter(chosen)), request.is_psf_found).items():
        worst = next(one for frame, one in chosen.items() if box_of(frame.region) == check.regions[0])
        warn_of_picture(place_in_words(check.regions, chosen) + _of_input(name, check.figure, request, worst))
    if "guide" in checks and not checks["guide"].held:
        warn_of_picture(
            f"{place_in_words(checks['guide'].regions, chosen)}the guide does not match the image, and is "
            f"not used; it has to show the same scene at the same scale and angle, within {REACH} pixels"
        )
    for frame, (recipe, calibration, *_) in chosen.items():
        is_single = calibration.counting is not None and calibration.counting.has_single_photons
        if (calibration.has_points or is_single) and not (recipe.counts_photons or request.is_sharp(frame)):
            seen = "stars or spots on a dark background" if calibration.has_points else "single photons"
            warn(
                f"the image shows {seen}, and {recipe.preset.label} as it is set can erase the faint ones "
                "and change their flux; to measure them, use the preset counts"
            )
            return


def _told_first(checks: Checks, like: Frame, is_psf_found: bool) -> Checks:
    """The inputs' checks that get a warning: one for each frame. Our own PSF may yet be given up."""
    told: Checks = {}
    for name in ("noise", "misfit", "psf"):
        if name in checks and not (name == "psf" and is_psf_found):
            told |= _untold({name: checks[name]}, _regions(told), like)
    return told


def _regions(checks: Checks) -> list[Box]:
    return [box for one in checks.values() for box in one.regions]


def _untold(checks: Checks, told: Sequence[Box], like: Frame) -> Checks:
    """Those that failed in other frames than the ones of which the user has been told."""
    known = {frame_of(box, like) for box in told}
    new = {
        name: [box for box in one.regions if frame_of(box, like) not in known] for name, one in checks.items()
    }
    return {name: checks[name]._replace(regions=tuple(boxes)) for name, boxes in new.items() if boxes}


def _of_input(name: str, figure: float, request: Request, chosen: Chosen) -> str:
    if name == "psf":
        return "; ".join(_SIGNS[name])
    if name == "noise":
        recipe = request.recipe
        is_own = recipe.given.sigma is not None or "noise_estimator" in recipe.named
        source = recipe.given.noise_estimator.label if recipe.given.noise_estimator else "sigma"
        cure = "leave that out, so that the noise is measured" if is_own else "give a larger sigma"
        return f"the noise is {figure:.1f} times as strong as {source} says, and will be amplified; {cure}"
    error = chosen.calibration.noise.psf_error
    size, degrees = (error.size, error.degrees) if error else (1, 0)
    cures = [f"about {size:.2f} times as large"] * int(abs(size - 1) > 0.04)
    cures += [f"turned by about {degrees:+.0f} degrees"] * int(abs(degrees) > 2)
    cure = " and ".join(cures) or "of another size or shape"
    return f"the psf does not fit the image, so the result is held back; try a psf {cure}, or --psf auto"


def warn_of_result(
    answers: Sequence[Answer],
    frames: Collection[Frame],
    preset: str,
    is_psf_found: bool,
    of_inputs: Checks,
    has_candidate: bool = False,
) -> None:
    """One warning for each fate: returned as it was, restored another way, or kept though it failed."""

    def tell(checks: Checks, outcome: str | None) -> None:
        if name := next((one for one in _SIGNS if one in checks), None):
            (seen, advice), place = _SIGNS[name], place_in_words(_regions(checks), frames)
            warn_of_picture(f"{place}{seen.format(checks[name].figure, preset=preset)}; {outcome or advice}")

    cure = "give the psf" if is_psf_found else None
    returned, like = merged(one.refused for one in answers if one.is_input), next(iter(frames))
    instead = (cure or "name a preset, or try a smaller psf") + TRY_THE_CANDIDATE * has_candidate
    tell(returned, f"so the input is returned as it was; {instead}")
    tell(
        merged(one.refused for one in answers if not one.is_input),
        "so the preset or bound that we had chosen is given up; decisions (--verbose) says what was used",
    )
    kept = merged([{"psf": of_inputs["psf"]} if "psf" in of_inputs else {}, *(one.checks for one in answers)])
    told = _regions(_told_first(of_inputs, like, is_psf_found)) + _regions(returned)
    tell(_untold(kept, told, like), cure)
