"""Fair comparisons: every method gets the same degraded pictures."""

import itertools
import math
import textwrap
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from eahr_ops import metrics
from eahr_ops._api import deblur
from eahr_ops._compute import filters
from eahr_ops._types import Array
from eahr_ops._warnings import warn
from eahr_ops.cli.lab.simulate import degraded
from eahr_ops.hooks.preset import Preset
from eahr_ops.hooks.registry import registry
from eahr_ops.pipeline.options import MODEL_STAGES, make_options

_CROP = 96
NO_EDGES, TRUE_EDGES = "(no edges)", "(true edges)"  # the marks between which a detector lies

_NO_SCORE = (math.nan, math.nan, math.nan)


class Score(NamedTuple):
    image: str
    blur: str
    sigma: float
    method: str
    psnr: float
    ssim: float
    ssim_paper: float
    seconds: float


@dataclass(frozen=True)
class Case:
    """One picture at one blur and noise level. The first score is the degraded input's."""

    sharp: Array
    scores: list[Score]
    images: list[Array]
    edges: list[Array | None]

    def crops(self) -> list[tuple[str, Array]]:
        """The same zoomed crop of each image, from where the blur did the most harm."""
        return self._row(self.images)

    def edge_crops(self) -> list[tuple[str, Array]]:
        """That crop of each edge map, as the square root of E."""
        return self._row([None if edge_map is None else np.sqrt(edge_map) for edge_map in self.edges])

    def _row(self, images: Sequence[Array | None]) -> list[tuple[str, Array]]:
        harm = np.atleast_3d((self.sharp - self.images[0]) ** 2).sum(axis=-1)
        window, first = filters.fullest(harm[::4, ::4], _CROP, harm.shape)[1], self.scores[0]
        titles = [f"{_short(first.image)}\n{_short(first.blur)}, σ {first.sigma:g}"]
        titles += [f"{_short(score.method)}\n{score.psnr:.2f} dB" for score in self.scores]
        pairs = zip(titles, [self.sharp, *images], strict=True)
        return [(title, image[window].copy()) for title, image in pairs if image is not None]


def _short(text: str) -> str:
    return text if len(text) <= 28 else textwrap.wrap(text, 14)[0] + "…" + text[-13:]


def methods(presets: Sequence[str], *stages: Sequence[str] | None) -> dict[str, dict[str, Any]]:
    """`deblur`'s options for each preset with each preprocessor, detector and weight rule that it can use.

    Detectors that are named come between two marks.
    """
    if len(stages) > 1 and stages[1]:
        stages = (stages[0], [NO_EDGES, *stages[1], TRUE_EDGES], *stages[2:])
    found: dict[str, dict[str, Any]] = {}
    for preset, *chosen in itertools.product(presets, *(names or [""] for names in stages)):
        model = registry().choose("preset", preset).build().function
        usable = [not isinstance(model, Preset) or getattr(model, kind) is not None for kind in MODEL_STAGES]
        options = {
            kind: name
            for kind, name, uses in zip(MODEL_STAGES, chosen, usable, strict=False)
            if name and uses
        }
        if options.get("edge_detector") not in (NO_EDGES, TRUE_EDGES):
            make_options(preset=preset, **options)  # type: ignore[arg-type]
        found[" + ".join([preset, *options.values()])] = {"preset": preset, **options}
    for kind, names in zip(MODEL_STAGES, stages, strict=False):
        if names and not any(kind in options for options in found.values()):
            raise ValueError(f"none of the presets uses a {kind.replace('_', ' ')}; add one such as eahr")
    return found


def run(
    pictures: Mapping[str, Array],
    psfs: Mapping[str, Array],
    levels: Sequence[float],
    chosen: Mapping[str, Mapping[str, Any]],
    *,
    boundary: str = "periodic",
    tell_sigma: bool = True,
    seed: int = 0,
) -> Iterator[Case]:
    """`pictures` lie in [0, 1], and `levels` are σ in gray levels of 255."""
    if boundary not in ("periodic", "unknown"):
        raise ValueError(f"boundary must be periodic or unknown; got {boundary!r}")
    is_warm = False
    for (blur, psf), level, (name, picture) in itertools.product(psfs.items(), levels, pictures.items()):
        try:
            sharp, blurred = degraded(picture, psf, sigma=level / 255, boundary=boundary, seed=seed)
            shared: dict[str, Any] = {"sigma": level / 255 if tell_sigma else None, "boundary": boundary}
            if not is_warm:  # so that loading the kernels is not charged to the first method
                is_warm = deblur(blurred, psf, **shared) is not None
            answers = {"degraded": (blurred, 0.0)}
            edges: list[Array | None] = [None]
            for method, options in chosen.items():
                start = time.perf_counter()
                try:
                    result = deblur(blurred, psf, **shared, **_with_marks(options, sharp))
                    answers[method], edge_map = (result.image, time.perf_counter() - start), result.edges
                except (ValueError, FloatingPointError) as error:
                    warn(f"{method} has no score for {name} with {blur}: {error}")
                    answers[method], edge_map = (0 * blurred, math.nan), None
                edges.append(edge_map)
        except ValueError as error:
            raise ValueError(f"{name} with {blur}: {error}") from error
        scores = [
            Score(
                name, blur, level, method, *(_quality(sharp, image) if seconds >= 0 else _NO_SCORE), seconds
            )
            for method, (image, seconds) in answers.items()
        ]
        yield Case(sharp, scores, [image for image, _ in answers.values()], edges)


def _with_marks(options: Mapping[str, Any], sharp: Array) -> Mapping[str, Any]:
    if options.get("edge_detector") == NO_EDGES:
        return {**options, "edge_detector": np.ones_like}
    if options.get("edge_detector") != TRUE_EDGES:
        return options
    # With an option of its own, the default does not give way to another preset for a guide.
    preset = "eahr:points=false" if options["preset"] == "eahr" else options["preset"]
    return {**options, "preset": preset, "edge_detector": "tensor", "guide": sharp, "guide_detail": False}


def _quality(sharp: Array, image: Array) -> tuple[float, float, float]:
    usual, paper = (
        metrics.ssim(sharp, image, data_range=1, convention=convention) for convention in ("usual", "paper")
    )
    return metrics.psnr(sharp, image, data_range=1), usual, paper


def means(scores: Sequence[Score]) -> list[list[str]]:
    """A row of text for each blur, level and method, averaged over the pictures."""
    groups = defaultdict(list)
    for score in scores:
        groups[score.blur, f"{score.sigma:g}", score.method].append(score[4:])
    return [
        [
            *key,
            *(f"{mean:.{digits}f}" for mean, digits in zip(np.mean(rows, axis=0), (2, 3, 3, 2), strict=True)),
        ]
        for key, rows in groups.items()
    ]
