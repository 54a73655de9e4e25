"""Small pictures and degradations that the tests share."""

import io
import os
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage, signal
from skimage import data

import eahr_ops as eo

# Asymmetric and not square, so that a flip, a transpose or a shift shows.
PSF = (
    np.array(
        [
            [0, 1, 3, 0, 0, 0, 0],
            [0, 0, 4, 5, 1, 0, 0],
            [0, 0, 2, 6, 4, 3, 2],
            [1, 2, 0, 1, 0, 0, 1],
            [2, 0, 0, 0, 0, 0, 0],
        ]
    )
    / 38
)


@cache
def _samples():
    return data.camera() / 255, data.astronaut() / 255


def gray(height=75, width=93):
    return _samples()[0][90 : 90 + height, 190 : 190 + width].copy()


def colour(height=61, width=75):
    return _samples()[1][80 : 80 + height, 170 : 170 + width].copy()


def blurred(sharp, psf=PSF, sigma=0.01, mode="reflect", seed=0):
    kernel = psf[..., None] if sharp.ndim > psf.ndim else psf
    return ndimage.convolve(sharp, kernel, mode=mode) + np.random.default_rng(seed).normal(
        0, sigma, sharp.shape
    )


def as_bytes(image):
    return np.rint(image.clip(0, 1) * 255).astype(np.uint8)


def psnr(sharp, image):
    return eo.metrics.psnr(sharp, image, data_range=1)


def data_folder(name):
    if "EAHR_DATA" not in os.environ:
        pytest.skip("EAHR_DATA is not set")
    return Path(os.environ["EAHR_DATA"]) / name


def shake(length, random):
    """The PSF of a hand that drifts and trembles, `length` pixels across."""
    times, waves = np.linspace(0, 1, 500), np.arange(1, 5)[:, None, None]
    phases, heights = random.uniform(0, 2 * np.pi, (4, 2, 1)), random.normal(size=(4, 2, 1)) / waves**1.3
    path = np.sum(heights * np.sin(np.pi * waves * times + phases), axis=0)
    path = (path - path.mean(axis=1, keepdims=True)) * (length - 1) / np.ptp(path, axis=1).max()
    taps = np.arange(-(half := int(np.abs(path).max()) + 2), half + 1)
    down, across = np.exp(-2 * (taps - path[..., None]) ** 2)
    return down.T @ across / np.sum(down.T @ across)


def photographed(scene, psf, random, sigma=0.004):
    """An sRGB scene, and a camera's picture of it: blurred in light, noisy, and a JPEG of quality 90."""
    light = np.where(scene <= 0.04045, scene / 12.92, ((scene + 0.055) / 1.055) ** 2.4)
    light = signal.fftconvolve(light, psf[..., None] if scene.ndim == 3 else psf, "valid", axes=(0, 1)).clip(
        0, 1
    )
    values = np.where(light <= 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)
    file = io.BytesIO()
    Image.fromarray(as_bytes(values + random.normal(0, sigma, values.shape))).save(file, "JPEG", quality=90)
    inner = tuple(
        slice(taps // 2, taps // 2 + size) for taps, size in zip(psf.shape, light.shape, strict=False)
    )
    return scene[inner], np.asarray(Image.open(file))


def star_field(growth, seed=0, shape=(384, 448), count=130, width=2.6, stretch=0.0):
    """Counts of Moffat stars that are `growth` wider in the corners; their places, fluxes and radii, to 1."""
    random, half = np.random.default_rng(seed), 20
    cells = np.indices([size // 32 for size in shape]).reshape(2, -1).T
    places = 32 * random.permutation(cells)[:count] + random.uniform(12, 20, (min(count, len(cells)), 2))
    fluxes, light = 10 ** random.uniform(3.8, 5, len(places)), np.zeros(np.add(shape, 2 * half + 1))
    radii = np.sqrt(np.mean((2 * places / np.subtract(shape, 1) - 1) ** 2, axis=1))
    for place, flux, radius in zip(places, fluxes, radii, strict=True):
        down, across = np.mgrid[-half : half + 1, -half : half + 1] - (place % 1)[:, None, None]
        own = width * (1 + growth * radius**2) / (2 * np.sqrt(2 ** (1 / 3.5) - 1))
        star = (1 + (down**2 + (across / (1 + stretch * radius**2)) ** 2) / own**2) ** -3.5
        light[tuple(slice(at, at + 2 * half + 1) for at in place.astype(int))] += flux * star / star.sum()
    return (
        random.poisson(light[half : -half - 1, half : -half - 1] + 200.0).astype(float),
        places,
        fluxes,
        radii,
    )


def aperture_fluxes(image, places, radius):
    down, across = np.indices(image.shape)
    heights = image - np.median(image)
    return np.array(
        [heights[np.hypot(down - row, across - column) <= radius].sum() for row, column in places]
    )
