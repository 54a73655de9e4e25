"""Stars and fluorescence, against Richardson-Lucy. It is told the sky and the noise, and eahr-ops is not.

Needs `sep`; `stack` needs `RedLionfish` too.
"""

import itertools
import resource
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import tifffile
from common import data, main, table, timed
from scipy import signal
from skimage import restoration

import eahr_ops as eo

sys.path.append(str(Path(__file__).parents[1]))
import emitters

PEAKS = (30, 300, 3000, 30000)
FLAT = eo.psf.gaussian(15, 1.5), eo.psf.moffat(3.6)
DEEP = (eo.psf.widefield(na=1.2, wavelength=0.52, index=1.33, voxel=(0.25, 0.1, 0.1), shape=(15, 19, 19)),)
SKY, READ_NOISE = 100, 3
NOISE = (SKY + READ_NOISE**2) ** 0.5


def _scenes(rng):
    bars, psf = (
        tifffile.imread(data(f"scientific/bars_{name}.tif")).astype(float) for name in ("truth", "psf")
    )
    yield "extended", "hollow bars, 3-D", [(bars, psf / psf.sum())]
    for kind, names, psfs in [
        ("extended", "filaments nuclei galaxy", FLAT),
        ("extended", "filaments nuclei", DEEP),
        ("sparse", "stars spots", FLAT),
        ("sparse", "stars spots", DEEP),
        ("mixed", "starry_galaxy spotted_nuclei", FLAT),
    ]:
        for name in names.split():
            pairs = [(getattr(emitters, name)(rng, emitters.SIDES[psf.ndim]), psf) for psf in psfs]
            yield kind, name.replace("_", " ") + ", 3-D" * (psfs is DEEP), pairs


def sharpness():
    """The lead in PSNR over Richardson-Lucy's best step, of up to 1000 in a plane and 300 in a volume."""
    rng, rows = np.random.default_rng(2024), []
    for kind, name, pairs in _scenes(rng):
        leads = np.zeros((len(pairs), len(PEAKS), 2))
        for (row, (scene, psf)), (column, peak) in itertools.product(enumerate(pairs), enumerate(PEAKS)):
            frame, truth, noise = emitters.exposed(scene, psf, peak, rng)
            best, _ = emitters.best_lucy(frame, truth, psf, 20, noise, 1000 if psf.ndim == 2 else 300)
            images = (eo.deblur(frame, psf, preset="counts", resolution=one).image for one in (0, None))
            leads[row, column] = [emitters.psnr(image, truth) - best for image in images]
        rows.append([kind, name, *leads.mean(axis=0)[:, 0], *leads.mean(axis=(0, 1))])
    extended = np.mean([row[2:] for row in rows if row[0] == "extended"], axis=0)
    table(
        ["kind", "scene", *PEAKS, "mean", "at the default resolution"],
        [*rows, ["extended", "all", *extended]],
    )


def _field(psf, heights, seed):
    """Stars between pixels, 24 apart, whose peaks stand `heights` times the sky's noise over it."""
    rng = np.random.default_rng(seed)
    places = rng.permutation(list(itertools.product(range(24, 384 - 12, 24), repeat=2)))[: len(heights)]
    fluxes, scene = np.asarray(heights) * NOISE / psf.max(), np.zeros((384, 384))
    for (y, x), flux in zip(places, fluxes, strict=True):
        down, across = rng.uniform(0, 0.5, 2)
        scene[y : y + 2, x : x + 2] = flux * np.outer([1 - down, down], [1 - across, across])
    light = signal.fftconvolve(scene, psf, "same").clip(0) + SKY
    return rng.poisson(light) + rng.normal(0, READ_NOISE, light.shape), places, fluxes


def _lucy(frame, psf, count):
    return next(itertools.islice(emitters.lucy_steps(frame, psf, SKY, NOISE, count), count - 1, None))


def _methods(frame, psf):
    yield "counts", eo.deblur(frame, psf, preset="counts").image
    yield "counts, resolution=0", eo.deblur(frame, psf, preset="counts", resolution=0).image
    with warnings.catch_warnings(action="ignore"):
        yield "eahr:points=false", eo.deblur(frame, psf, preset="eahr:points=false").image
    for count in (30, 300):
        yield f"Richardson-Lucy, {count}", _lucy(frame, psf, count)


def photometry():
    """The mean error of the flux within 6 pixels, in per cent, and after the slash its mean size."""
    import sep

    levels, errors = (3, 5, 10, 20, 100, 1000), {}
    for psf, seed in itertools.product(FLAT, (1, 2)):
        frame, places, fluxes = _field(psf, np.repeat(levels, 30), seed)
        for name, image in [("the frame itself", frame), *_methods(frame, psf)]:
            sums = sep.sum_circle(np.ascontiguousarray(image - SKY, float), *(places.T[::-1] + 0.25), 6)[0]
            errors.setdefault(name, []).append(100 * (sums / fluxes - 1).reshape(len(levels), -1))
    cells = {name: np.hstack(parts) for name, parts in errors.items()}
    rows = [
        [name, *(f"{one.mean():+.1f} / {np.abs(one).mean():.1f}" for one in all_)]
        for name, all_ in cells.items()
    ]
    table(["peak, in σ", *levels], rows)


def detections():
    """sep at 5 times the frame's noise. Richardson-Lucy runs until the stars' peaks are as high as ours."""
    import sep

    def found(image):
        sources = sep.extract(
            np.ascontiguousarray(image - SKY, float), 5 * NOISE, minarea=1, filter_kernel=None
        )
        return np.stack([sources["y"], sources["x"]], axis=1)

    def height(image, places):
        return np.mean([image[y - 1 : y + 3, x - 1 : x + 3].max() - SKY for y, x in places])

    rows = []
    for name, psf in zip(("Gaussian", "Moffat"), FLAT, strict=True):
        frame, places, _ = _field(psf, np.geomspace(1.5, 30, 200), 3)
        sky = _field(psf, [], 4)[0]
        ours = eo.deblur(frame, psf, preset="counts").image
        steps = enumerate(emitters.lucy_steps(frame, psf, SKY, NOISE, 3000), 1)
        count = next((n for n, image in steps if height(image, places) >= height(ours, places)), 3000)
        for method, image, empty in [
            ("the frame itself", frame, sky),
            ("counts", ours, eo.deblur(sky, psf, preset="counts").image),
            (f"Richardson-Lucy, {count}", _lucy(frame, psf, count), _lucy(sky, psf, count)),
        ]:
            is_near = np.linalg.norm(found(image)[:, None] - places - 0.25, axis=-1) < 2
            gain = float(height(image, places) / height(frame, places))
            rows.append(
                [
                    name,
                    method,
                    gain,
                    is_near.any(axis=0).sum(),
                    (~is_near.any(axis=1)).sum(),
                    len(found(empty)),
                ]
            )
    table(["psf", "method", "peak gain", "found of 200", "invented", "on pure sky"], rows)


def _large():
    rng = np.random.default_rng(0)
    psf = eo.psf.widefield(na=1.2, wavelength=0.52, index=1.33, voxel=(0.25, 0.1, 0.1), shape=(31, 31, 31))
    part = emitters.filaments(rng, (64, 128, 128), 20) + 8 * emitters.stars(rng, (64, 128, 128))
    light = np.tile(emitters.exposed(part, psf, 2000, rng, read_noise=0)[0].astype(np.float32), (1, 4, 4))
    return light + 2 * rng.standard_normal(light.shape, np.float32) + 100, psf.astype(np.float32)


def _counts_alone():
    stack, psf = _large()
    eo.deblur(stack[:, :40, :40], psf, preset="counts")
    seconds, _ = timed(lambda: eo.deblur(stack, psf, preset="counts"))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(seconds, memory, timed(lambda: restoration.richardson_lucy(stack, psf, 20, clip=False))[0] / 20)


def stack():
    """64 × 512 × 512 voxels and a 31³ PSF. An iteration's time is the difference between two counts.

    `counts` is held against 20 of scikit-image's iterations that run straight after it.
    """
    from RedLionfishDeconv import doRLDeconvolutionFromNpArrays

    script = "import photons; photons._counts_alone()"
    done = subprocess.check_output([sys.executable, "-c", script], cwd=Path(__file__).parent)
    counts, memory, iteration = map(float, done.split())
    volume, psf = _large()
    eo.deblur(volume[:, :40, :40], psf, preset="richardson-lucy:iterations=1")
    runs = {
        "scikit-image": (8, lambda n: restoration.richardson_lucy(volume, psf, n, clip=False)),
        "RedLionfish, CPU": (8, lambda n: doRLDeconvolutionFromNpArrays(volume, psf, niter=n, method="cpu")),
        "richardson-lucy": (24, lambda n: eo.deblur(volume, psf, preset=f"richardson-lucy:iterations={n}")),
    }
    rows = []
    for name, (more, run) in runs.items():
        _, one, many = (timed(lambda n=n, run=run: run(n))[0] for n in (1, 1, 1 + more))  # one to warm up
        rows.append([name, (many - one) / more, one])
    table(["method", "seconds an iteration", "seconds for the first"], rows)
    print(
        f"counts: {counts:.0f} s, or {counts / iteration:.0f} of scikit-image's iterations; {memory:.2f} GiB"
    )


if __name__ == "__main__":
    main(sharpness, photometry, detections, stack)
