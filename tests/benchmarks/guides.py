"""Directed weights and guides: `python guides.py [detectors|bands|spots]...`. Needs eahr-extras."""

import warnings

import numpy as np
import tifffile
from common import PAPER_BLURS, data, eo, framed, images, main, middle, periodic, psnr, read, table, timed
from scipy import ndimage

from eahr_ops.cli.lab import trials

PSF, LEVEL = eo.psf.gaussian(15, 2.0), 3
DETECTORS = ("gradient", "sobel", "canny", "log", "structure-tensor", "tensor", "nonlocal")


def detectors():
    methods = {"eahr": {}, **trials.methods(["directed"], None, DETECTORS, None)}
    cases = [
        case.scores[1:]
        for blur, (psf, level) in PAPER_BLURS.items()
        for case in trials.run(images("paper"), {blur: psf}, [level], methods)
    ]
    scores, seconds = (
        np.array([[getattr(one, name) for one in case] for case in cases]) for name in ("psnr", "seconds")
    )
    gains, times = scores - scores[:, :1], seconds.sum(axis=0) / seconds[:, 0].sum()
    is_photograph = np.array([case[0].image != "shepp-logan" for case in cases])
    rows = zip(
        methods, gains.mean(axis=0), gains[is_photograph].mean(axis=0), gains.min(axis=0), times, strict=True
    )
    table(["detector", "gain", "without the phantom", "least", "time"], list(rows)[1:])


def guided_filter(image, guide, radius, damping):
    """He, Sun and Tang (2010)."""

    def mean(values):
        return ndimage.uniform_filter(values, 2 * radius + 1)

    slope = (mean(image * guide) - mean(image) * mean(guide)) / (mean(guide**2) - mean(guide) ** 2 + damping)
    return mean(slope) * guide + mean(mean(image) - slope * mean(guide))


def pairs():
    def satellite(name):
        return tifffile.imread(data(f"guided/{name}.tif")) / 1200

    def gray(name):
        picture = read(data(f"guided/{name}.png"))
        return picture[..., :3].mean(axis=2) if picture.ndim == 3 else picture

    colours = [middle(one, 256) for one in images("tuning").values() if one.ndim == 3]
    return {
        "Red by panchromatic": [(satellite("red"), satellite("panchromatic"))],
        "Infrared by panchromatic": [(satellite("infrared"), satellite("panchromatic"))],
        "Red and blue by green, `tuning/`": [
            (one[..., band], one[..., 1]) for one in colours for band in (0, 2)
        ],
        "Proton density by T1": [(gray("proton_density"), gray("t1"))],
        "Thermal by visible": [(gray("thermal"), gray("visible"))],
    }


def bands():
    rows = []
    for name, scenes in pairs().items():
        gains = []
        for scene, other in scenes:
            (sharp, blurred), guide = framed(scene, PSF, LEVEL), framed(other, PSF, 0)[0]
            usual, plain = timed(lambda f=blurred: eo.deblur(f, PSF, boundary="unknown").image)
            ways = [{}, {"guide_detail": False}, {"max_memory": "9MB"}]
            runs = [
                timed(lambda f=blurred, g=guide, w=way: eo.deblur(f, PSF, boundary="unknown", guide=g, **w))
                for way in ways
            ]
            filtered = max(
                psnr(sharp, plain + share * (guided_filter(plain, guide, radius, damping) - plain))
                for radius in (1, 2, 3, 5, 8)
                for damping in 10.0 ** np.arange(-6, 0)
                for share in (0.25, 0.5, 0.75, 1)
            )
            whole, edges, tiled = (psnr(sharp, run[1].image) - psnr(sharp, plain) for run in runs)
            gains.append(
                [
                    whole,
                    edges,
                    filtered - psnr(sharp, plain),
                    abs(tiled - whole),
                    runs[0][0] / usual,
                    runs[2][1].settings["tiles"],
                ]
            )
        *means, _, time, tiles = np.mean(gains, axis=0)
        rows.append([name, *means, f"{np.max(gains, axis=0)[3]:.3f}", time, tiles])
    table(["", "guide", "its edges alone", "guided filter", "tiled, at most", "time", "tiles"], rows)


def spots():
    """What a spot of one pixel's width adds to the result, over its own height and light."""
    (scene, guide), random = pairs()["Red by panchromatic"][0], np.random.default_rng(0)
    places = [tuple(random.integers(30, np.subtract(scene.shape, 30))) for _ in range(6)]
    ways, rows = {"no guide": None, "guide": True, "its edges alone": False}, []
    for name, (in_scene, in_guide) in {
        "both": (1, 1),
        "the scene alone": (1, 0),
        "the guide alone": (0, 1),
    }.items():
        row = [name]
        for detail in ways.values():
            shares = []
            for place in places:
                distance = np.hypot(*(np.indices(scene.shape) - np.reshape(place, (2, 1, 1))))
                spot = 0.3 * np.exp(-(distance**2) / 2)

                def restored(by, spot=spot, detail=detail, planted=(in_scene, in_guide)):
                    options = (
                        {}
                        if detail is None
                        else {"guide": guide + by * planted[1] * spot, "guide_detail": detail}
                    )
                    return eo.deblur(
                        periodic(scene + by * planted[0] * spot, PSF, LEVEL), PSF, **options
                    ).image

                added = restored(1) - restored(0)
                shares.append([added[place] / 0.3, added[distance < 8].sum() / spot.sum()])
            row.append("{:.0%}, {:.0%}".format(*np.mean(shares, axis=0)))
        rows.append(row)
    table(["A spot in", *ways], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    eo.deblur(
        np.random.default_rng(0).random((64, 64)), eo.psf.disk(2), preset="directed"
    )  # loads the kernels
    main(detectors, bands, spots)
