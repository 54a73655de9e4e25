"""Verify: hold a tile's result against its input, where the two differ most."""

import itertools
import math

import numpy as np
from scipy import ndimage

from eahr_ops._compute import filters
from eahr_ops._types import Array
from eahr_ops.calibration.frames import Window
from eahr_ops.pipeline.checks import Check, Checks, failed
from eahr_ops.pipeline.tile import signs
from eahr_ops.pipeline.tile.task import Work

_SAMPLES = 352**2  # in the window; a tile that is not much larger is taken whole
_UNFINISHED = 5  # times the usual residual, for a solve that the user has ended


def verify(work: Work) -> None:
    if not (chosen := [copies[0] for copies in work.channels]):
        return
    window = _most_changed(work)
    observed = np.asarray(work.observed[:, *window].all(axis=0))
    if np.count_nonzero(clear := observed & ~_halos(work, window)) < 64:
        return
    work.checks = _ringing(work, window, chosen, observed, clear)
    is_cut_short = work.restored.status == "stopped" or "counted_steps" in work.restored.parameters
    leniency = (_UNFINISHED if is_cut_short else 1) / math.sqrt(min(work.recipe.strength, 1))
    data, psf = work.raw[:, *window], np.array([one.psf for one in work.beams])
    if work.reblurred is None:
        models = np.array(list(map(signs.reblurred, [one.image[window] for one in work.answers], psf)))
    else:
        models = work.reblurred[:, *window]
    stated = work.levels[0][window] if work.calibration.stated_noise and work.levels is not None else None
    if residual := signs.residual(data, models, clear, psf, work.calibration, leniency, stated):
        work.checks["residual"] = residual.at(window)
    if work.recipe.given.noise != "impulse":
        work.checks["defects"] = _defects(work, chosen).at(work.core)


def _ringing(work: Work, window: Window, chosen: list[int], observed: Array, clear: Array) -> Checks:
    """On the gray of the stored values, which is what the user looks at."""
    calibration, pictures = work.calibration, (work.planes, work.restored.image)
    grays = [one[:, *window][chosen].mean(axis=0, dtype=float) for one in pictures]
    if work.guidance and work.recipe.hands_on_detail:  # the detail that a guide hands on is no ripple
        pairs = zip(work.answers, work.guidance, strict=True)
        plain = [(one.image - by.detail + by.blurred_detail)[window] for one, by in pairs]
        grays[1] = calibration.to_units(np.array(plain)).mean(axis=0, dtype=float)
    low, high = grays[0][observed].min(), grays[0][observed].max()
    span = max(high - low, np.ptp(calibration.extent) / 2) or 1.0
    before, after = (((one - low) / span).clip(-1e9, 1e9).astype(np.float32) for one in grays)
    before[~observed] = after[~observed] = np.nan_to_num(after[~observed]).clip(0, 1)  # which fails no check
    floors = [calibration.to_units(np.min(one.floor)) for one in work.lights if one is not None]
    floor = (min([*floors, low if calibration.floor is None else calibration.floor]) - low) / span
    checks = {
        "overshoot": signs.overshoot(before, after, clear, -low / span, floor, calibration),
        "roughness": signs.roughness(before, after, clear, calibration),
    }
    cells = _cells(after - before, window) if failed(checks) else []
    return {name: one.at(*cells) for name, one in checks.items()}


def _most_changed(work: Work) -> Window:
    shape = tuple(part.stop - part.start for part in work.core)
    if math.prod(shape) <= 1.5 * _SAMPLES:
        return work.core
    side = max(round(_SAMPLES ** (1 / len(shape))), _SAMPLES // math.prod(sorted(shape)[:-1]))
    side = max(side, 3 * max(work.psf.shape[1:]))
    few = tuple(slice(part.start, part.stop, 4) for part in work.core)
    change = sum(
        (answer.image[few] - raw[few]) ** 2 for answer, raw in zip(work.answers, work.raw, strict=True)
    )
    pairs = zip(filters.fullest(np.asarray(change), side, shape)[1], work.core, strict=True)
    return tuple(slice(part.start + core.start, part.stop + core.start) for part, core in pairs)


def _halos(work: Work, window: Window) -> Array:
    """The saturated pixels; with all that their light reaches, if enough of the picture remains."""
    saturated = np.asarray(work.saturated[:, *window].any(axis=0))
    if not saturated.any():
        return saturated
    halos = ndimage.maximum_filter(saturated, 2 * np.array(work.psf.shape[1:]))
    return halos if halos.mean() < 0.75 else saturated


def _cells(change: Array, window: Window) -> list[Window]:
    """Those of a 4 × 4 grid that have changed most, or the window if many have."""
    edges = [np.linspace(0, size, min(size, 4) + 1).astype(int) for size in change.shape[-2:]]
    cells = list(itertools.product(*(itertools.starmap(slice, itertools.pairwise(one)) for one in edges)))
    powers = np.array([np.mean(change[..., rows, columns] ** 2) for rows, columns in cells])
    worst = np.argsort(-powers)[: np.count_nonzero(powers >= 0.3 * powers.max())]
    if 2 * len(worst) > len(cells):
        return [window]
    moved = (
        (slice(a.start + b.start, a.stop + b.start) for a, b in zip(cells[at], window[-2:], strict=True))
        for at in worst
    )
    return [(*window[:-2], *cell) for cell in moved]


def _defects(work: Work, chosen: list[int]) -> Check:
    if not (flags := work.defects.outliers).any():
        return signs.defects(np.empty(0), np.empty(0), work.calibration)
    readings = np.concatenate([work.planes[at][one] for at, one in zip(chosen, flags, strict=True)])
    return signs.defects(work.calibration.to_scale(readings) - work.raw[flags], work.raw, work.calibration)
