"""Fit the named constants again: `python constants.py GROUP [--cases N] [--rounds N]`.

`gamma` is a logistic regression. The other groups go by compass search: each number in turn is tried a step
higher and lower, and stays there if the mean score rises. Only `tuning/` and simulated scenes are used.
It prints values to put into the source, and changes nothing. `tuning.py` fits the laws for the fidelity.
"""

import argparse
import importlib
import itertools
import sys
import warnings
from functools import partial
from multiprocessing import Pool
from pathlib import Path

import camera
import numpy as np
from common import eo, framed, psnr, registered_psnr
from scipy import ndimage, optimize

from eahr_ops.calibration import gamma
from eahr_ops.calibration.cleaning import cleaned
from eahr_ops.calibration.gamma import fall_in_misfit
from eahr_ops.pipeline.check import check
from eahr_ops.pipeline.options import make_options

sys.path.append(str(Path(__file__).parents[1]))
import conditions
import emitters
import scenes

LOSS = 3  # a picture that is made worse counts this many times
LEAST_GAIN = 0.005  # dB; a smaller rise of the mean moves no constant
PSFS = list(camera.PSFS.values())
STORED = ("8 bits, σ = 1", "JPEG 50", "clean JPEG 75", "Canon 5D Mark III, ISO 3200")


def pick(items, random):
    return items[random.integers(len(items))]


def photograph(random):
    return pick(list(camera.scenes("tuning").values()), random)


def of_cameras(random):
    condition = pick([*conditions.NOISE.values(), *conditions.MISFIT.values()], random)
    shot = condition(photograph(random), pick(PSFS, random))
    return shot.psnr(eo.deblur(shot.image, shot.psf, workers=1).image)


def of_scenes(preset, random):
    """Photographs, and smooth and piecewise-flat scenes."""
    smooth = ndimage.gaussian_filter(random.normal(size=(192, 192)), random.uniform(2, 8))
    smooth = 0.5 + 0.15 * smooth / smooth.std()
    scene = pick([photograph(random), photograph(random), smooth, np.round(5 * smooth) / 5], random)
    sharp, blurred = framed(scene, psf := pick(PSFS, random), pick((1, 3, 8, 25), random))
    return psnr(sharp, eo.deblur(blurred, psf, preset=preset, workers=1).image)


def of_photons(random):
    kinds = (emitters.stars, emitters.spots, emitters.filaments, emitters.nuclei, emitters.starry_galaxy)
    scene, psf = pick(kinds, random)(random, emitters.SIDES[2]), eo.psf.moffat(random.uniform(2.5, 5))
    frame, truth, _ = emitters.exposed(scene, psf, 30 * 10 ** random.uniform(0, 3), random)
    return emitters.psnr(eo.deblur(frame, psf, preset="counts", resolution=0, workers=1).image, truth)


def of_blind(random):
    blurs = [scenes.shake(random.uniform(7, 30), random), eo.psf.disk(random.uniform(2, 7)), np.ones((1, 1))]
    sharp, jpeg = scenes.photographed(photograph(random), pick(blurs, random), random)
    restored = eo.deblur(jpeg, "auto", workers=1).image.clip(0, 255)
    gain = registered_psnr(sharp, restored / 255) - registered_psnr(sharp, jpeg / 255)
    return min(gain, LOSS * gain)


# The score of one random case, and the constants by module.
GROUPS = {
    "noise": (
        of_cameras,
        {
            "calibration.noise.equivalent": "_OF_PSF_ERROR _OF_MISFIT _IN_DENOISER _CHROMA",
        },
    ),
    "balance": (partial(of_scenes, "eahr"), {"hooks.tuning": "_WIENER_SHARE"}),
    "best": (partial(of_scenes, "best"), {"builtin.presets.best": "_STEEP _KEPT _SMOOTH _BURIED"}),
    "directed": (
        partial(of_scenes, "directed"),
        {
            "builtin.presets.directed": "_GAIN _TIKHONOV _RAW",
            "builtin.detectors": "_STEEPEST _CREST_WIDTH _FLANKS _CREST",
        },
    ),
    "pnp": (partial(of_scenes, "pnp"), {"builtin.presets.pnp": "_LAST_LEVEL _WEIGHT _BURIED"}),
    "counts": (
        of_photons,
        {"builtin.presets.local_prior": "_CURVATURE _GRADIENT", "calibration.photons.floor": "_TEXTURE"},
    ),
    "blind": (
        of_blind,
        {
            "calibration.blind.score": "NO_BLUR _FREE _PEAKED _BUSY _NEGATIVE",
            "calibration.calibrate": "_ESTIMATE_ERROR",
        },
    ),
}


def like(template, numbers):
    """Nested tuples as in `template`, from an iterator of numbers."""
    if not isinstance(template, tuple):
        return round(float(next(numbers)), 4)
    return getattr(template, "_make", tuple)([like(one, numbers) for one in template])


def scored(score, constants, seed):
    for (home, name), value in constants.items():
        old = getattr(importlib.import_module(f"eahr_ops.{home}"), name)
        for module in [one for key, one in sys.modules.items() if key.startswith("eahr_ops.")]:
            if vars(module).get(name) is old:  # those that imported it too
                setattr(module, name, value)
    with warnings.catch_warnings(action="ignore"):
        return score(np.random.default_rng(seed))


def compass_search(pool, group, cases, rounds):
    score, homes = GROUPS[group]
    keys = [(home, name) for home, names in homes.items() for name in names.split()]
    best = {key: getattr(importlib.import_module(f"eahr_ops.{key[0]}"), key[1]) for key in keys}

    def mean(constants):
        return np.mean(pool.map(partial(scored, score, constants), range(cases)))

    start = top = mean(best)
    for step, key in itertools.product(1.25 ** (0.5 ** np.arange(rounds)), keys):
        for at, factor in itertools.product(range(np.size(best[key])), (step, 1 / step)):
            numbers = np.ravel(best[key]).astype(float)
            numbers[at] *= factor
            trial = {**best, key: like(best[key], iter(numbers))}
            if (found := mean(trial)) > top + LEAST_GAIN:
                best, top = trial, found
    print(f"{group}: {start:.3f} dB now, {top:.3f} fitted")
    for (home, name), value in best.items():
        print(f"  {home}.{name} = {value}")


def evidence_of_gamma(case):
    condition, scene, psf = case
    shot = camera.CONDITIONS[condition](camera.scenes("tuning")[scene], camera.PSFS[psf])
    given = make_options()
    request = check(shot.image, shot.psf, make_options())
    clean = cleaned(request.source, request.frames(shot.psf)[0], given)
    crop = gamma.busiest_crop(clean, given, shot.image.dtype)
    return 1, gamma.pattern_share(crop)[0], fall_in_misfit(crop)


def regress_gamma(pool):
    cases = list(itertools.product([*STORED, *conditions.GAMMA], camera.scenes("tuning"), camera.PSFS))
    features = np.array(pool.map(evidence_of_gamma, cases))
    signs = np.array([1 if case[0] in conditions.GAMMA else -1 for case in cases])
    weights = np.where(signs > 0, 1, LOSS)  # undoing a curve that is not there does the most harm
    odds = optimize.minimize(lambda one: weights @ np.logaddexp(0, -signs * (features @ one)), np.zeros(3)).x
    is_wrong = signs * (features @ odds) < 0
    print(f"calibration.linear_light._ODDS = {tuple(odds.round(1).tolist())}")
    for name, sign in (("stored values", -1), ("linear light", 1)):
        print(f"  blurred in {name}: {is_wrong[signs == sign].sum()} wrong of {np.sum(signs == sign)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("group", choices=["gamma", *GROUPS])
    parser.add_argument("--cases", type=int, default=200)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    with Pool() as workers:
        if options.group == "gamma":
            regress_gamma(workers)
        else:
            compass_search(workers, options.group, options.cases, options.rounds)
