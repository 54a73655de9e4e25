"""What the checks catch, and what they cost: `python harm.py [reported|tuning|real|cost]...`

`tuning` also prints the figures by which the limits in `eahr_ops/checks` were set.
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from unittest import mock

import numpy as np
import skimage.data
import tifffile
from astropy.io import fits
from common import captures, data, eo, images, main, periodic, table
from PIL import Image

from eahr_ops.calibration import calibrate
from eahr_ops.pipeline.tile import task

sys.path.append(str(Path(__file__).parents[1]))
import mistakes

SCENES = {"gray": 40, "colour JPEG": 24, "stars": 24, "volume": 12}
SAMPLES = {
    "tuning": "text moon grass gravel coins immunohistochemistry retina page cell hubble_deep_field brick "
    "coffee chelsea rocket",
    "paper": "astronaut camera",
}


@cache
def pictures(folder):
    return [
        *images(folder).values(),
        *(getattr(skimage.data, name)() / 255 for name in SAMPLES[folder].split()),
    ]


def crop(scenes, number, random):
    scene = scenes[number % len(scenes)]
    sides = np.minimum(random.integers(150, 260), scene.shape[:2])
    top, left = random.integers(0, scene.shape[:2] - sides + 1)
    return scene[top : top + sides[0], left : left + sides[1]]


def outcomes(folder, kind, number):
    random, rows = np.random.default_rng([len(folder), len(kind), number]), []
    calls = {
        "gray": lambda: mistakes.gray(crop(pictures(folder), number, random), random),
        "colour JPEG": lambda: mistakes.colour_jpeg(
            crop([one for one in pictures(folder) if one.ndim == 3], number, random), random
        ),
        "stars": lambda: mistakes.stars(random),
        "volume": lambda: mistakes.volume(random),
    }[kind]()
    for name, call in calls.items():
        with eo.collected_warnings() as said:
            result = eo.deblur(call.image, workers=1, **call.options)
        rows.append((name, call.gain(result.image), bool(said), result.checks))
    return rows


def report(folder):
    rows, right_calls = [], []
    for kind, count in SCENES.items():
        with ProcessPoolExecutor() as pool:
            found = [row for some in pool.map(partial(outcomes, folder, kind), range(count)) for row in some]
        names, gains, warned = (np.array(column) for column in list(zip(*found, strict=True))[:3])
        groups = (np.isin(names, mistakes.RIGHT), gains < -1, gains < -3)
        rows.append([kind, *(f"{np.sum(warned & one)} of {np.sum(one)}" for one in groups)])
        right_calls += [checks for name, _, _, checks in found if name in mistakes.RIGHT]
        silent = names[(gains < -3) & ~warned].tolist()
        print(kind, "in silence:", {name: silent.count(name) for name in dict.fromkeys(silent)})
    table(["warned", "right calls", "losses over 1 dB", "over 3 dB"], rows)
    return right_calls


def reported():
    report("paper")


def tuning():
    right_calls, rows = report("tuning"), []
    for name in right_calls[0]:
        shares = [checks[name].figure / checks[name].limit for checks in right_calls if name in checks]
        rows.append([name, *np.quantile(shares, [0.5, 0.99, 1])])
    table(["figure over limit, on right calls", "median", "99th percentile", "most"], rows)


def real_files():
    for number, (_, blurred, psf) in enumerate(captures()):
        yield f"capture {number}", blurred, psf
    titan, star, field, psf = (
        fits.getdata(data(f"scientific/{name}.fits")) for name in ("titan", "titan_psf", "2mass", "2mass_psf")
    )
    yield "Titan", titan, eo.psf.from_measurement(star)
    yield "2MASS", field, psf
    for name in ("scientific/bead", "scientific/bars", "instruments/m51", "instruments/hubble"):
        yield name, *(tifffile.imread(data(f"{name}{end}.tif")) for end in ("", "_psf"))
    for name, psf in (("defocus", "disk:9.5"), ("motion", "motion:31,94")):
        yield name, np.asarray(Image.open(data(f"photographs/text_{name}.jpg"))), psf


def real():
    rows = []
    for name, image, psf in real_files():
        with eo.collected_warnings():
            checks = eo.deblur(image, psf).checks
        worst = max(checks, key=lambda one, checks=checks: checks[one].figure / checks[one].limit)
        rows.append([name, worst, str(checks[worst])])
    table(["file", "the check nearest its limit", "verdict"], rows)


def cost():
    """On one thread, so that the parts add up."""
    spent, rows, psf = [], [], eo.psf.gaussian(9, 2)

    def timed(function):
        def run(*arguments):
            start, answer = time.perf_counter(), function(*arguments)
            spent.append(time.perf_counter() - start)
            return answer

        return run

    scene = images("paper")["boat"]
    large = np.pad(periodic(scene, psf, 3), ((0, 3488), (0, 5488)), "symmetric").astype(np.float32)
    with (
        mock.patch.object(task, "verify", timed(task.verify)),
        mock.patch.object(calibrate, "measure_agreement", timed(calibrate.measure_agreement)),
    ):
        eo.deblur(large[:256, :256], psf)
        for name, image, repeats in (("512²", large[:512, :512], 9), ("24 MP", large, 1)):
            spent.clear()
            start = time.perf_counter()
            for _ in range(repeats):
                eo.deblur(image, psf, boundary="unknown", workers=1)
            rows.append([name, f"{sum(spent) / (time.perf_counter() - start - sum(spent)):.1%}"])
    table(["gray", "verifying, over the rest"], rows)


if __name__ == "__main__":
    main(reported, tuning, real, cost)
