"""What real cameras deliver, with the PSF and no other option: `python camera.py [conditions|tuning]...`"""

import itertools
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
from common import data, eo, images, main, middle, read, shake, table

sys.path.append(str(Path(__file__).parents[1]))
import conditions as simulated

PSFS = {
    "disk": eo.psf.disk(3),
    "motion": eo.psf.motion(13, 30),
    "gaussian": eo.psf.gaussian(13, 1.8),
    "shake": shake(5),
}
REAL_NOISE = {
    "Canon 5D Mark III, ISO 3200": "5dmark3_iso3200_1",
    "Nikon D600, ISO 3200": "d600_iso3200_2",
    "Nikon D800, ISO 6400": "d800_iso6400_1",
}


def real_noise(name):
    """One shot less the mean of many. A gray picture gets its green."""

    def add(image):
        field = read(data(f"camera-noise/{name}_real.png")) - read(data(f"camera-noise/{name}_mean.png"))
        field = middle(field, len(image))
        return simulated.rounded(image + (field if image.ndim == 3 else field[..., 1]))

    return simulated.after_blur(add)


CONDITIONS = {**{title: real_noise(name) for title, name in REAL_NOISE.items()}, **simulated.CONDITIONS}


@cache
def scenes(folder):
    return {name: middle(image, 256) for name, image in images(folder).items()}


def with_best_sigma(shot, start):
    """Climb from `start` in steps of √2, until two steps in a row gain nothing."""

    @cache
    def score(step):
        return shot.psnr(eo.deblur(shot.image, shot.psf, sigma=start * 2 ** (step / 2), workers=1).image)

    best = 0
    while (top := max((best + by for by in (0, -1, 1, -2, 2)), key=score)) != best and abs(top) < 12:
        best = top
    return score(best)


def scores(case):
    folder, condition, scene, psf = case
    shot = CONDITIONS[condition](scenes(folder)[scene], PSFS[psf])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = eo.deblur(shot.image, shot.psf, workers=1)
        has_warned = bool(caught)
        best = with_best_sigma(shot, result.settings["sigma_with_allowances"])
    return shot.psnr(shot.image), shot.psnr(result.image), best, has_warned


def report(folder):
    cases = list(itertools.product([folder], CONDITIONS, scenes(folder), PSFS))
    with ProcessPoolExecutor() as pool:
        found = np.array(list(pool.map(scores, cases, chunksize=4)))
    groups = {**dict(zip(CONDITIONS, np.split(found, len(CONDITIONS)), strict=True)), "all": found}
    table(
        [f"{folder}/", "input", "default", "best `sigma`", "least gain", "warned"],
        [
            [name, *rows[:, :3].mean(axis=0), min(rows[:, 1] - rows[:, 0]), int(rows[:, 3].sum())]
            for name, rows in groups.items()
        ],
    )
    for case, (before, after, best, has_warned) in zip(cases, found, strict=True):
        if after < before:
            print(
                *case[1:], f"{before:.2f} -> {after:.2f} ({best:.2f})", "warned" * int(has_warned), sep="; "
            )


def conditions():
    report("paper")


def tuning():
    report("tuning")


if __name__ == "__main__":
    main(conditions, tuning)
