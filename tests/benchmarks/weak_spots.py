"""Where a mechanism of ours costs more than it gains: `python weak_spots.py`"""

import warnings
from unittest import mock

import numpy as np
from common import best_wiener, eo, framed, images, middle, psnr, shake, table
from guides import pairs
from scipy import ndimage
from skimage import data as samples

from eahr_ops.pipeline.tile import solve
from eahr_ops.psf.noted import Note

DISK = eo.psf.disk(4)
PICTURES = [middle(one, 256) for name, one in images("paper").items() if name != "shepp-logan"]


def score(sharp, blurred, psf=DISK, **options):
    return psnr(sharp, eo.deblur(blurred, psf, **options).image)


def masked():
    for sharp, blurred in (framed(one, DISK, 1) for one in PICTURES):
        mask = np.random.default_rng(0).random(sharp.shape[:2]) < 0.4
        yield score(sharp, blurred, mask=mask) - score(sharp, blurred, mask=mask, sigma=1 / 255)


def edgeless(preset):
    for width in (2, 4, 8):
        scene = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(256, 256)), width)
        for level in (1, 5):
            sharp, blurred = framed(0.5 + 0.12 * scene / scene.std(), DISK, level)
            yield score(sharp, blurred, preset=preset) - best_wiener(sharp, blurred, DISK)


def thinned():
    for scene in (samples.cell(), samples.microaneurysms(), samples.moon()):
        for level in (1, 5):
            pair = framed(scene / 255, DISK, level)
            thin, plain = (
                score(*pair, preset="directed", edge_detector=f"nonlocal:thin={one}") for one in (True, False)
            )
            yield thin - plain


def fringes():
    psf = Note(is_estimate=True, linear=False).on(shake(2))
    for pair in (framed(one, shake(2), 1) for one in PICTURES if one.ndim == 3):
        with mock.patch.object(solve, "without_fringes", lambda image, *_: image):
            free = score(*pair, psf)
        yield score(*pair, psf) - free


def other_contrast(**options):
    psf = eo.psf.disk(7)
    for scene, other in pairs()["Proton density by T1"]:
        pair = framed(scene, psf, 3)
        yield score(*pair, psf, guide=framed(other, psf, 0)[0], **options) - score(*pair, psf)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    cases = {
        "40% masked at σ = 1: the measured noise, against the true `sigma`": masked(),
        "Gaussian-smoothed noise: the default, against the best Wiener filter": edgeless("eahr"),
        "The same, by `best`": edgeless("best"),
        "Three smooth samples: `directed` with thinning, against without": thinned(),
        "Clean colour under an estimated PSF: the step against fringes, against none": fringes(),
        "Proton density by T1 under `disk:7`: the guide, against none": other_contrast(),
        "The same, by its edges alone": other_contrast(guide_detail=False),
    }
    gains = {name: list(one) for name, one in cases.items()}
    table(["gain", "mean", "least"], [[name, np.mean(one), min(one)] for name, one in gains.items()])
