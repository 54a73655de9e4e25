"""Simulated shots of a scene, measured by `eo.deblur` as a user's would be."""

import io
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import ndimage, signal

import eahr_ops as eo

SIDE = 160  # pixels


class Shot(NamedTuple):
    """`sharp` is on the observation's scale. An error times `visibility` is one of the stored values."""

    observation: eo.Observation
    sharp: np.ndarray
    visibility: np.ndarray


class _Witness(eo.Preset):
    joint = True
    seen: eo.Observation | None = None

    def __call__(self, observation: eo.Observation) -> eo.Restoration:
        self.seen = observation
        return eo.Restoration(observation.raw)


def shoot(
    scene_of: Callable[[Any], np.ndarray], psf: np.ndarray | None, sigma: float | None, random: Generator
) -> Shot | None:
    """Under this PSF and noise, or random ones. None if the scene is blank."""
    kernel = _random_psf(random) if psf is None else psf
    is_camera, wraps = sigma is None and random.random() < 0.3, random.random() < 0.7
    wraps, is_linear = (
        wraps and not is_camera and max(kernel.shape) < SIDE,
        is_camera and random.random() < 0.3,
    )
    margins = [(taps - 1 - taps // 2, taps // 2) for taps in kernel.shape]
    scene = np.atleast_3d(scene_of(tuple(SIDE + (taps - 1) * (not wraps) for taps in kernel.shape)))
    scene = np.pad(scene, [*margins, (0, 0)], "wrap") if wraps else scene
    sharp = scene[margins[0][0] :, margins[1][0] :][:SIDE, :SIDE]
    blurred = signal.fftconvolve(
        _decoded(scene) if is_linear else scene, kernel[..., None], "valid", axes=(0, 1)
    )
    options: dict[str, Any] = {
        "boundary": "periodic" if wraps else "unknown",
        "linear": is_linear,
        "defects": False,
    }
    if is_camera:
        frame = _through_camera(_encoded(blurred) if is_linear else blurred, random)
    else:
        usual = random.choice([random.uniform(np.log(0.3), np.log(40)), random.normal(np.log(4), 0.5)])
        level = np.exp(usual) / 255 if sigma is None else sigma
        frame = blurred + random.normal(0, level, blurred.shape)
        options["sigma"] = level if random.random() < 0.7 else None
    if psf is None and options.get("sigma") is None and random.random() < 0.4:
        kernel = _a_little_wrong(kernel, random)
    if random.random() < 0.04:
        holes = ndimage.gaussian_filter(random.normal(size=(SIDE, SIDE)), random.choice([0, 2]))
        options["mask"] = holes > np.quantile(holes, random.uniform(0.6, 0.98))
    with eo.collected_warnings():
        result = eo.deblur(
            frame.squeeze(), kernel, preset=(witness := _Witness()), grain=0, workers=1, **options
        )
    if witness.seen is None or np.ptp(sharp) < 0.02 or witness.seen.image.size != sharp.size:
        return None
    sharp = np.moveaxis(sharp, -1, 0).reshape(witness.seen.image.shape)
    curve = _decoded if is_linear else np.asarray
    low, high = curve(np.array(result.settings["data_range"]))
    # In use the mean gradient is that of a whole picture, and may be far from a crop's own.
    observation = replace(witness.seen, detail=witness.seen.detail * float(np.exp(random.normal(0, 0.35))))
    visibility = 0.01 / (curve(sharp + 0.01) - curve(sharp))
    return Shot(observation, (curve(sharp) - low) / (high - low), visibility)


def _decoded(values: np.ndarray) -> np.ndarray:
    """From sRGB to linear light."""
    return np.where(values <= 0.04045, values / 12.92, ((values.clip(0) + 0.055) / 1.055) ** 2.4)


def _encoded(light: np.ndarray) -> np.ndarray:
    return np.where(light <= 0.0031308, 12.92 * light, 1.055 * light.clip(0) ** (1 / 2.4) - 0.055)


def _random_psf(random: Generator) -> np.ndarray:
    size = np.exp(random.uniform(-1.1, 0.55)) * (1.6 if random.random() < 0.06 else 1)  # 1 is a usual blur
    match random.integers(7):
        case 0:
            return eo.psf.gaussian(2 * round(6 * size) + 1, 2.2 * size * np.exp(random.normal(0, 0.1, 2)))
        case 1:  # cut off, and so nearly a box
            return eo.psf.gaussian(2 * round(4 * size) + 1, size * np.exp(random.uniform(0.7, 3)))
        case 2:
            return eo.psf.disk(4.5 * size)
        case 3 | 4:
            return eo.psf.motion(17 * size, random.uniform(0, 180))
    return _shake(16 * size, random)


def _shake(length: float, random: Generator) -> np.ndarray:
    """A hand that drifts and trembles."""
    speeds = np.cumsum(random.normal(size=(2, 200)), axis=1) + random.normal(0, 4, (2, 1))
    path = np.cumsum(speeds, axis=1)
    path = (path - path.mean(axis=1, keepdims=True)) * length / np.ptp(path, axis=1).max()
    taps = np.arange(-(half := int(np.abs(path).max()) + 2), half + 1)
    down, across = np.exp(-0.5 * ((taps - path[..., None]) / random.uniform(0.4, 0.9)) ** 2)
    return down.T @ across / np.sum(down.T @ across)


def _a_little_wrong(psf: np.ndarray, random: Generator) -> np.ndarray:
    """Stretched and turned, or with errors in its taps."""
    if random.random() < 0.4:
        wrong = psf * np.exp(random.uniform(0.05, 0.3) * random.normal(size=psf.shape))
    else:
        matrix = np.exp(random.normal(0, 0.1)) * np.eye(2) + random.normal(0, 0.02, (2, 2))
        middle = np.floor_divide(np.shape(wide := np.pad(psf, 2)), 2)
        wrong = ndimage.affine_transform(wide, matrix, middle - matrix @ middle, order=1)
    return wrong / wrong.sum()


def _through_camera(frame: np.ndarray, random: Generator) -> np.ndarray:
    """Noise that follows the brightness, is shared by neighbours and colours, and may be compressed."""
    level = np.exp(random.uniform(np.log(0.5), np.log(12))) / 255
    noise = random.normal(size=frame.shape) + random.choice([0, 1.5]) * random.normal(
        size=(*frame.shape[:2], 1)
    )
    noise = ndimage.gaussian_filter(noise, random.choice([0, random.uniform(0.4, 1)]), axes=(0, 1))
    noise *= level / noise.std() * (frame.clip(0) / 0.5 + 0.03) ** random.choice([0, 0, 0.5])
    stored = np.rint(255 * (frame + noise).clip(0, 1)).astype(np.uint8).squeeze()
    if random.random() < 0.5:
        Image.fromarray(stored).save(file := io.BytesIO(), "JPEG", quality=int(random.integers(50, 98)))
        stored = np.asarray(Image.open(file))
    return stored / 255
