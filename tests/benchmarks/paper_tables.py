"""The paper's tables beside ours: `python paper_tables.py [PRESET...]`.

--levels adds the means by noise level, and --three keeps to Cameraman, House and Pepper.
This is `eahr bench` on the paper's images, joined with the published figures.
"""

import csv
import sys

import numpy as np
from common import PAPER_BLURS, data, images, table

from eahr_ops.cli.lab import trials

with data("paper/published.csv").open() as file:
    PUBLISHED = {
        (row["blur"], float(row["sigma"]), row["image"], row["method"]): (
            float(row["psnr"]),
            float(row["ssim"]),
        )
        for row in csv.DictReader(file)
    }
METHODS = ("tv", "dca", "trl2", "socf", "bm3d-deblur", "eahr")


def pictures():
    few = ("cameraman", "house", "pepper")
    return {name: one for name, one in images("paper").items() if name in few or "--three" not in sys.argv}


def scores(blur, level, presets):
    cases = trials.run(pictures(), {blur: PAPER_BLURS[blur][0]}, [level], trials.methods(presets))
    return {(one.image, one.method): (one.psnr, one.ssim_paper) for case in cases for one in case.scores}


def cell(pair):
    return f"{pair[0]:.2f} / {pair[1]:.3f}"


def per_image(presets):
    names, summary = list(pictures()), []
    for blur, (_, level) in PAPER_BLURS.items():
        ours = scores(blur, level, presets)
        columns = {"degraded": [ours[name, "degraded"] for name in names]}
        for preset in presets:
            rival = preset if preset in METHODS else "eahr"
            columns[f"published {rival}"] = theirs = [PUBLISHED[blur, level, name, rival] for name in names]
            columns[preset] = [ours[name, preset] for name in names]
            lead = np.subtract(columns[preset], theirs)[:, 0]
            top = [max(PUBLISHED[blur, level, name, method][0] for method in METHODS) for name in names]
            over_all = np.array(columns[preset])[:, 0] - top
            three = lead[[names.index(name) for name in ("cameraman", "house", "pepper")]].mean()
            summary.append([blur, preset, lead.mean(), lead.min(), three, over_all.min()])
        rows = [[name, *(cell(column[at]) for column in columns.values())] for at, name in enumerate(names)]
        rows.append(["mean", *(cell(np.mean(column, axis=0)) for column in columns.values())])
        table([f"{blur}, σ = {level}", *columns], rows)
    header = [
        "blur",
        "preset",
        "mean lead",
        "least lead",
        "on Cameraman, House, Pepper",
        "least over any method",
    ]
    table(header, summary)


def by_level(preset):
    rows = []
    for blur in PAPER_BLURS:
        for level in (3, 5, 8, 10):
            ours = [pair for (_, method), pair in scores(blur, level, [preset]).items() if method == preset]
            rows.append(
                [blur, level, cell(np.mean(ours, axis=0)), cell(PUBLISHED[blur, level, "mean-of-12", "eahr"])]
            )
    table(["blur", "σ", f"{preset}, mean of our 10 images", "published, mean of the paper's 12"], rows)


if __name__ == "__main__":
    chosen = [word for word in sys.argv[1:] if not word.startswith("--")]
    per_image(chosen or ["eahr"])
    if "--levels" in sys.argv or not chosen:
        by_level((chosen or ["eahr"])[0])
