"""Guide: take out of a tile's data what a sharp picture predicts, and show the detector that picture.

The preset then restores only what is left, and the guide's detail is put back. Whatever the data contradict
of it is in what is left, so the result still fits them, and keeps their flux.
"""

from dataclasses import replace

import numpy as np

from eahr_ops._types import Array
from eahr_ops.calibration.guide.likeness import compare
from eahr_ops.calibration.guide.reading import binned
from eahr_ops.hooks.edges import GUIDE_WIDTH, GuidedDetector, find_edges
from eahr_ops.hooks.observation import Observation
from eahr_ops.pipeline.tile.prepare import Guidance, Prepared, denoised

_MOST_EXPLAINED = 0.97
# What is left is smoother, by these powers of its share: it has weaker edges, and asks for less fidelity.
_EDGES, _FIDELITY = 3.0, 0.65


def without_guides_detail(tile: Prepared) -> Prepared:
    """The tile with its `guidance`, and without what that predicts of its data."""
    calibration, guidance = tile.calibration, []
    assert calibration.guide is not None
    values, is_periodic = binned(tile.guide, tile.raw.shape[1:]), tile.boundary == "periodic"
    for at, channel in enumerate(tile.distinct):
        picture, is_covered = calibration.guide.apply(values, channel, is_periodic)
        band = calibration.passband(tile.psf[at], is_periodic)
        known = is_covered & tile.observed[at] & ~tile.saturated[at]
        found = compare(tile.denoised[at], picture, known, band, calibration.contrast.mean_gradient)
        is_transferred = is_covered & tile.options.transfers_detail
        detail, left = found.detail * is_transferred, 1 - _MOST_EXPLAINED * found.explained * is_transferred
        shown = picture + np.float32(calibration.brightness)
        guidance.append(Guidance(shown, found.trust * is_covered, detail, band.blurred(detail), left))
    tile = replace(tile, guidance=tuple(guidance), raw=tile.raw - [part.blurred_detail for part in guidance])
    return replace(tile, denoised=denoised(tile)) if tile.options.transfers_detail else tile


def guided(observation: Observation, tile: Prepared, part: int | slice) -> Observation:
    """With a detector that sees the guide. A preset that takes all channels at once gets the middle one's."""
    guidance = tile.guidance[part if isinstance(part, int) else len(tile.guidance) // 2]
    if tile.options.transfers_detail:
        left = np.array([guidance.left for guidance in tile.guidance])[part]
        trust = left**_FIDELITY * (1 if observation.trust is None else observation.trust)
        # Bounds hold for the whole picture, which is clipped to them, and not for a part of it.
        observation = replace(observation, trust=trust, bounds=None)
    if (choice := tile.options.stages.get("edge_detector")) is None:
        return observation

    def on_grid(values: Array) -> Array:
        wide = observation.extend(np.broadcast_to(values, observation.image.shape))
        return wide[(0,) * observation.axes[0]]

    on_guide, own = (choice.build(**tile.offers, is_guide=is_guide) for is_guide in (True, False))
    edges = find_edges(on_guide, on_grid(guidance.picture), observation.spacing, GUIDE_WIDTH)
    share = on_grid(guidance.left) ** _EDGES  # of the squared slope, which is 1/E − 1
    edges = edges._replace(map=edges.map / (edges.map + share * (1 - edges.map)))
    detector = GuidedDetector(own, edges, on_grid(guidance.trust), observation.spacing)
    return replace(observation, edge_detector=detector)
