"""Which pictures are restored as photon counts, and what a preset is told of their light."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from eahr_ops._types import Array
from eahr_ops._warnings import warn
from eahr_ops.frames.layout import Frame
from eahr_ops.model.observation import Light
from eahr_ops.model.preset import Restoration
from eahr_ops.pipeline.recipe import Recipe
from eahr_ops.sensor.ground import find_ground
from eahr_ops.sensor.survey import Survey

_MOST_MISSED = 0.1
_HEADROOM = 0.2  # of the noise


def like_their_series(frames: Sequence[Frame], surveys: Sequence[Survey]) -> list[int]:
    """The frames without points in a channel in which points are usual: a series must not flicker."""
    channels = [frame.first_channel for frame in frames]
    flags = np.array([survey.is_counts for survey in surveys])
    usual = {channel for channel in set(channels) if flags[np.equal(channels, channel)].mean() >= 0.25}
    return [index for index, channel in enumerate(channels) if channel in usual and not flags[index]]


def warn_of_points(recipe: Recipe, surveys: Sequence[Survey]) -> None:
    is_safe = recipe.given.photons in ("modelled", "raw", "if points") or recipe.given.is_psf_sharp
    if not is_safe and any(one.counting is not None and one.counting.has_points for one in surveys):
        warn(
            f"the image shows stars or spots on a dark ground, and {recipe.preset.label} as it is set "
            "can erase the faint ones and change their flux; to measure them, use the preset counts"
        )


def warn_of_missed_light(answers: Sequence[Restoration]) -> None:
    missed = [one.parameters["light_missed"] for one in answers if "light_missed" in one.parameters]
    if missed and np.quantile(missed, 0.75) > _MOST_MISSED:
        warn(
            "the psf does not fit the image: it is wider than the stars or spots, or of another shape, "
            "so their flux is not to be trusted; try a narrower psf, or --psf stars"
        )


def is_from_counter(recipe: Recipe, survey: Survey | None) -> bool:
    if survey is None:
        return False
    is_counted = survey.is_bounded and survey.counting is not None and survey.counting.is_counted
    return survey.is_counts or is_counted or recipe.given.photons == "raw"


def recipe_for(recipe: Recipe, survey: Survey | None) -> Recipe:
    """The default hands points to `counts`, and keeps other counted light above its ground."""
    if survey is None or (counting := survey.counting) is None:
        return recipe
    if survey.is_counts:
        return recipe.for_points() if recipe.given.photons == "if points" else recipe
    if survey.is_bounded:
        floor = float(survey.to_units(np.array(counting.lowest - counting.sigma)))
        low, high = recipe.bounds or (-np.inf, np.inf)
        is_open = low == -np.inf or (recipe.given.noise == "poisson" and low == 0)
        return (
            dataclasses.replace(recipe, bounds=(max(low, floor), high))
            if is_open and floor < high
            else recipe
        )
    return recipe


def light_of(recipe: Recipe, survey: Survey, plane: Array, observed: Array) -> Light | None:
    """For one channel of one tile."""
    given, counting, zero = recipe.given, survey.counting, float(survey.to_scale(0.0))
    if given.photons == "raw":
        floor = zero if given.background is None else float(survey.to_scale(given.background))
        return Light(
            min(zero, survey.darkest),
            min(floor, survey.darkest) if given.background is None else floor,
            0.0,
            0.0,
        )
    if not survey.is_counts:
        return None
    if counting is None:  # the samples showed nothing
        return Light(zero, float(plane.min()), survey.noise.equivalent, 0.0)
    ground = find_ground(plane, observed, counting.sigma) if given.background is None else None
    if ground is None:
        return Light(zero, counting.lowest, counting.sigma, counting.photon)
    # Faint light raises the measured ground, and what lies under it could not be fitted.
    surface = ground.surface(plane.shape) - _HEADROOM * counting.sigma
    least = zero if survey.darkest >= zero - 1e-6 else -np.inf
    return Light(zero, np.maximum(surface, least), counting.sigma, counting.photon)
