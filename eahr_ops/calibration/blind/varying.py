"""A shake that varies over the frame, as when the camera turns: one kernel, refitted in tiles."""

import itertools

import numpy as np
from scipy import ndimage

from eahr_ops._compute import threads
from eahr_ops._compute.filters import hats
from eahr_ops._types import Array
from eahr_ops.calibration.blind.coarse_to_fine import refitted
from eahr_ops.calibration.blind.kernel_fit import cropped_to_support
from eahr_ops.calibration.blind.regions import regions_at
from eahr_ops.calibration.blind.score import NO_BLUR, PsfEstimate, Scorer
from eahr_ops.calibration.blind.search import SearchResult
from eahr_ops.calibration.frames import Frame
from eahr_ops.calibration.given import Given
from eahr_ops.calibration.source import Source
from eahr_ops.psf.fields import PsfField, field

_SIDES, _KERNELS = (128, 450), 6  # a tile's least and greatest side, and that in widths of the kernel
_MOST_TILES = 4  # along each axis
_NEIGHBOUR = 0.1  # the weight of a neighbouring tile's equations
_BETTER = NO_BLUR / 2  # under an even blur, a tile's own kernel gains up to this by fitting its scene


def varying(source: Source, frame: Frame, answer: SearchResult, given: Given) -> PsfField | None:
    """None unless the tiles' own kernels score clearly better there than the `answer` does.

    In a picture that is sharp in part, a tile's kernel would ruin what is sharp in it.
    """
    (kernel, name, is_tentative), shape = answer.estimate, frame.shape
    if name is not None or not (is_tentative and answer.is_blurred_all_over):
        return None
    side = int(np.clip(_KERNELS * max(kernel.shape), *_SIDES))
    counts = [min(round(1.3 * size / side), _MOST_TILES) or 1 for size in shape]
    if max(counts) < 2 or side < 4 * max(kernel.shape):
        return None
    windows = list(itertools.product(*map(_spans, shape, counts, [side] * 2)))
    views = [region.view(answer.white_level) for region in regions_at(source, frame, windows, given)]
    places = np.indices(counts).reshape(2, -1).T
    apart = np.abs(places[:, None] - places).sum(axis=2)
    start = cropped_to_support(
        np.pad(kernel, [((max(kernel.shape) - n + 1) // 2,) * 2 for n in kernel.shape]), 3 + len(kernel) // 8
    )
    own = refitted(views, (apart == 0) + _NEIGHBOUR * (apart == 1), start)
    # Recentre them: a kernel and its latent picture can drift together, which would bend the scene.
    own = [_moved(local, np.subtract(*map(ndimage.center_of_mass, (start, local)))) for local in own]

    def scores(at: int) -> list[float]:
        scorer = Scorer(views[at])
        return [max(scorer.score(PsfEstimate(candidate)), -NO_BLUR) for candidate in (start, own[at])]

    before, after = np.transpose(list(threads.each(scores, range(len(views)))))
    if np.mean(after - before) < _BETTER:
        return None
    grid = np.reshape(
        [new if gain > 0 else start for new, gain in zip(own, after - before, strict=True)],
        (*counts, *start.shape),
    )
    # A field's outermost kernels lie on the frame's border, and the tiles' lie in their middles.
    down, across = (hats(n, (np.arange(2 * n + 1) / 2 - 0.5) / max(n - 1, 1)) for n in counts)
    return field(np.einsum("ia,jb,ijyx->abyx", down, across, grid)).found_on(shape)


def _spans(size: int, count: int, side: int) -> list[slice]:
    side = min(max(side, min(size // count, _SIDES[1])), size)
    starts = np.clip((np.arange(count) + 0.5) * size / count - side / 2, 0, size - side).astype(int)
    return [slice(start, start + side) for start in starts.tolist()]


def _moved(kernel: Array, offset: Array) -> Array:
    moved = ndimage.shift(kernel, offset, order=3, mode="grid-constant").clip(0)
    moved *= ndimage.maximum_filter(ndimage.shift(kernel, np.rint(offset), order=0), 3) > 0
    return moved / moved.sum() if moved.any() else kernel
