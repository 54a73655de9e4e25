"""Draws the pictures in docs/images: `python pictures.py [uses|presets|guides|everyday|edges|merged|...]`"""

import re

import numpy as np
from common import PICTURES, eo, framed, main, psnr
from matplotlib.figure import Figure
from skimage import data as samples, restoration

from eahr_ops.cli.lab.figures import sheet


def uses():
    names, window = _examples("../README.md"), np.s_[55:255, 70:350]
    found, mine, photo = names["found"], names["mine"], ("input", names["photo"][window] / 255)
    kernel = np.kron(_kernel(found.psf), np.ones((4, 4)))
    kernel = np.pad(
        kernel, [((side - n) // 2,) * 2 for side, n in zip(photo[1].shape, kernel.shape, strict=True)]
    )
    rows = {
        "default": [photo, ("estimated PSF, enlarged", kernel), ("result", found.image[window] / 255)],
        "detector": [photo, ("edge map", np.sqrt(mine.edges[window])), ("result", mine.image[window] / 255)],
        "model": [photo, ("result", names["composed"][window])],
    }
    for name, row in rows.items():
        sheet(PICTURES / f"use-{name}.png", [row], True, inches=2.9)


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
        images.update(
            {name: eo.deblur(blurred, psf, preset=name).image for name in ("eahr", "learned", "best")}
        )
        rows.append(
            [("sharp", sharp), *((f"{name}: {psnr(sharp, one):.1f} dB", one) for name, one in images.items())]
        )
    sheet(PICTURES / "presets.png", rows, True, inches=2.2)


def _examples(page):
    names = {}
    for block in re.findall(r"```python\n(.*?)```", (PICTURES.parent / page).read_text(), re.DOTALL):
        exec(block, names)
    return names


def _kernel(psf):
    side = max(psf.shape) + 8
    return np.pad(psf, [((side - n) // 2, (side - n + 1) // 2) for n in psf.shape]) / psf.max()


def guides():
    names = _examples("index.md")
    cell, field = names["cell"], names["field"]
    rows = {
        "stack": {
            f"{title}, {side}": section(volume) / volume.max()
            for side, section in (
                ("xy", lambda one: one[12]),
                ("xz", lambda one: one[:, 32].repeat(5, 0)[::2]),
            )
            for title, volume in (("input", names["stack"]), ("result", cell.image))
        },
        "stars": {
            "input": np.arcsinh((names["frame"] - 180) / 60) / 5,
            "average star": _kernel(field.psf).clip(0) ** 0.5,
            "result": np.arcsinh((field.image - 180) / 60) / 5,
        },
    }
    for name, panels in rows.items():
        sheet(PICTURES / f"guide-{name}.png", [list(panels.items())], True, inches=7.2 / len(panels))


def everyday():
    names = _examples("index.md")
    rows = [
        [
            (f"input, {psf}", names[shot] / 255),
            ("with grain 0", plain / 255),
            ("result", names[result].image / 255),
        ]
        for shot, psf, result in (
            ("cat", "soft", "crisp"),
            ("page", "auto", "legible"),
            ("plate", "motion:19,8", "read"),
        )
        for plain in [eo.deblur(names[shot], names[result].psf, grain=0).image]
    ]
    sheet(PICTURES / "guide-everyday.png", rows, True, inches=3.2)


def edges():
    names = _examples("guides.md")
    results = {"alone": names["alone"].image, "guided": names["guided"].image}
    row = [("soft red band", names["soft"]), ("green guide", names["green"])]
    row += [(f"{name}: {psnr(names['red'], one):.1f} dB", one) for name, one in results.items()]
    sheet(PICTURES / "guided.png", [row], True)
    names, window = _examples("tutorial.md"), np.s_[5:75, 100:170]
    row = [("sharp", names["sharp"]), ("blurred", names["blurred"])]
    row += [
        (f"{name}: {psnr(names['sharp'], names[name].image):.1f} dB", names[name].image)
        for name in ("default", "mine")
    ]
    row.append(("its edge map", np.sqrt(names["mine"].edges)))
    sheet(PICTURES / "tutorial.png", [[(title, image[window]) for title, image in row]], True, inches=2)


def merged():
    names = _examples("merging.md")
    row = [(f"frame {at}", frame) for at, frame in enumerate(names["frames"][:2])]
    for name in ("alone", "merged"):
        row.append((f"{name}: {psnr(names['sharp'], names[name].image):.1f} dB", names[name].image))
    sheet(PICTURES / "merged.png", [row], True)


def cookbook():
    names = _examples("composing.md")
    names["back"] = (back := names["radon"].H @ names["sinogram"]).reshape(names["slab"].shape) / back.max()
    pairs = {
        "TGV": ("sharp", "blurred", "generalised"),
        "MRI": ("sharp", "zero_filled", "scanned"),
        "super-resolution": ("sharp", "coarse", "enlarged"),
        "CT": ("slab", "back", "sliced"),
        "inpainting": ("sharp", "holed", "inpainted"),
        "second-order TV": ("sharp", "blurred", "second_order"),
        "varying blur": ("sharp", "uneven", "evened"),
        "denoiser as prior": ("sharp", "blurred", "plugged"),
    }
    figure = Figure(figsize=(11, 9.6), layout="constrained")
    panels = figure.subplot_mosaic("abcdq;efghr;ijkls;mnopt")
    for (title, (truth, *shown)), places in zip(
        pairs.items(), ("ae", "bf", "cg", "dh", "im", "jn", "ko", "lp"), strict=True
    ):
        for name, place in zip(shown, places, strict=True):
            panels[place].imshow(names[name], cmap="gray", vmin=0, vmax=1)
            panels[place].set_title(f"{title}: {psnr(names[truth], names[name]):.1f} dB", fontsize=10)
    parts = {name: names[name] @ names["solution"].estimate for name in ("steps", "drift")}
    curves = {
        "a signal": names["trace"],
        "cleaned": names["cleaned"],
        **{f"its {k}": v for k, v in parts.items()},
    }
    for (title, curve), place in zip(curves.items(), "qrst", strict=True):
        panels[place].plot(curve, color="black", linewidth=0.8)
        panels[place].set_title(title, fontsize=10)
    for panel in panels.values():
        panel.set_axis_off()
    figure.savefig(PICTURES / "cookbook.png", dpi=100)


if __name__ == "__main__":
    main(uses, presets, guides, everyday, edges, merged, cookbook)
