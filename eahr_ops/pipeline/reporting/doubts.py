"""Warnings that the result may mislead: what was seen, where, and what to try."""

from collections.abc import Collection, Mapping, Sequence

from eahr_ops._warnings import warn, warn_of_picture
from eahr_ops._wording import option
from eahr_ops.calibration.frames import Frame
from eahr_ops.calibration.guide.registration import REACH
from eahr_ops.pipeline.check import Request
from eahr_ops.pipeline.checks import Box, Checks, box_of, merged
from eahr_ops.pipeline.choose import Chosen
from eahr_ops.pipeline.reporting.places import frame_of, place_in_words
from eahr_ops.pipeline.tile.task import TileResult


def _signs() -> dict[str, tuple[str, str]]:
    """What each check saw, and what to try. The likelier cause comes first, and only that one is told."""
    gentler = f"try {option('strength', 0.5)} or a smaller psf, or give a {option('mask')} for any caption"
    return {
        "psf": (
            "the psf does not fit the image: a smaller blur, or none, explains it better",
            f"try a smaller psf or {option('psf', 'auto')}, and leave out what is sharp already",
        ),
        "defects": (
            "{:.0%} of the image's variance lies in pixels that are sharper than the psf, and were filled in",
            f"if they are real, try a smaller psf or {option('defects', False)}",
        ),
        "overshoot": ("the result rings: edges swing past the input's range by {:.0%} of it", gentler),
        "roughness": ("the result has ripples or grain, and is {:.1f} times as rough as the input", gentler),
        "residual": (
            "the psf does not fit the image, or {preset} cannot: the result misses {:.0%} of its contrast",
            "try a smaller psf, a higher strength, or a lower background or bound if you gave one",
        ),
    }


def warn_before_solving(request: Request, chosen: Mapping[Frame, Chosen], checks: Checks) -> None:
    """A long job should hear of a wrong `sigma` or PSF at its start."""
    for name, check in _told_first(checks, next(iter(chosen))).items():
        worst = next(choice for frame, choice in chosen.items() if box_of(frame.region) == check.regions[0])
        warn_of_picture(place_in_words(check.regions, chosen) + _of_input(name, check.figure, request, worst))
    if "guide" in checks and not checks["guide"].held:
        warn_of_picture(
            f"{place_in_words(checks['guide'].regions, chosen)}the guide does not match the image, and is "
            f"not used; it has to show the same scene at the same scale and angle, within {REACH} pixels"
        )
    for frame, (options, calibration, *_) in chosen.items():
        if calibration.needs_counts and not (options.counts_photons or request.is_sharp(frame)):
            seen = "stars or spots on a dark background" if calibration.has_points else "single photons"
            warn(
                f"the image shows {seen}, and {options.preset.label} as it is set can erase the faint ones "
                "and change their flux; to measure them, use the preset counts"
            )
            return


def _told_first(checks: Checks, like: Frame) -> Checks:
    """The failed checks of the inputs that get a warning: at most one for each frame."""
    told: Checks = {}
    for name in ("noise", "misfit", "psf"):
        if name in checks:
            told |= _untold({name: checks[name]}, _regions(told), like)
    return told


def _regions(checks: Checks) -> list[Box]:
    return [box for check in checks.values() for box in check.regions]


def _untold(checks: Checks, told: Sequence[Box], like: Frame) -> Checks:
    """Those that failed in other frames than the ones of which the user has been told."""
    known = {frame_of(box, like) for box in told}
    new = {
        name: [box for box in check.regions if frame_of(box, like) not in known]
        for name, check in checks.items()
    }
    return {name: checks[name]._replace(regions=tuple(boxes)) for name, boxes in new.items() if boxes}


def _of_input(name: str, figure: float, request: Request, chosen: Chosen) -> str:
    if name == "psf" and request.is_psf_found:
        return "the psf that was found does not fit the image, so the result may ring; keep the original"
    if name == "psf":
        return "; ".join(_signs()[name])
    if name == "noise":
        options = request.options
        is_own = options.sigma is not None or "noise_estimator" in options.named
        source = options.noise_estimator.label if options.noise_estimator else "sigma"
        cure = "leave that out, so that the noise is measured" if is_own else "give a larger sigma"
        return f"the noise is {figure:.1f} times as strong as {source} says, and will be amplified; {cure}"
    error = chosen.calibration.noise.psf_error
    size, degrees = (error.size, error.degrees) if error else (1, 0)
    cures = [f"about {size:.2f} times as large"] * int(abs(size - 1) > 0.04)
    cures += [f"turned by about {degrees:+.0f} degrees"] * int(abs(degrees) > 2)
    cure = " and ".join(cures) or "of another size or shape"
    advice = f"try a psf {cure}, or {option('psf', 'auto')}"
    return f"the psf does not fit the image, so the result is held back; {advice}"


def warn_of_result(
    answers: Sequence[TileResult], frames: Collection[Frame], preset: str, of_inputs: Checks
) -> None:
    """One warning, for the frames of which the user has not been told before the solve."""
    like = next(iter(frames))
    told = _regions(_told_first(of_inputs, like))
    checks = _untold(merged(answer.checks for answer in answers), told, like)
    if name := next((name for name in _signs() if name in checks), None):
        (seen, advice), place = _signs()[name], place_in_words(_regions(checks), frames)
        warn_of_picture(f"{place}{seen.format(checks[name].figure, preset=preset)}; {advice}")
