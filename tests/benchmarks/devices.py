"""The engine on a PyTorch device: `python devices.py [DEVICE] [--small]`. It needs no data.

`--small` quarters each side, for a CPU. deepinv joins in if it is installed.
"""

import sys
import warnings
from functools import partial
from importlib.util import find_spec

import numpy as np
import torch
from common import eo, periodic, table, timed
from scipy import ndimage
from skimage import data

DEVICE = next(
    (word for word in sys.argv[1:] if word[0] != "-"), "cuda" if torch.cuda.is_available() else "cpu"
)
SHRINK, PSF, FIDELITY = 4 if "--small" in sys.argv else 1, eo.psf.gaussian(9, 5), 700.0


def seconds(function, repeats=3):
    def finished():
        function()
        if DEVICE != "cpu":
            torch.accelerator.synchronize()

    return timed(finished, repeats)[0]


def stated(frame):
    fit = eo.LeastSquares(eo.Blur(PSF, frame.shape), frame, FIDELITY)
    return eo.Problem(fit, eo.Term(eo.WeightedNorm(), eo.Gradient(frame.shape)))


def ours(frame, steps):
    return eo.spadmm(stated(frame), max_steps=steps, stop=lambda step: False).estimate


def gradient(image):
    return torch.stack([image.roll(-1, axis) - image for axis in (-2, -1)])


def gradient_adjoint(slopes):
    return sum(part.roll(1, axis) - part for part, axis in zip(slopes, (-2, -1), strict=True))


def bare_loop(frame, steps, tau):
    """Chambolle and Pock's method, with the exact prox of the data."""
    transfer = torch.asarray(eo.Blur(PSF, frame.shape).transfer("f"), device=DEVICE)
    matched = tau * FIDELITY * transfer.conj() * torch.fft.rfft2(frame)
    inverse, image, ahead, dual = 1 / (1 + tau * FIDELITY * transfer.abs() ** 2), frame, frame, 0
    for _ in range(steps):
        dual = dual + gradient(ahead) / (8 * tau)
        dual = dual / torch.hypot(*dual).clamp(1)
        pulled = torch.fft.rfft2(image - tau * gradient_adjoint(dual)) + matched
        image, before = torch.fft.irfft2(pulled * inverse, frame.shape), image
        ahead = 2 * image - before
    return image


def with_deepinv(frame, steps, tau):
    """Its own primal-dual method and Fourier prox, on the same periodic gradient."""
    import deepinv

    class Isotropic(deepinv.optim.Prior):
        def prox(self, slopes, *_, gamma=1.0, **__):
            return slopes * (1 - gamma / torch.hypot(*slopes).clamp(gamma))

    kernel = torch.asarray(PSF[None, None], dtype=frame.dtype, device=DEVICE)
    physics = deepinv.physics.BlurFFT((1, *frame.shape), kernel, device=DEVICE)
    seen, fit, prior = frame[None, None], deepinv.optim.L2(sigma=FIDELITY**-0.5), Isotropic()
    step = deepinv.optim.optim_iterators.CPIteration(g_first=True, has_cost=False)
    options = {"K": gradient, "K_adjoint": gradient_adjoint, "g_param": None, "lambda": 1.0, "beta": 1.0}
    options |= {"stepsize": tau, "stepsize_dual": 1 / (8 * tau)}
    state = {"est": (seen, seen, 0 * gradient(seen))}
    for _ in range(steps):
        state = step(state, fit, prior, options, seen, physics)
    return state["est"][0][0, 0]


def total_variation():
    side = 2048 // SHRINK
    frame = periodic(np.tile(data.camera() / 255, (4, 4))[:side, :side], PSF, 5).astype("f4")
    tensor, problem = torch.asarray(frame, device=DEVICE), stated(frame)
    goal = 1.001 * problem.objective(eo.arrays.to_host(ours(tensor, 600)))

    def steps_needed(solve):
        counts = np.unique(np.geomspace(10, 640, 25).astype(int)).tolist()
        low, high = 0, len(counts) - 1
        while low < high:
            is_there = problem.objective(eo.arrays.to_host(solve(counts[at := (low + high) // 2]))) <= goal
            low, high = (low, at) if is_there else (at + 1, high)
        return counts[low]

    tau = min(
        (0.003, 0.006, 0.012, 0.025),
        key=lambda tau: problem.objective(bare_loop(tensor, 100, tau).cpu().numpy()),
    )
    solvers = {
        "spadmm, tensors": partial(ours, tensor),
        "spadmm, NumPy": partial(ours, frame),
        "a bare PyTorch loop, tuned": partial(bare_loop, tensor, tau=tau),
    }
    if find_spec("deepinv"):
        solvers["deepinv, tuned"] = partial(with_deepinv, tensor, tau=tau)
    pair, rows = seconds(lambda: torch.fft.irfft2(torch.fft.rfft2(tensor)), 20), []
    for name, solve in solvers.items():
        time = seconds(partial(solve, steps := steps_needed(solve)))
        rows.append([name, steps, time, time / steps / pair])
    table([f"TV at {side}², to 0.1%, on {DEVICE}", "steps", "seconds", "a step, in FFT pairs"], rows)


def volumes():
    shape, psf = (64, 512 // SHRINK, 512 // SHRINK), eo.psf.gaussian(13, (2, 1.2, 1.2))
    random = np.random.default_rng(0)
    counts = random.poisson(ndimage.gaussian_filter(5e3 * (random.random(shape) < 0.002), (2, 1.2, 1.2)) + 20)
    tensor = torch.asarray(counts, dtype=torch.float32, device=DEVICE)
    pair, rows = seconds(lambda: torch.fft.irfftn(torch.fft.rfftn(tensor))), []
    for preset in ("richardson-lucy:iterations=30", "counts"):
        call = partial(eo.deblur, counts.astype("u2"), psf, preset=preset)
        steps = call().iterations
        there, here = (seconds(partial(call, device=device), 1) for device in (DEVICE, None))
        rows.append([preset, steps, there, here, 2 * steps * pair])
    table([f"deblur at {shape}", "steps", f"seconds on {DEVICE}", "on NumPy", "two FFT pairs a step"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    total_variation()
    volumes()
