"""Merging frames: `python frames.py [kohler|scaling|burst]...`"""

import itertools
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from common import data, eo, framed, images, main, read, shake, table, timed
from scipy import ndimage
from skimage.registration import phase_cross_correlation

from eahr_ops.cli.lab.figures import sheet

_PEAK = "import resource, sys; from eahr_ops.cli import app; app(sys.argv[1:], standalone_mode=False); "
_PEAK += "print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024)"


def aligned_psnr(sharp, image):
    """After a shift to a twentieth of a pixel, without a border of 60."""
    window = np.outer(*map(np.hanning, sharp.shape))
    pair = ((picture - picture.mean()) * window for picture in (sharp, image))
    shift = phase_cross_correlation(*pair, upsample_factor=20, normalization=None)[0]
    return -10 * np.log10(
        np.mean((ndimage.shift(image.clip(0, 1), shift, mode="nearest") - sharp)[60:-60, 60:-60] ** 2)
    )


def kohler():
    """Four mild shots of each scene; and four that begin with a wide blur. The truth is the first one's."""
    rows = []
    for scene, numbers in itertools.product((1, 2), [(1, 2, 3, 4), (10, 11, 12, 1)]):
        truths = [data(f"kohler/{scene}_{number}_sharp.png") for number in numbers]
        shots = [eo.read(str(path).replace("_sharp", "")) for path in truths]
        alone = [
            aligned_psnr(read(path), eo.deblur(shot, "auto").image / 255)
            for path, shot in zip(truths, shots, strict=True)
        ]
        merged = eo.deblur(shots, "auto", merge=True)
        score = aligned_psnr(read(truths[0]), merged.image / 255)
        rows.append([f"{scene}: {numbers}", np.mean(alone), max(alone), score, score - max(alone)])
    table(["scene: shots", "alone, mean", "alone, best", "merged", "gain"], rows)


def scaling():
    scene, psfs = images("paper")["boat"], [shake(number % 8 + 1) for number in range(100)]
    psfs = [np.pad(psf, (27 - len(psf)) // 2) for psf in psfs]
    frames = [framed(np.roll(scene, at % 5, 1), psf, 3, at)[1].astype("f4") for at, psf in enumerate(psfs)]
    one = timed(lambda: eo.deblur(frames[0], psfs[0]), 3)[0]
    times = {n: timed(lambda n=n: eo.deblur(frames[:n], psfs[:n], merge=True), 2)[0] for n in (8, 10, 100)}
    with tempfile.TemporaryDirectory() as folder:
        words = []
        for at, (frame, psf) in enumerate(zip(frames, psfs, strict=True)):
            words += [
                eo.write(Path(folder, f"{at}.tif"), frame),
                "--psf",
                eo.write(Path(folder, f"{at}.npy"), psf),
            ]
        command = [sys.executable, "-c", _PEAK, "deblur", "--merge", "--force"]
        few, many = (int(subprocess.check_output([*command, *words[: 3 * n]]).split()[-1]) for n in (10, 100))
    header = ["time, 8 frames over 1", "time, 100 over 10", "memory, 100 over 10"]
    table(header, [[times[8] / one, times[100] / times[10], many / few]])


def burst():
    """A real hand-held burst, to look at."""
    paths = sorted(data("everyday/burst").glob("*.png"))
    frames, merged = list(map(read, paths)), eo.deblur(paths, "auto", merge=True)
    pictures = {f"frame {at}": frame for at, frame in enumerate(frames)} | {"merged": merged.image / 255}
    steepness = [np.quantile(np.hypot(*np.gradient(one.mean(axis=2))), 0.99) for one in pictures.values()]
    table(["", *pictures], [["the steepest 1% of slopes", *(100 * np.array(steepness))]])
    sheet(
        Path(tempfile.gettempdir(), "burst.png"),
        [list(pictures.items())[::3], list(pictures.items())[-3:]],
        True,
        7,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(kohler, scaling, burst)
