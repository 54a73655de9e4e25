"""The `paper` preset against a transcription of Algorithm 1 that shares no code with it."""

import numpy as np
import pytest
import scenes
from scipy import ndimage

import eahr_ops as eo


def algorithm_1(f, psf, sigma):
    mu, tau, beta = 180 * sigma**2 - 2700 * sigma + 11000, 0.9 + 0.0034 * sigma, 0.12 - 0.00037 * sigma
    eta, rho, theta = 1.618, 0.1, 0.8

    def grad(u):
        return np.stack([np.roll(u, -1, 0) - u, np.roll(u, -1, 1) - u])

    def grad_t(k):
        return np.roll(k[0], 1, 0) - k[0] + np.roll(k[1], 1, 1) - k[1]

    impulse = np.zeros_like(f)
    impulse[0, 0] = 1
    a = np.fft.fft2(ndimage.convolve(impulse, psf, mode="wrap"))
    system = mu * abs(a) ** 2 + beta * np.fft.fft2(grad_t(grad(impulse))).real + rho
    u, k, lam = np.zeros_like(f), np.zeros((2, *f.shape)), np.zeros((2, *f.shape))
    for _ in range(500):
        e = 1 / (1 + sum(ndimage.gaussian_filter(255 * part, 2, mode="wrap") ** 2 for part in grad(u)))
        alpha1, alpha2 = np.where(e < tau, 1, theta), np.where(e < tau, 0.1, theta * 0.1)
        right = mu * ndimage.correlate(f, psf, mode="wrap") + grad_t(lam + beta * k) + rho * u
        previous, u = u, np.fft.ifft2(np.fft.fft2(right) / system).real
        v = beta * grad(u) - lam + rho * k
        length = np.maximum(np.hypot(*v), 1e-300)
        k = v * np.maximum(length - alpha1, 0) / (length * (beta + alpha2 + rho))
        lam = lam + eta * beta * (k - grad(u))
        yield u, alpha1
        norm = np.linalg.norm
        if min(norm(u - previous) / norm(f), norm(k - grad(u)) / norm(grad(f))) <= 5e-5:
            return


def test_every_iterate_follows_algorithm_1():
    f = scenes.blurred(0.3 + 0.1 * scenes.gray(45, 57), sigma=1 / 255, mode="wrap")
    ours = []
    options = {"sigma": 4 / 255, "preset": "paper", "preprocessor": "none", "boundary": "periodic"}
    result = eo.deblur(f, scenes.PSF, callback=lambda at: ours.append(at.estimate), **options)
    iterates, weights = zip(*algorithm_1(f, scenes.PSF, 4), strict=True)
    assert np.diff(weights[1:], axis=0).any(axis=(1, 2)).sum() > 10, "the edge weights must really change"
    np.testing.assert_allclose(ours, iterates, rtol=0, atol=1e-9)
    np.testing.assert_allclose(result.image, iterates[-1], rtol=0, atol=1e-9)


def test_it_warns_past_the_papers_noise_levels():
    with pytest.warns(UserWarning, match="sigma = 10"):
        eo.deblur(scenes.gray(), scenes.PSF, sigma=25 / 255, preset="paper:max_steps=1", preprocessor="none")


def test_it_restores_a_frame_with_unknown_borders():
    blurred = scenes.blurred(sharp := scenes.gray(45, 57))
    result = eo.deblur(blurred, scenes.PSF, preset="paper", preprocessor="bm3d", boundary="unknown")
    assert scenes.psnr(sharp, result.image) > scenes.psnr(sharp, blurred) + 3
