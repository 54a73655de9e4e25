"""Plug-and-play: `python networks.py [simulated|real]...`

It needs eahr-onnx and eahr-extras, and EAHR_FFDNET set to the folder that export_ffdnet.py filled.
"""

import json
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from common import captures, data, eo, framed, images, main, psnr, read, registered_psnr, shake, table, timed

WAYS = {
    "default": {},
    "best": {"preset": "best"},
    "pnp, nl-means": {"preset": "pnp", "preprocessor": "nl-means"},
    "pnp, bm3d": {"preset": "pnp"},
}


def with_ffdnet(image, psf):
    """Through the command: its own count of the seconds, and the picture."""
    model = Path(os.environ["EAHR_FFDNET"]) / f"ffdnet-{'gray' if image.ndim == 2 else 'colour'}.onnx"
    options = ["--psf", "k.npy", "--preset", "pnp", "--preprocessor", f"onnx:model={model}", "-o", "b.npy"]
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/a.npy", image)
        np.save(f"{folder}/k.npy", psf)
        command = [sys.executable, "-m", "eahr_ops", "deblur", "a.npy", *options, "--json"]
        said = subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout
        return json.loads(said)["seconds"], np.load(f"{folder}/b.npy")


def compare(groups):
    rows = []
    for name, (cases, score) in groups.items():
        scores, seconds = [], []
        for sharp, blurred, psf in cases:
            runs = [
                timed(lambda b=blurred, k=psf, way=way: eo.deblur(b, k, **way).image) for way in WAYS.values()
            ]
            times, restored = zip(*runs, with_ffdnet(blurred, psf), strict=True)
            scores.append([score(sharp, one) for one in (blurred, *restored)])
            seconds.append(times)
        scores, seconds = np.array(scores), np.sum(seconds, axis=0)
        rows.append([name, *scores.mean(axis=0)])
        rows.append(["least gain", "", *(scores[:, 1:] - scores[:, :1]).min(axis=0)])
        rows.append(["time", "", *(f"{ratio:.0f}×" for ratio in seconds / seconds[0])])
    table(["", "input", *WAYS, "pnp, FFDNet"], rows)


def simulated():
    photographs = [scene for name, scene in images("paper").items() if name != "shepp-logan"]
    compare(
        {
            f"kernel{number}, σ = {level}": (
                [(*framed(scene, shake(number), level), shake(number)) for scene in photographs],
                psnr,
            )
            for number, level in ((2, 2.55), (4, 7.65))
        }
    )


def real():
    noisy = []
    for path in sorted(data("camera-noise").glob("*_real.png")):
        shot, mean = read(path), read(str(path).replace("_real", "_mean"))
        sharp, blurred = framed(mean, shake(2), 0)
        noisy.append((sharp, blurred + framed(shot - mean, np.pad([[1.0]], 8), 0)[0], shake(2)))
    compare({"16 captures": (captures(), registered_psnr), "real noise, kernel2": (noisy, psnr)})


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    eo.deblur(np.random.default_rng(0).random((64, 64)), eo.psf.disk(2), preset="best")  # loads the kernels
    main(simulated, real)
