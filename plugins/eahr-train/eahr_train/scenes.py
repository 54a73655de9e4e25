"""Scenes to train on: crops of the user's pictures, and simulated ones of the kinds that photographs lack."""

import string
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

_FINER = 3  # drawings are made this many times larger, and then averaged down as a sensor does


def scene(
    pictures: Sequence[np.ndarray], general: bool, random: Generator, shape: tuple[int, int]
) -> np.ndarray:
    """A simulated scene fills the frame, as the detector is told how smooth the whole is."""
    if not general or random.random() < 0.7:
        return _mosaic(pictures, general, random, shape)
    if random.random() < 0.15:
        return _enlarged(pictures[int(random.integers(len(pictures)))], shape, random)
    return simulated(shape, random)


def _mosaic(
    pictures: Sequence[np.ndarray], general: bool, random: Generator, shape: tuple[int, int]
) -> np.ndarray:
    """Four crops in one scene, as a small solve costs nearly as much as a larger one."""
    is_colour = pictures[int(random.integers(len(pictures)))].ndim == 3 and (
        not general or random.random() < 0.6
    )
    sources = [picture for picture in pictures if picture.ndim == 3 or not is_colour]
    half = (shape[0] + 1) // 2, (shape[1] + 1) // 2

    def quarter() -> np.ndarray:
        if general and not is_colour and random.random() < 0.1:
            return _dead_leaves(half, random)[..., None]
        part = np.atleast_3d(
            (varied_crop if general else crop)(sources[random.integers(len(sources))], half, random)
        )
        return part if is_colour else part.mean(axis=2, keepdims=True)

    return np.vstack([np.hstack([quarter(), quarter()]) for _ in range(2)])[: shape[0], : shape[1]]


def crop(picture: np.ndarray, shape: tuple[int, int], random: Generator) -> np.ndarray:
    """A picture that is too small is continued by its mirror image."""
    lacks = [(0, max(side - size, 0)) for side, size in zip(shape, picture.shape, strict=False)]
    picture = np.pad(picture, lacks + [(0, 0)] * (picture.ndim - 2), "symmetric")
    top, left = (random.integers(size - side + 1) for side, size in zip(shape, picture.shape, strict=False))
    return picture[top : top + shape[0], left : left + shape[1]]


def varied_crop(
    picture: np.ndarray, shape: tuple[int, int], random: Generator, zoom: float = 1
) -> np.ndarray:
    """At another scale, angle and tone, so that a few pictures stand for many."""
    zoom *= random.choice([1, np.exp(random.uniform(-1, 0.4))], p=[0.4, 0.6])
    angle = random.uniform(-45, 45) if zoom < 0.9 and random.random() < 0.6 else 0  # turning blurs a little
    picture = np.rot90(picture, int(random.integers(4)))[:: random.choice([-1, 1])]
    size = np.rint(np.divide(shape, zoom)).astype(int)
    rim = size.max() // 4 if angle else 0
    part = np.atleast_3d(crop(picture, size + 2 * rim, random))
    planes = [
        Image.fromarray(np.array(plane, np.float32)).rotate(angle, Image.Resampling.BICUBIC)
        for plane in np.moveaxis(part, -1, 0)
    ]
    box = (rim, rim, rim + size[1], rim + size[0])
    scene = np.dstack(
        [np.asarray(plane.resize(shape[::-1], Image.Resampling.LANCZOS, box)) for plane in planes]
    ).clip(0, 1)
    scene = scene[..., random.permutation(len(planes))] ** np.exp(random.normal(0, 0.2))
    scene = 1 - scene if random.random() < 0.25 else scene
    gray = scene.mean(axis=2, keepdims=True)
    return gray + random.uniform(0.2, 1) * (scene - gray)


def _enlarged(picture: np.ndarray, shape: tuple[int, int], random: Generator) -> np.ndarray:
    """Smooth and faint, as under a microscope."""
    gray = varied_crop(picture, shape, random, np.exp(random.uniform(0.6, 1.8))).mean(axis=2)
    return 0.4 + np.exp(random.uniform(-2, 0)) * (gray - 0.4)


def simulated(shape: tuple[int, int], random: Generator) -> np.ndarray:
    kind = random.choice(3, p=[0.45, 0.35, 0.2])
    return (_shapes, _smooth_subject, _print)[kind](shape, random).clip(0, 1)


def _field(shape: tuple[int, ...], width: float, random: Generator) -> np.ndarray:
    field = ndimage.gaussian_filter(random.normal(size=shape), width, mode="wrap")
    return field / field.std()


def _drawn(shape: tuple[int, int], sizes: np.ndarray, shades: np.ndarray, random: Generator) -> np.ndarray:
    """Ellipses, polygons and lines that cover each other. Some have an outline."""
    finer = int(random.choice([1, _FINER]))
    sheet = Image.new("F", (finer * shape[1], finer * shape[0]), random.choice(shades))
    draw, outlined = ImageDraw.Draw(sheet), random.choice([0, 0.4])
    for size in finer * sizes:
        middle = random.uniform(0, sheet.size)
        corners = np.linspace(0, 2 * np.pi, random.choice([3, 4, 4, 48, 48, 48]), endpoint=False) + np.pi / 4
        outline = size * (np.cos(corners) + 1j * random.choice([1, 0.6, 0.3, 0.05]) * np.sin(corners))
        outline *= np.exp(1j * random.choice([0, np.pi / 2, *random.uniform(0, 7, 3)]))
        points = list(zip(middle[0] + outline.real, middle[1] + outline.imag, strict=True))
        draw.polygon(points, random.choice(shades))
        if random.random() < outlined:
            width = int(finer * random.uniform(1.5, 9))
            draw.line([*points, *points[:2]], random.choice(shades), width, "curve")
    return np.asarray(sheet.reduce(finer))


def _shapes(shape: tuple[int, int], random: Generator) -> np.ndarray:
    sizes = np.sort(np.exp(random.uniform(1.2, 4.6, random.integers(4, 30))))[::-1]
    shading = random.choice([0, 0, 0.03]) * _field(shape, 20, random)
    # Faint and strong steps lie side by side, as in a chart or a scan.
    shades = np.r_[
        random.normal(random.uniform(0.2, 0.8), random.uniform(0.05, 0.3), 5), [0, 1] * random.integers(2)
    ]
    return _drawn(shape, sizes, shades.clip(0, 1), random) + shading


def _dead_leaves(shape: tuple[int, int], random: Generator) -> np.ndarray:
    leaves = _drawn(shape, 3 / np.sqrt(random.uniform(0.002, 1, 300)), random.uniform(0.1, 0.9, 50), random)
    texture = random.uniform(0, 0.02) * _field(shape, random.uniform(0.5, 2), random)
    return (
        ndimage.gaussian_filter(leaves, random.uniform(0, 0.8)) + texture + 0.04 * _field(shape, 12, random)
    )


def _smooth_subject(shape: tuple[int, int], random: Generator) -> np.ndarray:
    """Clouds, cells, or shapes out of focus."""
    width, contrast = np.exp(random.uniform([0.6, -2], [2.8, 0]))
    clouds: Any = sum(
        random.uniform(0, 0.5) ** octave * _field(shape, width / 2**octave, random) for octave in range(3)
    )
    if (kind := random.integers(3)) == 0:
        return (
            ndimage.gaussian_filter(_shapes(shape, random), width / 2, mode="wrap") + 0.03 * contrast * clouds
        )
    return (
        0.5 + 0.12 * contrast * clouds
        if kind == 1
        else 0.1 + 0.06 * contrast**0.5 * np.logaddexp(0, 4 * (clouds - 0.5))
    )


@cache
def _fonts() -> list[Path]:
    return sorted(Path(matplotlib.get_data_path(), "fonts", "ttf").glob("DejaVuS*[!y].ttf"))


def _print(shape: tuple[int, int], random: Generator) -> np.ndarray:
    height = round(_FINER * np.exp(random.uniform(2.4, 3.8)))
    font = ImageFont.truetype(_fonts()[random.integers(len(_fonts()))], height)
    paper, ink = (
        random.permutation([0.9, 0.1]) if random.random() < 0.3 else random.uniform([0.6, 0], [1, 0.4])
    )
    sheet = Image.new("L", (_FINER * max(shape),) * 2, round(255 * paper))
    for top in range(-random.integers(height), sheet.height, round(height * random.uniform(1.2, 2))):
        line = "".join(random.choice(list(3 * string.ascii_lowercase + string.printable[:62] + 20 * " "), 40))
        ImageDraw.Draw(sheet).text((-random.integers(height), top), line, round(255 * ink), font)
    sheet = sheet.rotate(random.normal(0, 2), Image.Resampling.BILINEAR, fillcolor=round(255 * paper))
    return np.asarray(sheet.reduce(_FINER))[: shape[0], : shape[1]] / 255
