"""Under a PSF that varies: take steps on each patch of a tile with its own kernel, and blend the answers."""

import copy
import dataclasses
from dataclasses import dataclass

import numpy as np

from eahr_ops._compute import threads
from eahr_ops._types import Array
from eahr_ops.calibration.frames import Window
from eahr_ops.hooks.observation import Light
from eahr_ops.hooks.preset import Restoration
from eahr_ops.pipeline.patches import Patch
from eahr_ops.pipeline.tile.answer import merged_history, worst_status
from eahr_ops.pipeline.tile.signs import reblurred
from eahr_ops.pipeline.tile.task import Guidance, TileStep, Work
from eahr_ops.psf.beam import Beam


@dataclass(frozen=True)
class InPatches:
    """With one PSF it takes its `steps` on the whole tile."""

    steps: tuple[TileStep, ...]

    def __call__(self, work: Work) -> None:
        if not (work.patches and work.channels):
            for step in self.steps:
                step(work)
            return
        image, edges, model = (np.zeros_like(work.raw) for _ in range(3))
        covered = np.zeros_like(work.raw[0])
        guidance: list[Guidance] = []
        answers = []
        solved = threads.each(lambda patch: self._solved(work, patch), work.patches)
        for patch, (part, sharp, blurred) in zip(work.patches, solved, strict=True):
            window, weights = patch.window, patch.weights
            covered[window] += weights
            image[:, *window] += weights * sharp
            model[:, *window] += weights * blurred
            for at, answer in enumerate(part.answers):
                edges[at][window] += weights * (1 if answer.edges is None else answer.edges)
            for at, own in enumerate(part.guidance):
                if at == len(guidance):
                    guidance.append(Guidance(*np.zeros((len(own), *covered.shape), np.float32)))
                for whole, values in zip(guidance[at], own, strict=True):
                    whole[window] += weights * values
            answers.append([dataclasses.replace(one, image=np.empty(0), edges=None) for one in part.answers])
        image += (1 - covered) * work.raw
        has_edges = part.answers[0].edges is not None
        work.answers = [
            _merged(plane, edge if has_edges else None, own)
            for plane, edge, own in zip(image, edges, zip(*answers, strict=True), strict=True)
        ]
        work.beams = [Beam(work.psf[copies[0]], ()) for copies in work.channels]  # each patch has had its own
        work.guidance, work.reblurred = guidance, model

    def _solved(self, work: Work, patch: Patch) -> tuple[Work, Array, Array]:
        """The patch's work, its finished picture, and the data as that explains them."""
        part = _cropped(work, patch.window)
        part.psf = patch.psf
        self(part)
        pairs = list(zip(part.answers, part.beams, strict=True))
        sharp = np.array([beam.finish(answer.image, False) for answer, beam in pairs])
        return part, sharp, np.array([reblurred(answer.image, beam.psf) for answer, beam in pairs])


def _cropped(work: Work, window: Window) -> Work:
    def crop(values: Array | float | None) -> Array:
        return values if np.ndim(values) == 0 else np.array(values[..., *window])  # type: ignore[index, return-value, arg-type]

    def light(whole: Light | None) -> Light | None:
        return whole and dataclasses.replace(whole, floor=crop(whole.floor), stated=crop(whole.stated))

    part = copy.copy(work)
    for name in ("raw", "denoised", "observed", "saturated", "levels"):
        setattr(part, name, crop(getattr(work, name)))
    part.lights, part.guidance, part.patches = list(map(light, work.lights)), [], []
    if work.guide is not None:
        factors = np.floor_divide(work.guide.shape[1:], work.raw.shape[1:])
        part.guide = work.guide[
            :, *(slice(n * one.start, n * one.stop) for n, one in zip(factors, window, strict=True))
        ]
    return part


def _merged(image: Array, edges: Array | None, parts: tuple[Restoration, ...]) -> Restoration:
    status = worst_status([one.status for one in parts])
    history = merged_history([one.history for one in parts])
    return Restoration(image, status, history, edges, parts[len(parts) // 2].parameters)
