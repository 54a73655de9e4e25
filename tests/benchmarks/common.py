"""Data, degradations and peers that the benchmarks share. EAHR_DATA names the data folder."""

import os
import sys
import time
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage, signal
from skimage import restoration

import eahr_ops as eo

PICTURES = Path(__file__).parents[2] / "docs" / "images"
PAPER_BLURS = {
    "gaussian:9,5": (eo.psf.gaussian(9, 5), 5),
    "motion:20,60": (eo.psf.motion(20, 60), 5),
    "average:9": (eo.psf.average(9), 3),
}


def data(name):
    if "EAHR_DATA" not in os.environ:
        sys.exit("Set EAHR_DATA to the data folder; tests/benchmarks/README.md says what it holds.")
    return Path(os.environ["EAHR_DATA"]) / name


def read(path):
    return np.asarray(Image.open(path), float) / 255


def images(folder):
    return {path.stem: read(path) for path in sorted(data(folder).glob("*.png"))}


def shake(number):
    return np.load(data(f"kernels/kernel{number}.npy"))


def captures():
    for scene in (1, 2):
        sharp = read(data(f"camera-shake/im{scene}_sharp.png"))
        for number in range(1, 9):
            yield sharp, read(data(f"camera-shake/im{scene}_kernel{number}.png")), shake(number)


def middle(image, size):
    top, left = (max((length - size) // 2, 0) for length in image.shape[:2])
    return image[top : top + size, left : left + size]


def noisy(image, level, seed=0):
    return image + np.random.default_rng(seed).normal(0, level / 255, image.shape)


def periodic(sharp, psf, level, seed=0):
    kernel = psf[..., None] if sharp.ndim > psf.ndim else psf
    return noisy(ndimage.convolve(sharp, kernel, mode="wrap"), level, seed)


def framed(scene, psf, level, seed=0):
    """A frame cut from a larger blurred scene, and the sharp part that it shows."""
    kernel = psf[..., None] if scene.ndim > psf.ndim else psf
    inner = tuple(
        slice(taps // 2, size - taps // 2) for taps, size in zip(psf.shape, scene.shape, strict=False)
    )
    blurred = signal.fftconvolve(scene, kernel, mode="same", axes=range(psf.ndim))
    return scene[inner], noisy(blurred[inner], level, seed)


def psnr(sharp, image):
    return eo.metrics.psnr(sharp, image, data_range=1)


def registered_psnr(sharp, image):
    return psnr(*eo.metrics.aligned(sharp, image))


def by_channel(function, image):
    return function(image) if image.ndim == 2 else np.dstack([function(image[..., c]) for c in range(3)])


def best_wiener(sharp, blurred, psf):
    """scikit-image's Wiener filter at its best padding and balance."""
    pad = 2 * max(psf.shape)
    widths = [(pad, pad), (pad, pad), (0, 0)][: blurred.ndim]
    scores = []
    for mode in ("edge", "symmetric"):
        padded = np.pad(blurred, widths, mode)
        for balance in np.logspace(-4, 2.5, 20):
            image = by_channel(lambda plane, b=balance: restoration.wiener(plane, psf, b, clip=False), padded)
            scores.append(psnr(sharp, image[pad:-pad, pad:-pad]))
    return max(scores)


def best_richardson_lucy(sharp, blurred, psf, steps=(1, 2, 3, 4, 6, 8, 11, 15, 20, 30, 45, 70, 100, 150)):
    """scikit-image's Richardson-Lucy, padded, and stopped at its best step."""
    widths = [(taps, taps) for taps in psf.shape]
    padded, inner = np.pad(blurred.clip(0), widths, "edge"), tuple(slice(taps, -taps) for taps in psf.shape)
    best = -np.inf
    for count in steps:
        score = psnr(sharp, restoration.richardson_lucy(padded, psf, count, clip=False)[inner])
        if score < best:
            break
        best = score
    return best


def timed(function, repeats=1):
    """The shortest time of `repeats` calls, and the answer."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        answer = function()
        times.append(time.perf_counter() - start)
    return min(times), answer


def tampere_deblurring(blurred, psf, sigma):
    np.trapz = np.trapezoid  # noqa: NPY201  (the package calls this name, which NumPy has dropped)
    import bm3d

    return bm3d.bm3d_deblurring(np.atleast_3d(blurred), sigma, psf).reshape(blurred.shape)


def table(header, rows):
    """Print a Markdown table."""
    print("\n| " + " | ".join(map(str, header)) + " |\n|" + "---|" * len(header))
    for row in rows:
        cells = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)


def main(*parts):
    """Run the parts that the command line names, or all."""
    by_name = {part.__name__: part for part in parts}
    for name in sys.argv[1:] or by_name:
        by_name[name]()
