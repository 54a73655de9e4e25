"""Fit the automatic parameter rules on tuning/: `python tuning.py PRESET...`.

Each case is restored at several strengths. The rule that is printed is the power law with the best
mean PSNR, as (gain, noise, detail, width) relative to the current one: (1, 0, 0, 0) means no change.
"""

import functools
import itertools
import sys

import numpy as np
from common import eo, images, middle, periodic, psnr, shake
from scipy import interpolate, optimize

from eahr_ops.hooks.registry import registry
from eahr_ops.hooks.tuning import psf_energy

STRENGTHS = np.geomspace(1 / 5, 5, 6)
PSFS = [
    eo.psf.gaussian(9, 5),
    eo.psf.motion(20, 60),
    eo.psf.disk(3),
    eo.psf.gaussian(13, 1.6),
    shake(4),
    shake(5),
]


def cases():
    pictures = itertools.cycle(images("tuning").values())
    for seed, (_, psf, level) in enumerate(itertools.product(range(3), PSFS, (1, 2.5, 5, 8, 15, 25, 50))):
        sharp = middle(next(pictures), 256)
        yield sharp, periodic(sharp, psf, level, seed), psf, level / 255


def curve(preset, sharp, blurred, psf, sigma):
    """The case's features, and its PSNR against log strength."""
    features = []

    def note(seen):
        features[:] = [
            1,
            -np.log(seen.sigma / 0.02),
            np.log(seen.detail / 0.015),
            np.log(0.02 / psf_energy(seen)),
        ]
        return seen.image

    run = functools.partial(eo.deblur, blurred, psf, sigma=sigma, boundary="periodic", workers=1)
    run(preset=note)
    denoised = {}
    own = registry().choose("preprocessor", registry().choose("preset", preset).build().function.preprocessor)

    def once(image, level):
        if not denoised:
            denoised[0] = own.build()(image, level)
        return denoised[0]

    scores = [psnr(sharp, run(preset=preset, strength=one, preprocessor=once).image) for one in STRENGTHS]
    return features, interpolate.CubicSpline(np.log(STRENGTHS), scores)


def fit(preset):
    features, curves = zip(*(curve(preset, *case) for case in cases()), strict=True)
    limit = np.log(STRENGTHS[-1])

    def loss(law):
        return -np.mean(
            [one(at) for one, at in zip(curves, np.clip(features @ law, -limit, limit), strict=True)]
        )

    law = optimize.minimize(loss, np.zeros(4)).x
    ideal = np.mean([one(np.linspace(-limit, limit, 50)).max() for one in curves])
    print(
        f"{preset}: now {-loss(np.zeros(4)):.3f} dB, fitted {-loss(law):.3f}, best per case {ideal:.3f};",
        f"rule ({np.exp(law[0]):.2f}, {law[1]:.2f}, {law[2]:.2f}, {law[3]:.2f})",
        flush=True,
    )


if __name__ == "__main__":
    for name in sys.argv[1:]:
        fit(name)
