"""Blind deblurring: `python blind.py [kohler|captures|photographs|sharp|timing]...`"""

import csv
import multiprocessing
import sys
import warnings
from pathlib import Path

import numpy as np
from common import (
    captures as shaken,
    data,
    eo,
    framed,
    images,
    main,
    middle,
    read,
    registered_psnr,
    shake,
    table,
    timed,
)

sys.path.append(str(Path(__file__).parents[1]))
import scenes


def _kohler_gain(name):
    shot, sharp = (read(data(f"kohler/{name}{kind}.png")) for kind in ("", "_sharp"))
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        restored = eo.deblur(scenes.as_bytes(shot), "auto", workers=1).image.clip(0, 255) / 255
    pairs = (eo.metrics.aligned(sharp, one) for one in (shot, restored))
    before, after = (scenes.psnr(*(middle(one, 680) for one in pair)) for pair in pairs)
    return after - before, bool(said)


def kohler():
    with data("kohler/published.csv").open() as file:
        names, published = zip(
            *((row["shot"], float(row["gain"])) for row in csv.DictReader(file)), strict=True
        )
    with multiprocessing.Pool() as pool:
        gains, warned = np.transpose(pool.map(_kohler_gain, names, 1))
    rows = [
        [
            f"scene {scene + 1}, {who}",
            *np.reshape(found, (2, 12))[scene],
            np.reshape(found, (2, 12))[scene].mean(),
        ]
        for scene in (0, 1)
        for who, found in (("auto", gains), ("published", published))
    ]
    table(["shake", *map(str, range(1, 13)), "mean"], rows)
    print("warned of:", *np.array(names)[warned > 0])


def _change(picture):
    stored = scenes.as_bytes(picture)
    return np.abs(eo.deblur(stored, "auto", workers=1).image - stored).max()


def sharp():
    """Each whole picture, as its file holds it."""
    pictures = [*images("tuning").values(), *images("paper").values()]
    with multiprocessing.Pool() as pool:
        changes = np.array(pool.map(_change, pictures, 1))
    table(["sharp pictures", "unchanged"], [[str(len(changes)), str(np.sum(changes < 0.01))]])


def captures():
    before, known, blind = np.transpose(
        [
            [
                registered_psnr(sharp, one)
                for one in (blurred, eo.deblur(blurred, psf).image, eo.deblur(blurred, "auto").image)
            ]
            for sharp, blurred, psf in shaken()
        ]
    )
    within = sum(known - blind <= 10 * np.log10(3))
    header = ["input", "true PSF", "auto", "error within 3× of the true PSF's", "least gain"]
    table(header, [[before.mean(), known.mean(), blind.mean(), f"{within} of 16", min(blind - before)]])


def _blur(kind, random):
    return {
        "shake, 7 to 30 pixels": lambda: scenes.shake(random.uniform(7, 30), random),
        "shake, 30 to 55": lambda: scenes.shake(random.uniform(30, 55), random),
        "measured shake": lambda: shake(random.integers(1, 9)),
        "motion, 7 to 45": lambda: eo.psf.motion(random.uniform(7, 45), random.uniform(0, 180)),
        "disk, 2 to 10": lambda: eo.psf.disk(random.uniform(2, 10)),
        "Gaussian, 1 to 2.5": lambda: eo.psf.gaussian(19, random.uniform(1, 2.5)),
        "sharp": lambda: np.ones((1, 1)),
    }[kind]()


KINDS = (
    "shake, 7 to 30 pixels",
    "shake, 30 to 55",
    "measured shake",
    "motion, 7 to 45",
    "disk, 2 to 10",
    "Gaussian, 1 to 2.5",
)


def _gains(case):
    """Of `auto`, and of the true PSF in linear light; and whether `auto` warned."""
    number, (scene, kind) = case
    random = np.random.default_rng([2027, number])
    psf = _blur(kind, random)
    widths = [
        (max(taps, 288 - size) // 2 + 1,) * 2 for taps, size in zip(psf.shape, scene.shape, strict=False)
    ]
    wide = np.pad(scene, [*widths, (0, 0)][: scene.ndim], "symmetric")
    sharp, jpeg = (middle(one, min(288, *scene.shape[:2])) for one in scenes.photographed(wide, psf, random))
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        blind = eo.deblur(jpeg, "auto", workers=1).image
    known = jpeg if kind == "sharp" else eo.deblur(jpeg, psf, linear=True, workers=1).image
    before, *after = (registered_psnr(sharp, one.clip(0, 255) / 255) for one in (jpeg, blind, known))
    return after[0] - before, after[1] - before, bool(said)


def photographs():
    cases = [(scene, kind) for scene in images("paper").values() for kind in (*KINDS, *KINDS, "sharp")]
    with multiprocessing.Pool() as pool:
        gains = np.array(pool.map(_gains, enumerate(cases), 1))
    kinds, rows = np.array([kind for _, kind in cases]), []
    for name, chosen in [
        *((kind, kinds == kind) for kind in KINDS),
        ("all blurred", kinds != "sharp"),
        ("sharp", kinds == "sharp"),
    ]:
        blind, known, _ = gains[chosen].T
        rows.append([name, f"{sum(blind > 1)} of {len(blind)}", blind.mean(), known.mean(), blind.min()])
    table(["blur", "gain over 1 dB", "mean gain", "with the true PSF", "least gain"], rows)
    for number in np.flatnonzero((gains[:, 0] <= 1) & (kinds != "sharp") | (gains[:, 0] < -0.5)):
        name = list(images("paper"))[number // (2 * len(KINDS) + 1)]
        print(name, kinds[number], *gains[number, :2].round(2), "warned" * int(gains[number, 2]))


def timing():
    small = framed(np.pad(images("paper")["boat"], 9, "symmetric"), shake(1), 2)[1]
    colour = scenes.as_bytes(np.dstack([small] * 3))
    large = np.pad(colour, ((0, 3488), (0, 5488), (0, 0)), "wrap")
    eo.estimate_psf(middle(small, 100))
    pictures = {"512²": small, "512², 8-bit colour of linear values": colour, "24 MP, likewise": large}
    rows = [[name, timed(lambda one=one: eo.estimate_psf(one, None))[0]] for name, one in pictures.items()]
    table(["estimate_psf", "seconds"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(kohler, captures, photographs, sharp, timing)
