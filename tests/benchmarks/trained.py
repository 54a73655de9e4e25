"""`learned` and `best` against the default: `python trained.py [cells|frames|smooth|cameras]...`"""

import itertools
import warnings

import camera
import numpy as np
from common import PAPER_BLURS, captures, eo, images, main, periodic, psnr, registered_psnr, table
from real_images import frame_cases, smooth_samples


def gains(cases, presets, score=psnr):
    """For each preset after the default, the mean and the least gain over it."""
    names = ("eahr", *presets)
    scores = np.array(
        [
            [score(sharp, eo.deblur(frame, psf, preset=name).image) for name in names]
            for sharp, frame, psf in cases
        ]
    )
    leads = scores[:, 1:] - scores[:, :1]
    return [scores[:, 0].mean(), *np.ravel([leads.mean(axis=0), leads.min(axis=0)], "F")]


def report(title, groups, presets=("learned", "best"), **options):
    header = [title, "default", *(f"{name}, {kind} gain" for name in presets for kind in ("mean", "least"))]
    table(header, [[name, *gains(cases, presets, **options)] for name, cases in groups])


def cells():
    def cases(psf, level):
        return ((sharp, periodic(sharp, psf, level), psf) for sharp in images("paper").values())

    report("The paper's cells, with σ measured", ((name, cases(*blur)) for name, blur in PAPER_BLURS.items()))


def frames():
    cases = sorted(frame_cases("paper"), key=lambda case: case[0])
    groups = itertools.groupby(cases, lambda case: case[0])
    report(
        "Unknown borders, σ", ((level, [(*pair, psf) for _, psf, *pair in group]) for level, group in groups)
    )
    report("Real", [("16 captures", captures())], score=registered_psnr)


def smooth():
    report("Smooth subjects and print", smooth_samples())


def cameras():
    """Each scene of `camera.py` under one of its four blurs."""
    rows = []
    for name, condition in camera.CONDITIONS.items():
        shots = map(condition, camera.scenes("paper").values(), itertools.cycle(camera.PSFS.values()))
        scores = [
            [
                shot.psnr(eo.deblur(shot.image, shot.psf, preset=preset).image)
                for preset in ("eahr", "learned")
            ]
            for shot in shots
        ]
        rows.append([name, np.diff(scores).mean(), np.diff(scores).min()])
    table(["The picture has", "learned, mean gain", "least"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(cells, frames, smooth, cameras)
