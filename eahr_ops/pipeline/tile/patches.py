"""Under a PSF that varies: solve each patch of a tile with its own kernel, and blend the answers."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eahr_ops._compute import threads
from eahr_ops._compute.fft import reblurred
from eahr_ops._types import Array
from eahr_ops.hooks.preset import joined
from eahr_ops.pipeline.patches import Patch
from eahr_ops.pipeline.tile.prepare import Guidance, Prepared
from eahr_ops.pipeline.tile.solve import Solved
from eahr_ops.psf.beam import Beam


def solve_in_patches(tile: Prepared, patches: Sequence[Patch], solve: Callable[[Prepared], Solved]) -> Solved:
    def solve_patch(patch: Patch) -> tuple[Solved, Array]:
        """Also stacks the maps that are blended: the picture, its blur, the edges and the guidance."""
        solved = solve(_cropped(tile, patch))
        maps = [
            [
                beam.finish(answer.image, False),
                reblurred(answer.image, beam.psf),
                np.ones_like(answer.image) if answer.edges is None else answer.edges,
                *(solved.guidance[channel] if solved.guidance else ()),
            ]
            for channel, (answer, beam) in enumerate(zip(solved.answers, solved.beams, strict=True))
        ]
        return solved, np.swapaxes(maps, 0, 1)

    count = 3 + len(Guidance._fields) * (tile.guide is not None)
    sums, covered, answers = (
        np.zeros((count, *tile.raw.shape), tile.raw.dtype),
        np.zeros_like(tile.raw[0]),
        [],
    )
    for patch, (solved, maps) in zip(patches, threads.each(solve_patch, patches), strict=True):
        covered[patch.window] += patch.weights
        sums[:, :, *patch.window] += patch.weights * maps
        answers.append([replace(answer, image=np.empty(0), edges=None) for answer in solved.answers])
    image, model, edges, *guidance = sums
    image += (1 - covered) * tile.raw
    answers.insert(0, answers.pop(len(answers) // 2))  # whose parameters stand for all
    has_edges = solved.answers[0].edges is not None
    return Solved(
        [
            joined(parts, plane, edge_map if has_edges else None)
            for parts, plane, edge_map in zip(zip(*answers, strict=True), image, edges, strict=True)
        ],
        [Beam(psf, ()) for psf in tile.psf],  # each patch has had its own
        [Guidance(*maps) for maps in zip(*guidance, strict=True)],
        model,
    )


def _cropped(tile: Prepared, patch: Patch) -> Prepared:
    def crop(values: Any) -> Any:
        return np.array(values[..., *patch.window]) if np.ndim(values) else values

    maps = {
        name: crop(getattr(tile, name)) for name in ("raw", "denoised", "observed", "saturated", "levels")
    }
    if tile.guide is not None:
        pairs = zip(np.floor_divide(tile.guide.shape[1:], tile.raw.shape[1:]), patch.window, strict=True)
        maps["guide"] = tile.guide[
            :, *(slice(finer * span.start, finer * span.stop) for finer, span in pairs)
        ]
    lights = [
        light and replace(light, floor=crop(light.floor), stated=crop(light.stated)) for light in tile.lights
    ]
    return replace(tile, psf=patch.psf[tile.distinct], lights=lights, **maps)
