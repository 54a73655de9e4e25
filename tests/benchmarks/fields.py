"""A PSF that varies over the frame: `python fields.py [pictures|stars|cost|operator]...`"""

import sys
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pylops
from common import eo, images, main, middle, noisy, table, timed

sys.path.append(str(Path(__file__).parents[1]))
import scenes

PLACES = np.linspace(-1, 1, 9)


def _soft(y, x):
    return eo.psf.gaussian(21, (0.8 + 1.8 * y * y, 0.8 + 1.8 * x * x))


def _turning(y, x):
    down, across = 4 + 5 * x, 7 - 5 * y
    return eo.psf.motion(np.hypot(down, across), np.degrees(np.arctan2(-down, across)))


FIELDS = {
    name: eo.psf.field([[kernel(y, x) for x in PLACES] for y in PLACES])
    for name, kernel in (("soft corners", _soft), ("a turning camera", _turning))
}


def shot(sharp, field):
    blur = eo.Blur(field, sharp.shape, "unknown")
    margins = [((wide - size) // 2,) * 2 for wide, size in zip(blur.dims, sharp.shape, strict=True)]
    return noisy(blur @ np.pad(sharp, margins, "symmetric"), 2)


def _gray(picture):
    return np.atleast_3d(picture).mean(axis=2)


def pictures():
    sharps, rows = [middle(_gray(one), 384) for one in images("paper").values()], []
    for name, field in FIELDS.items():
        scores = []
        for sharp in sharps:
            blurred = shot(sharp, field)
            restored = (eo.deblur(blurred, psf).image for psf in (field.middle, field))
            scores.append([scenes.psnr(sharp, one) for one in (blurred, *restored)])
        rows.append([name, *np.mean(scores, axis=0)])
    table(["PSNR", "input", "middle kernel", "field"], rows)


def stars():
    rows = []
    for growth in (0, 0.5):
        errors, varied = [], 0
        for seed in range(10, 15):
            image, places, fluxes, radii = scenes.star_field(growth, seed)
            result, corner = eo.deblur(image, "stars"), radii > 0.7
            both = (eo.deblur(image, np.asarray(result.psf)).image, result.image)
            errors.append(
                [scenes.aperture_fluxes(one, places[corner], 4) / fluxes[corner] - 1 for one in both]
            )
            varied += result.settings["psf_field"] is not None
        percent = 100 * np.abs(np.hstack(errors))
        rows.append([f"{growth:.0%}", f"{varied} of 5", *percent.mean(axis=1), percent[1].max()])
    table(
        ["wider in the corners", "fields found", "flux error under one PSF, %", "as found", "worst star"],
        rows,
    )


def cost():
    sharp, rows = np.pad(_gray(images("paper")["boat"]), (0, 1536), "symmetric"), []
    for name, field in FIELDS.items():
        blurred, figures = shot(sharp, field).astype(np.float32), []
        for psf in (field.middle, field):
            seconds = timed(lambda: eo.deblur(blurred, psf, boundary="unknown"), 2)[0]  # noqa: B023
            tracemalloc.start()
            eo.deblur(blurred, psf, boundary="unknown")
            figures.append((seconds, tracemalloc.get_traced_memory()[1]))
            tracemalloc.stop()
        rows.append([name, *np.divide(figures[1], figures[0])])
    table(["2048², over one PSF's", "time", "memory"], rows)


def operator():
    field, image, nodes = (
        FIELDS["soft corners"],
        np.random.default_rng(0).random((513, 513)),
        range(0, 513, 64),
    )
    theirs = pylops.signalprocessing.NonStationaryConvolve2D(
        image.shape, np.array(field.kernels), nodes, nodes, engine="numba"
    )
    both = eo.Blur(field, image.shape), theirs
    times = [timed(lambda one=one: one.H @ (one @ image), 3)[0] for one in both]
    table(["PyLops' time over ours, there and back"], [[times[1] / times[0]]])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(pictures, stars, cost, operator)
