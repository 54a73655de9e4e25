"""Blind deblurring: `python blind.py [captures|synthetic|timing]...`"""

import warnings

import numpy as np
from common import captures as shaken
from common import (
    eo,
    framed,
    images,
    main,
    middle,
    psnr,
    registered_psnr,
    shake,
    table,
    tampere_deblurring,
    timed,
)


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


def synthetic():
    for folder in ("tuning", "paper"):
        gains, kept = {}, []
        for number, scene in enumerate(images(folder).values()):
            psfs = {
                "shake": shake((number + 3) % 8 + 1),
                "motion": eo.psf.motion(9 + number % 3 * 5, 23 * number),
                "disk": eo.psf.disk(2.5 + number % 3),
                "Gaussian": eo.psf.gaussian(17, 1.4 + 0.5 * (number % 3)),
            }
            for kind, psf in psfs.items():
                sharp, blurred = framed(middle(scene, 320), psf, 2, seed=number)
                gain = registered_psnr(sharp, eo.deblur(blurred, "auto").image) - registered_psnr(
                    sharp, blurred
                )
                gains.setdefault(kind, []).append(gain)
            kept.append(psnr(scene, eo.deblur(scene, "auto").image))
        rows = [
            [kind, f"{sum(np.array(one) > 0.01)} of {len(one)}", np.mean(one), min(one)]
            for kind, one in gains.items()
        ]
        table([f"{folder}/", "better than the input", "mean gain", "least gain"], rows)
        print(f"Sharp pictures: least {min(kept):.1f} dB; {sum(np.array(kept) < 38)} under 38 dB")


def timing():
    scene, psf = images("paper")["boat"], shake(1)
    small = framed(np.pad(scene, 9, "symmetric"), psf, 2)[1]
    large = np.pad(
        np.rint(np.dstack([small] * 3).clip(0, 1) * 255).astype(np.uint8),
        ((0, 3488), (0, 5488), (0, 0)),
        "wrap",
    )
    eo.estimate_psf(middle(small, 100))
    peer = timed(lambda: tampere_deblurring(small, psf, 2 / 255))[0]
    times = [
        (name, timed(lambda image=image: eo.estimate_psf(image))[0])
        for name, image in (("512²", small), ("24 MP", large))
    ]
    table(
        ["estimate_psf", "seconds", "of one bm3d_deblurring at 512²"],
        [[name, t, t / peer] for name, t in times],
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(captures, synthetic, timing)
