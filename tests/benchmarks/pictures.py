"""Draws the pictures in docs/images: `python pictures.py [demo|presets|clock|cookbook]...`"""

import re
import subprocess
import sys

import numpy as np
from common import PICTURES, eo, framed, main, psnr
from skimage import data as samples
from skimage import restoration

from eahr_ops.lab.figures import sheet


def demo():
    subprocess.run(
        [sys.executable, "-m", "eahr_ops", "demo", "-o", PICTURES / "demo.png", "--force"], check=True
    )


def presets():
    scenes = [
        samples.astronaut()[40:220, 130:310],
        samples.cell()[280:460, 330:510],
        samples.shepp_logan_phantom()[220:400, 110:290] * 255,
    ]
    psf, rows = eo.psf.disk(4), []
    for scene in scenes:
        sharp, blurred = framed(scene / 255, psf, 5)
        planes = np.pad(np.atleast_3d(blurred), ((18, 18), (18, 18), (0, 0)), "edge").transpose(2, 0, 1)
        filtered = [
            np.dstack([restoration.wiener(plane, psf, balance, clip=False) for plane in planes])[
                18:-18, 18:-18
            ].squeeze()
            for balance in np.logspace(-3, 2, 16)
        ]
        images = {
            "input": blurred,
            "Wiener, best balance": max(filtered, key=lambda image, truth=sharp: psnr(truth, image)),
        }
        images.update({name: eo.deblur(blurred, psf, preset=name).image for name in ("eahr", "best")})
        rows.append(
            [("sharp", sharp), *((f"{name}: {psnr(sharp, one):.1f} dB", one) for name, one in images.items())]
        )
    sheet(PICTURES / "presets.png", rows, True, inches=2.2)


def clock():
    image = samples.clock()
    result = eo.deblur(image, "auto")
    psf, window = np.pad(result.psf, [((55 - n) // 2,) * 2 for n in result.psf.shape]), np.s_[45:265, 95:315]
    panels = [
        ("input", image[window] / 255),
        ("estimated PSF", psf / psf.max()),
        ("result", result.image[window] / 255),
    ]
    sheet(PICTURES / "clock.png", [panels], True, inches=3)


def cookbook():
    names = {}
    for block in re.findall(
        r"```python\n(.*?)```", (PICTURES.parent / "composing.md").read_text(), re.DOTALL
    ):
        exec(block, names)
    pairs = {
        "inpainting": ("holed", "inpainted"),
        "super-resolution": ("coarse", "enlarged"),
        "second-order TV": ("blurred", "second_order"),
        "varying blur": ("uneven", "evened"),
        "denoiser as prior": ("blurred", "plugged"),
    }
    rows = [
        [
            (f"{title}: {psnr(names['sharp'], names[pair[row]]):.1f} dB", names[pair[row]])
            for title, pair in pairs.items()
        ]
        for row in (0, 1)
    ]
    sheet(PICTURES / "cookbook.png", rows, True, inches=2.2)


if __name__ == "__main__":
    main(demo, presets, clock, cookbook)
