"""Guide: take out of a tile's data what a sharp picture foretells, and show the detector that picture.

The preset then restores only what is left, and the guide's detail is put back. Whatever the data contradict
of it is in what is left, so the result still fits them, and keeps their flux.
"""

import dataclasses

import numpy as np

from eahr_ops._types import Array
from eahr_ops.calibration.guide.likeness import compare
from eahr_ops.calibration.guide.reading import binned
from eahr_ops.hooks.edges import GUIDE_WIDTH, GuidedDetector, find_edges
from eahr_ops.hooks.observation import Observation
from eahr_ops.pipeline.tile.prepare import denoised
from eahr_ops.pipeline.tile.task import Guidance, Work

_MOST_EXPLAINED = 0.97
# What is left is smoother, by these powers of its share: it has weaker edges, and asks for less fidelity.
_EDGES, _FIDELITY = 3.0, 0.65


def follow_guide(work: Work) -> None:
    calibration, registration = work.calibration, work.calibration.guide
    if registration is None or not registration.agrees or not work.channels:
        return
    values, is_periodic = binned(work.guide, work.raw.shape[1:]), work.boundary == "periodic"
    for at, (channel, *_) in enumerate(work.channels):
        picture, is_held = registration.apply(values, channel, is_periodic)
        band, known = (
            calibration.passband(work.psf[channel], is_periodic),
            is_held & work.observed[at] & ~work.saturated[at],
        )
        found = compare(work.denoised[at], picture, known, band, calibration.contrast.mean_gradient)
        detail, left = np.zeros_like(picture), np.ones_like(picture)
        if work.recipe.hands_on_detail:
            detail, left = found.detail * is_held, 1 - _MOST_EXPLAINED * found.explained * is_held
        shown = picture + np.float32(calibration.brightness)
        work.guidance.append(Guidance(shown, found.trust * is_held, detail, band.blurred(detail), left))
    if work.recipe.hands_on_detail:
        work.raw = work.raw - [one.blurred_detail for one in work.guidance]
        work.denoised = denoised(work)


def guided(observation: Observation, work: Work, part: int | slice) -> Observation:
    """With a detector that sees the guide. A preset that takes all channels at once gets the middle one's."""
    if not work.guidance:
        return observation
    guidance = work.guidance[part if isinstance(part, int) else len(work.guidance) // 2]
    if work.recipe.hands_on_detail:
        left = np.array([one.left for one in work.guidance])[part]
        trust = left**_FIDELITY * (1 if observation.trust is None else observation.trust)
        # Bounds hold for the whole picture, which is clipped to them, and not for a part of it.
        observation = dataclasses.replace(observation, trust=trust, bounds=None)
    if (choice := work.recipe.stages.get("edge_detector")) is None:
        return observation

    def on_grid(values: Array) -> Array:
        wide = observation.extend(np.broadcast_to(values, observation.image.shape))
        return wide[(0,) * observation.axes[0]]

    on_guide, own = (choice.build(**work.offers, is_guide=is_guide) for is_guide in (True, False))
    edges = find_edges(on_guide, on_grid(guidance.picture), observation.spacing, GUIDE_WIDTH)
    share = on_grid(guidance.left) ** _EDGES  # of the squared slope, which is 1/E − 1
    edges = edges._replace(map=edges.map / (edges.map + share * (1 - edges.map)))
    detector = GuidedDetector(own, edges, on_grid(guidance.trust), observation.spacing)
    return dataclasses.replace(observation, edge_detector=detector)


def put_detail_back(work: Work) -> None:
    if work.guidance and work.recipe.hands_on_detail:
        pairs = zip(work.answers, work.guidance, strict=True)
        work.answers = [dataclasses.replace(answer, image=answer.image + one.detail) for answer, one in pairs]
        work.raw = work.raw + [one.blurred_detail for one in work.guidance]
