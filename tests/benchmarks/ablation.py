"""What each stage adds: `python ablation.py [stages|denoisers]...`. Needs eahr-extras."""

import numpy as np
from common import PAPER_BLURS, eo, images, main, periodic, psnr, table, timed

from eahr_ops.builtin.preprocessors import CompiledBM3D, TampereBM3D
from eahr_ops.cli.lab import trials

VARIANTS = {
    "default": {},
    "no BM3D, at the default's fidelity": {"preprocessor": "none"},
    "no BM3D, at its best fidelity (`tv`)": {"preset": "tv"},
    "`nl-means` for BM3D": {"preprocessor": "nl-means", "strength": 0.5},
    "`wavelet` for BM3D": {"preprocessor": "wavelet", "strength": 0.5},
    **{f"weight rule `{name}`": {"weight_rule": name} for name in ("constant", "prose", "continuous")},
    **{
        f"detector `{name}`": {"edge_detector": name}
        for name in ("sobel", "canny", "log", "structure-tensor")
    },
}


def stages():
    scores = {name: [] for name in VARIANTS}
    for blur, (psf, level) in PAPER_BLURS.items():
        for case in trials.run(images("paper"), {blur: psf}, [level], VARIANTS):
            for score in case.scores[1:]:
                scores[score.method].append(score.psnr)
    base = np.mean(scores["default"])
    table(
        ["variant", "mean PSNR", "change"],
        [[name, np.mean(one), np.mean(one) - base] for name, one in scores.items()],
    )


def denoisers():
    psf, rows = eo.psf.gaussian(9, 5), []
    for name, sharp in images("paper").items():
        blurred = periodic(sharp, psf, 5)
        slow, theirs = timed(lambda image=blurred: TampereBM3D()(image, 5 / 255))
        quick, _ = timed(lambda image=blurred: CompiledBM3D()(image, 5 / 255), 3)
        options = {"sigma": 5 / 255, "boundary": "periodic", "data_range": 1}
        ours = eo.deblur(blurred, psf, **options).image
        other = eo.deblur(blurred, psf, preprocessor=lambda *_, image=theirs: image, **options).image
        rows.append([name, slow / quick, psnr(sharp, ours) - psnr(sharp, other)])
    table(["image", "our BM3D's speed-up", "deblurred PSNR, ours less the package's"], rows)


if __name__ == "__main__":
    main(stages, denoisers)
