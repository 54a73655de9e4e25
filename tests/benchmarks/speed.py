"""Time, memory and quality, as ratios within one run: `python speed.py [peers|engine|scaling|startup]...`"""

import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile

import numpy as np
import pyproximal
from common import (
    PAPER_BLURS,
    PICTURES,
    by_channel,
    eo,
    framed,
    images,
    main,
    periodic,
    psnr,
    table,
    tampere_deblurring,
    timed,
)
from matplotlib.figure import Figure
from pyproximal.optimization.primaldual import PrimalDual
from scipy import fft
from skimage import restoration

from eahr_ops.builtin.presets.eahr import EAHR

PSF, SIGMA, TV_FIDELITY = eo.psf.gaussian(9, 5), 5 / 255, 700
STAGES = {"preprocessor": "bm3d", "edge_detector": "gradient", "weight_rule": "binary"}


class FourierFidelity(pyproximal.ProxOperator):
    """The exact prox of the data term, which gives PrimalDual its best case."""

    def __init__(self, data):
        super().__init__()
        transfer = eo.Blur(PSF, data.shape).transfer(data.dtype)
        self.shape, self.matched, self.passed = (
            data.shape,
            transfer.conj() * fft.rfft2(data),
            abs(transfer) ** 2,
        )

    def __call__(self, x):
        return 0.0

    def prox(self, x, tau):
        step = float(tau) * TV_FIDELITY
        return fft.irfft2(
            (fft.rfft2(x.reshape(self.shape)) + step * self.matched) / (1 + step * self.passed), self.shape
        ).ravel()


def primal_dual(plane, steps=40, tau=0.01, callback=None):
    data = plane.astype(np.float32)
    parts = FourierFidelity(data), pyproximal.L21(2), eo.Gradient(data.shape, dtype=np.float32)
    return PrimalDual(*parts, data.ravel(), tau, 0.99 / (8 * tau), niter=steps, callback=callback).reshape(
        data.shape
    )


def richardson_lucy(plane, steps):
    return restoration.richardson_lucy(np.pad(plane.clip(0), 24, "wrap"), PSF, steps, clip=False)[
        24:-24, 24:-24
    ]


# Each peer's settings to try; the best on the picture itself is the one that is timed.
METHODS = {
    **{
        name: ([name], lambda f, name: eo.deblur(f, PSF, sigma=SIGMA, preset=name, boundary="periodic").image)
        for name in ("eahr", "learned", "best", "tv", "bm3d-deblur")
    },
    "bm3d_deblurring": (
        [None],
        lambda f, _: by_channel(lambda plane: tampere_deblurring(plane, PSF, SIGMA), f),
    ),
    "PrimalDual TV": (
        [(n, tau) for n in (20, 60) for tau in (0.003, 0.01, 0.03)],
        lambda f, how: by_channel(lambda plane: primal_dual(plane, *how), f),
    ),
    "Wiener": (
        np.logspace(-2.5, 0, 11),
        lambda f, b: by_channel(lambda plane: restoration.wiener(plane, PSF, b, clip=False), f),
    ),
    "Richardson-Lucy": (
        [5, 10, 15, 20, 30],
        lambda f, steps: by_channel(lambda plane: richardson_lucy(plane, steps), f),
    ),
}


def scene(height, width, name="boat"):
    picture = images("paper")[name][:height, :width]
    widths = [(0, height - picture.shape[0]), (0, width - picture.shape[1]), (0, 0)]
    return np.pad(picture, widths[: picture.ndim], "symmetric")


def measure(method, height, width, name):
    """Runs in a process of its own, so that the peak memory is this method's."""
    settings, run = METHODS[method]
    sample = scene(*((64, 64) if len(settings) == 1 else (min(height, 512), min(width, 768))), name)
    chosen = max(settings, key=lambda setting: psnr(sample, run(periodic(sample, PSF, 5), setting)))
    sharp = scene(height, width, name)
    blurred = periodic(sharp, PSF, 5)
    is_quick = method != "bm3d_deblurring" and height <= 512
    seconds, image = timed(lambda: run(blurred, chosen), 3 if is_quick else 1)
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024, psnr(sharp, image)


def mark(panel, title, method, seconds, score):
    is_ours = method in list(METHODS)[:5]
    panel.semilogx(seconds, score, "o", color="C0" if is_ours else "gray")
    # Ours are named on the left and the peers beneath, because some lie side by side.
    place = {"xytext": (-6, -3), "ha": "right"} if is_ours else {"xytext": (0, -13), "ha": "center"}
    place = {"xytext": (6, -3), "ha": "left"} if method == "bm3d-deblur" else place
    panel.annotate(method, (seconds, score), textcoords="offset points", size=8, **place)
    panel.set(title=title, xlabel="seconds", ylabel="PSNR (dB)")
    panel.margins(0.18)


def peers():
    sizes = [
        (256, 256, "boat"),
        (512, 512, "boat"),
        (512, 768, "hats"),
        (1024, 1024, "boat"),
        (4096, 4096, "boat"),
    ]
    figure, rows = Figure(figsize=(10, 4), layout="constrained"), []
    panels = dict(zip(sizes[1:3], figure.subplots(1, 2), strict=True))
    for size in sizes:
        label, cells = f"{size[1]}×{size[0]} {'colour' if size[2] == 'hats' else 'gray'}", []
        for method in METHODS:
            if size[0] > 1024 and method in ("bm3d_deblurring", "best", "bm3d-deblur"):  # minutes each
                cells.append("not run")
                continue
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                seconds, memory, score = pool.apply(measure, (method, *size))
            cells.append(f"{seconds:.2f} s, {memory} MiB, {score:.2f} dB")
            if size in panels:
                mark(panels[size], label, method, seconds, score)
        rows.append([label, *cells])
    table(["method", *(row[0] for row in rows)], list(zip(METHODS, *(row[1:] for row in rows), strict=True)))
    figure.savefig(PICTURES / "time-quality.png", dpi=90)


def observation(blurred, psf=PSF, sigma=SIGMA, boundary="periodic"):
    found = []
    eo.deblur(
        blurred,
        psf,
        sigma=sigma,
        boundary=boundary,
        data_range=1,
        preset=lambda seen: found.append(seen) or seen.image,
        **STAGES,
    )
    return found[0]


def steps_to_settle(sharp, blurred, psf, level, boundary):
    scores = []
    options = {"sigma": level / 255, "boundary": boundary, "preset": "eahr:tolerance=0,max_steps=300"}
    eo.deblur(blurred, psf, callback=lambda at: scores.append(psnr(sharp, at.estimate)), **options)
    return max(np.flatnonzero(np.abs(np.subtract(scores, scores[-1])) > 0.02), default=-1) + 2


def engine():
    sharp = scene(512, 512)
    blurred = periodic(sharp, PSF, 5)
    data = blurred.astype(np.float32)

    def tv(**options):
        terms = (
            eo.LeastSquares(eo.Blur(PSF, data.shape), data, TV_FIDELITY),
            eo.Term(eo.WeightedNorm(), eo.Gradient(data.shape)),
        )
        return eo.spadmm(eo.Problem(*terms), initial=data, stop=lambda step: False, **options)

    pair = timed(lambda: [fft.irfft2(fft.rfft2(data)) is None for _ in range(100)], 5)[0] / 100
    step = (timed(lambda: tv(max_steps=110), 5)[0] - timed(lambda: tv(max_steps=10), 5)[0]) / 100
    rows = [["one step / one float32 FFT pair", step / pair]]

    seen = observation(blurred)
    preset = EAHR()(seen)

    def composed():
        norm = eo.WeightedNorm(*seen.weight_rule(seen.edge_detector(seen.image)))
        fidelity = eo.LeastSquares(eo.Blur(PSF, data.shape), seen.image, preset.parameters["fidelity"])
        return eo.spadmm(
            eo.Problem(fidelity, eo.Term(norm, eo.Gradient(data.shape))),
            initial=seen.image,
            max_steps=len(preset.history),
        )

    rows.append(
        [
            "a user's composition / the preset's solve",
            timed(composed, 7)[0] / timed(lambda: EAHR()(seen), 7)[0],
        ]
    )
    frame = framed(scene(520, 520), PSF, 5)[1]
    times = [
        timed(lambda f=f, b=b: eo.deblur(f, PSF, sigma=SIGMA, boundary=b), 7)[0]
        for f, b in ((frame, "unknown"), (blurred, "periodic"))
    ]
    rows.append(["unknown border / periodic", times[0] / times[1]])
    pictures = [one for one in images("paper").values() if one.ndim == 2]
    for boundary in ("periodic", "unknown"):
        counts = [
            steps_to_settle(
                *(framed(one, psf, level) if boundary == "unknown" else (one, periodic(one, psf, level))),
                psf,
                level,
                boundary,
            )
            for one in pictures
            for psf, level in PAPER_BLURS.values()
        ]
        rows.append(
            [
                f"steps to within 0.02 dB, {boundary}: median, most; Boat",
                f"{np.median(counts):.0f}, {max(counts)}; {counts[0]}",
            ]
        )
    table(["512×512", "measured"], rows)


def scaling():
    def per_pixel(size, boundary, repeats):
        blurred = periodic(scene(size, size), PSF, 5).astype(np.float32)
        return timed(lambda: eo.deblur(blurred, PSF, sigma=SIGMA, boundary=boundary), repeats)[0] / size**2

    rows = [
        [f"4096² / 1024², {kind}", per_pixel(4096, kind, 1) / per_pixel(1024, kind, 3)]
        for kind in ("periodic", "unknown")
    ]
    rows += [
        [f"{a}² / {b}², unknown", per_pixel(a, "unknown", 3) / per_pixel(b, "unknown", 3)]
        for a, b in ((509, 512), (1021, 1024), (1009, 1000))
    ]
    table(["time per pixel", "ratio"], rows)


def startup():
    script = "import numpy as np, eahr_ops as eo; eo.deblur(np.random.rand(64, 64), eo.psf.disk(2))"
    with tempfile.TemporaryDirectory() as cache:
        environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
        first, later = (
            timed(lambda: subprocess.run([sys.executable, "-c", script], env=environment, check=True))[0]
            for _ in range(2)
        )
    table(["first run (s)", "later runs (s)", "compiling (s)"], [[first, later, first - later]])


if __name__ == "__main__":
    main(peers, engine, scaling, startup)
