"""Simulated stars and fluorescence, a camera to count their photons, and Richardson-Lucy to compare with."""

import numpy as np
from scipy import fft, ndimage, signal

SIDES = {1: (600,), 2: (112, 120), 3: (24, 48, 52)}


def _places(rng, shape, count, margin=0.1):
    return rng.uniform(margin, 1 - margin, (count, len(shape))) * (np.array(shape) - 1)


def _distances(shape, centre, radii=1.0):
    offsets = np.moveaxis(np.indices(shape), 0, -1) - centre
    return np.linalg.norm(offsets / radii, axis=-1)


def stars(rng, shape, count=40):
    """Points on whole pixels, over two decades of brightness."""
    scene = np.zeros(shape)
    scene[tuple(np.rint(_places(rng, shape, count)).astype(int).T)] = np.geomspace(0.01, 1, count)
    return scene


def spots(rng, shape, count=30, widths=(0.5, 0.9)):
    """Small round things, between pixels."""
    found = zip(_places(rng, shape, count), np.geomspace(0.02, 1, count), strict=True)
    return sum(top * np.exp(-0.5 * _distances(shape, at, rng.uniform(*widths)) ** 2) for at, top in found)


def lines(rng, shape):
    """Emission lines that are a few samples wide."""
    return spots(rng, shape, 8, (1.2, 3))


def filaments(rng, shape, count=10):
    scene, along = np.zeros(shape), np.linspace(0, 1, 1500)[:, None]
    for _ in range(count):
        start, bend, end = _places(rng, shape, 3, 0)
        curve = (1 - along) ** 2 * start + 2 * along * (1 - along) * bend + along**2 * end
        steps = np.linalg.norm(np.gradient(curve, axis=0), axis=1)
        np.add.at(scene, tuple(np.rint(curve).astype(int).T), steps * rng.uniform(0.3, 1))
    return ndimage.gaussian_filter(scene, 0.6)


def nuclei(rng, shape):
    """Ovals with sharp edges and a grain."""
    scene = np.zeros(shape)
    for centre in _places(rng, shape, 9 if len(shape) == 2 else 5):
        radii = rng.uniform(0.07, 0.13, len(shape)) * np.array(shape) * (len(shape) / 2) ** 1.3
        scene[_distances(shape, centre, radii) < 1] = rng.uniform(0.4, 1)
    grain = ndimage.gaussian_filter(rng.normal(size=shape), 1.5)
    return ndimage.gaussian_filter(scene * (1 + 0.15 * grain / grain.std()).clip(0), 0.4)


def galaxy(rng, shape):
    """A bulge, and a clumpy disk with two arms."""
    y, x = (np.indices(shape).T - _places(rng, shape, 1, 0.45)[0]).T
    radius, angle = np.hypot(1.4 * y, x), np.arctan2(1.4 * y, x)
    arms = 1 + 0.7 * np.cos(2 * angle - 5 * np.log(radius + 3) + rng.uniform(0, 6))
    clumps = ndimage.gaussian_filter(rng.normal(size=shape), 1.2)
    disk = np.exp(-radius / (0.13 * shape[1])) * arms * np.exp(0.2 * clumps / clumps.std())
    return disk + 2.5 * np.exp(-np.sqrt(radius**2 + 2) / 2.5)


def shells(rng, shape):
    """Hollow bodies with thin walls."""
    scene = np.zeros(shape)
    for centre in _places(rng, shape, 4, 0.25):
        sides = rng.uniform(0.12, 0.25, len(shape)) * np.array(shape)
        beyond = (np.abs(np.moveaxis(np.indices(shape), 0, -1) - centre) - sides).max(axis=-1)
        scene[(beyond < 0) & (beyond > -2)] = 1
    return scene


def spotted_nuclei(rng, shape):
    return nuclei(rng, shape) + 12 * stars(rng, shape, 25)


def starry_galaxy(rng, shape):
    return galaxy(rng, shape) + 40 * stars(rng, shape, 25)


def exposed(scene, psf, peak, rng, sky=20, read_noise=2):
    """The frame, whose brightest pixel gets `peak` photons over the sky; its truth; and the sky's noise."""
    padded = np.pad(scene, [(taps - 1 - taps // 2, taps // 2) for taps in psf.shape], "symmetric")
    light = signal.fftconvolve(padded, psf, "valid").clip(0)
    gain = peak / light.max()
    frame = rng.poisson(gain * light + sky) + rng.normal(0, read_noise, scene.shape)
    return frame, gain * scene + sky, float(np.sqrt(sky + read_noise**2))


def psnr(image, truth):
    return float(10 * np.log10(np.ptp(truth) ** 2 / np.mean((image - truth) ** 2)))


def lucy_steps(frame, psf, sky, noise, count):
    """Yield each step of Richardson-Lucy, on the mirrored frame and with the sky off but for 3 σ."""
    level, inner = (
        sky - 3 * noise,
        tuple(slice(taps, taps + n) for taps, n in zip(psf.shape, frame.shape, strict=True)),
    )
    widths = [
        (taps, fft.next_fast_len(n + 2 * taps, True) - n - taps)
        for taps, n in zip(psf.shape, frame.shape, strict=True)
    ]
    data = np.pad(frame - level, widths, "symmetric").clip(1e-3 * noise).astype(np.float32)
    kernel = np.zeros_like(data)
    kernel[tuple(map(slice, psf.shape))] = psf
    transfer = fft.rfftn(np.roll(kernel, [-(taps // 2) for taps in psf.shape], range(psf.ndim)))
    estimate = np.full_like(data, data.mean())
    for _ in range(count):
        ratio = data / fft.irfftn(fft.rfftn(estimate) * transfer, data.shape).clip(1e-6 * noise)
        estimate *= fft.irfftn(fft.rfftn(ratio) * transfer.conj(), data.shape).clip(0)
        yield estimate[inner] + level


def best_lucy(frame, truth, psf, sky, noise, most=1000):
    """The best PSNR of any step, and that step's number."""
    best = (-np.inf, 0)
    for number, estimate in enumerate(lucy_steps(frame, psf, sky, noise, most), 1):
        best = max(best, (psnr(estimate, truth), number))
        if number > 2 * best[1] + 10:
            break
    return best
