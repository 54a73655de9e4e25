"""Small pictures and degradations that the tests share."""

import os
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage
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
