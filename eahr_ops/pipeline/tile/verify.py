"""Verify: compare a tile's result with its input, where the two differ most."""

import itertools
import math

import numpy as np
from scipy import ndimage

from eahr_ops._compute import filters, stats, windows
from eahr_ops._compute.fft import reblurred
from eahr_ops._types import Array, Window
from eahr_ops.calibration.calibrate import Calibration
from eahr_ops.hooks.preset import Restoration
from eahr_ops.pipeline.checks import Check, Checks, failed
from eahr_ops.pipeline.tile.prepare import Prepared
from eahr_ops.pipeline.tile.solve import Solved
from eahr_ops.psf.kernels import line_spread

_SAMPLES = 352**2  # in the window; a tile that is not much larger is taken whole
_UNFINISHED = 5  # times the usual residual, for a solve that the user has ended
# The better the spectrum supports the PSF, the more a result may differ from its input.
_MILDER_BLUR = (-0.2, -0.02, 0.0)
_ROUGHNESS, _OVERSHOOT = (2.2, 1.77, 1.42), (1.0, 0.5, 0.2)
_NEGATIVE = 0.6
_FLAT = 0.03  # the roughness of a picture with a thousandth of its contrast as its usual gradient
_RESIDUAL = 0.04, 0.05  # in white noise; and in coloured noise, such as JPEG's, which gathers at edges
_DEFECTS = 0.5


def verify(tile: Prepared, solved: Solved, restored: Restoration, core: Window) -> Checks:
    """`core` is the part that is kept. It and the checks' regions count from the tile's corner."""
    window = _most_changed(tile, solved, core)
    observed = np.asarray(tile.observed[:, *window].all(axis=0))
    if np.count_nonzero(clear := observed & ~_halos(tile, window)) < 64:
        return {}
    checks = _ringing(tile, solved, restored.image, window, observed, clear)
    is_cut_short = restored.status == "stopped" or "counted_steps" in restored.parameters
    leniency = (_UNFINISHED if is_cut_short else 1) / math.sqrt(min(tile.options.strength, 1))
    data, psf = tile.raw[:, *window], np.array([beam.psf for beam in solved.beams])
    if solved.reblurred is None:
        models = np.array(list(map(reblurred, [answer.image[window] for answer in solved.answers], psf)))
    else:
        models = solved.reblurred[:, *window]
    stated = tile.levels[0][window] if tile.calibration.stated_noise and tile.levels is not None else None
    if misfit := residual(data, models, clear, psf, tile.calibration, leniency, stated):
        checks["residual"] = misfit.at(window)
    if tile.options.noise != "impulse":
        flags = tile.defects.outliers
        heights = tile.calibration.to_scale(tile.planes[tile.distinct][flags]) - tile.raw[flags]
        checks["defects"] = defects(heights, tile.raw, tile.calibration).at(core)
    return checks


def _ringing(
    tile: Prepared, solved: Solved, image: Array, window: Window, observed: Array, clear: Array
) -> Checks:
    """On the gray of the stored values, which is what the user looks at."""
    calibration, pictures = tile.calibration, (tile.planes, image)
    grays = [picture[:, *window][tile.distinct].mean(axis=0, dtype=float) for picture in pictures]
    if solved.guidance and tile.options.transfers_detail:  # a guide's detail must not count as ripple
        pairs = zip(solved.answers, solved.guidance, strict=True)
        plain = [(answer.image - by.detail + by.blurred_detail)[window] for answer, by in pairs]
        grays[1] = calibration.to_units(np.array(plain)).mean(axis=0, dtype=float)
    low, high = grays[0][observed].min(), grays[0][observed].max()
    span = max(high - low, np.ptp(calibration.extent) / 2) or 1.0
    before, after = (((gray - low) / span).clip(-1e9, 1e9).astype(np.float32) for gray in grays)
    before[~observed] = after[~observed] = np.nan_to_num(after[~observed]).clip(0, 1)  # which fails no check
    floors = [calibration.to_units(np.min(light.floor)) for light in tile.lights if light is not None]
    floor = (min([*floors, low if calibration.floor is None else calibration.floor]) - low) / span
    checks = {
        "overshoot": overshoot(before, after, clear, -low / span, floor, calibration),
        "roughness": roughness(before, after, clear, calibration),
    }
    cells = _cells(after - before, window) if failed(checks) else []
    return {name: check.at(*cells) for name, check in checks.items()}


def _most_changed(tile: Prepared, solved: Solved, core: Window) -> Window:
    shape = windows.shape_of(core)
    if math.prod(shape) <= 1.5 * _SAMPLES:
        return core
    side = max(round(_SAMPLES ** (1 / len(shape))), _SAMPLES // math.prod(sorted(shape)[:-1]))
    side = max(side, 3 * max(tile.psf.shape[1:]))
    few = tuple(slice(part.start, part.stop, 4) for part in core)
    change = sum(
        (answer.image[few] - raw[few]) ** 2 for answer, raw in zip(solved.answers, tile.raw, strict=True)
    )
    return windows.within(core, filters.fullest(np.asarray(change), side, shape)[1])


def _halos(tile: Prepared, window: Window) -> Array:
    """The saturated pixels; with all that their light reaches, if enough of the picture remains."""
    saturated = np.asarray(tile.saturated[:, *window].any(axis=0))
    if not saturated.any():
        return saturated
    halos = ndimage.maximum_filter(saturated, 2 * np.array(tile.psf.shape[1:]))
    return halos if halos.mean() < 0.75 else saturated


def _cells(change: Array, window: Window) -> list[Window]:
    """Those of a 4 × 4 grid that have changed most, or the window if many have."""
    edges = [np.linspace(0, size, min(size, 4) + 1).astype(int) for size in change.shape[-2:]]
    cells = list(
        itertools.product(*(itertools.starmap(slice, itertools.pairwise(borders)) for borders in edges))
    )
    powers = np.array([np.mean(change[..., rows, columns] ** 2) for rows, columns in cells])
    worst = np.argsort(-powers)[: np.count_nonzero(powers >= 0.3 * powers.max())]
    if 2 * len(worst) > len(cells):
        return [window]
    return [(*window[:-2], *windows.within(window[-2:], cells[at])) for at in worst]


def _limit(limits: tuple[float, ...], calibration: Calibration) -> float:
    return float(np.interp(calibration.agreement.milder_blur, _MILDER_BLUR, limits))


def roughness(before: Array, after: Array, clear: Array, calibration: Calibration) -> Check:
    """The growth of the mean root of the gradient. Steeper edges hardly change it; ripples raise it."""
    smooth = [filters.smooth(image, 1, "edge") for image in (before, after)]
    roots = (np.sqrt(np.sqrt(filters.gradient_squared(image, "edge"))) for image in smooth)
    first, second = (float(root[clear].mean()) for root in roots)
    # Under a wide-field PSF all that is left of the haze becomes many times as bright.
    gain = float(np.ptp(smooth[1])) / (2 * float(np.ptp(smooth[0])) + 1e-12)
    allowance = math.sqrt(max(gain, 1)) if calibration.counting else 1
    return Check.of(second / (max(first, _FLAT) * allowance), _limit(_ROUGHNESS, calibration))


def overshoot(
    before: Array, after: Array, clear: Array, zero: float, floor: float, calibration: Calibration
) -> Check:
    """How far the outer thousandths swing past the input, which runs from 0 to about 1.

    `zero` is no light on that scale, and `floor` the background under the haze of counted light.
    A rise counts only where `clear` of saturated lights.
    """
    count = max(after.size // 1000, 10)
    lowest = np.partition(after.ravel(), count)
    low, high = lowest[count], -np.partition(-(after * clear).ravel(), count)[count]
    dip, rise = max(min(floor, 0) - low, 0), np.clip(high - before.max(), 0, 0.7)
    limit, under_zero = _limit(_OVERSHOOT, calibration), min(zero, 0) - low
    if zero < 0.05 and (deepest := min(zero, 0) - np.sort(lowest[: count + 1])[10]) > _NEGATIVE:
        return Check.of(deepest, min(limit, _NEGATIVE))  # no PSF excuses such negative light, even in a spot
    # Ripples swing both ways. Print only dips, though not under zero; and points of light only rise.
    return Check.of(dip if calibration.counting else max(under_zero, 1.25 * math.sqrt(dip * rise)), limit)


def residual(
    data: Array,
    models: Array,
    usable: Array,
    psf: Array,
    calibration: Calibration,
    leniency: float,
    stated: Array | None = None,
) -> Check | None:
    """The share of the picture's contrast that `models`, the blurred estimate, misses, beyond the noise.

    `stated` is a variance map over its mean. All but that and `usable` are channel first.
    None if the PSF draws on too much beyond them.
    """
    inner = tuple(slice(reach, n - reach) for reach, n in zip(_reach(psf), data.shape[1:], strict=True))
    if any(4 * (part.stop - part.start) < size for part, size in zip(inner, data.shape[1:], strict=True)):
        return None
    if np.count_nonzero(flags := usable[inner]) < 64:
        return None
    counting, missed, contrast = calibration.counting, 0.0, 0.0
    for plane, whole in zip(data, models, strict=True):
        model = whole[inner]
        gaps = filters.smooth((plane[inner] - model) * flags, 0.7, "edge")[flags]
        passed = 0.405 ** sum(size > 1 for size in plane.shape)  # of white noise's variance, by that filter
        least, most, levels = 0.0, 2 * passed * calibration.noise.equivalent**2, np.ones(1)
        if counting is not None:
            levels = (
                1 + counting.inverse_gain * (model[flags] - counting.background).clip(0) / counting.sigma**2
            )
            least = passed * counting.sigma**2
        if stated is not None and calibration.stated_noise is not None:
            unit = (calibration.noise.equivalent if counting is None else counting.sigma) * calibration.scale
            levels = np.maximum(levels, stated[inner][flags] * (calibration.stated_noise.whole / unit) ** 2)
        noise = max(min(stats.mad_std((gaps / np.sqrt(levels))[::3]) ** 2, most), least)
        missed += float(np.mean(gaps**2, dtype=float) - 1.5 * noise * levels.mean())
        contrast += max(float(plane[inner][flags].var(dtype=float)), float(plane.var(dtype=float)) / 2)
    return Check.of(
        math.sqrt(max(missed, 0) / (contrast + 1e-12)), leniency * _RESIDUAL[calibration.noise.is_coloured]
    )


def _reach(psf: Array) -> list[int]:
    """Along each axis, the distance beyond which a hundredth of the PSF lies."""
    mass, found = np.abs(psf).sum(axis=0), []
    for axis, taps in enumerate(mass.shape):
        profile = line_spread(mass, axis)
        within = np.cumsum(np.bincount(np.abs(np.arange(taps) - taps // 2), profile))
        found.append(int(np.searchsorted(within, 0.99 * within[-1])))
    return found


def defects(heights: Array, rest: Array, calibration: Calibration) -> Check:
    """The share of the picture's variance that was filled in, unless the rest supports the PSF.

    `heights` are those of the pixels that were left out, over what took their place.
    """
    if heights.size < 10 or calibration.agreement.milder_blur < -0.001:
        return Check.of(0, _DEFECTS)
    removed = float(np.sum(np.sort(np.square(heights, dtype=float))[:-3]))  # a few may be wild
    left = rest.size * (float(rest.var(dtype=float)) + (0.02 * calibration.span) ** 2)
    return Check.of(removed / (removed + left), _DEFECTS)
