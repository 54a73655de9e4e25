"""The way through. A picture moves forward only."""

from typing import Any

from eahr_ops.pipeline.check import check
from eahr_ops.pipeline.cut import cut
from eahr_ops.pipeline.measure import measure
from eahr_ops.pipeline.plan import Plan
from eahr_ops.pipeline.prepare import prepare
from eahr_ops.pipeline.preprocess import preprocess
from eahr_ops.pipeline.recipe import Recipe
from eahr_ops.pipeline.solve import solve
from eahr_ops.pipeline.split import split
from eahr_ops.pipeline.units import to_units


def make_plan(image: Any, psf: Any, recipe: Recipe, **options: Any) -> Plan:
    """Take the steps that concern the whole array, and name those that `Plan.run` takes on each tile.

    `options` are those of `check`.
    """
    request = check(image, psf, recipe, **options)
    request, frames = split(request)
    surveys = measure(request, frames)
    return cut(request, frames, surveys, then=(prepare, preprocess, solve, to_units))
