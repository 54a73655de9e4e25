"""Blurring sharp pictures and adding seeded noise, for demos and comparisons."""

import math

import numpy as np
from numpy.typing import ArrayLike

from eahr_ops._types import Array
from eahr_ops.calibration.frames import Frame, find_channel_axis, find_frames
from eahr_ops.operators import Blur
from eahr_ops.psf import kernels
from eahr_ops.psf.noted import Note


def degraded(
    image: ArrayLike,
    psf: ArrayLike,
    *,
    sigma: float = 0.0,
    photon: float | None = None,
    impulses: tuple[float, float] = (0.0, 1.0),
    boundary: str = "periodic",
    channel_axis: int | str | None = "auto",
    alpha: bool | None = None,
    seed: int | np.random.Generator = 0,
) -> tuple[Array, Array]:
    """The sharp picture and its degraded copy, neither clipped nor rounded.

    `photon` is the value of one photon, and `impulses` their share and the value of salt.
    `boundary` is "periodic", "mirror", or "unknown", which crops both to where the blur is whole.
    """
    if not (0 <= sigma < math.inf and 0 <= impulses[0] <= 1 and (photon is None or 0 < photon < math.inf)):
        raise ValueError("sigma must be at least 0, the peak above 0, and the share of impulses from 0 to 1")
    if boundary not in ("periodic", "mirror", "unknown"):
        raise ValueError(f"boundary must be periodic, mirror or unknown; got {boundary!r}")
    sharp, kernel, random = np.asarray(image, np.float64), kernels.as_array(psf), np.random.default_rng(seed)
    if not np.isfinite(sharp).all():
        raise ValueError("image holds NaN or infinite values, which a blur would spread")
    result, whole = sharp.copy(), [slice(None)] * sharp.ndim
    for frame in find_frames(
        sharp.shape, kernel, find_channel_axis(sharp.shape, kernel.shape, channel_axis), alpha
    ):
        if frame.psf is None:
            continue
        planes = frame.to_planes(sharp[frame.region])
        values = _blurred(planes, frame.with_fields(Note.of(psf).fields), boundary == "mirror")
        if photon is not None:
            values = random.poisson(values.clip(0) / photon) * photon
        values = values + random.normal(0, sigma, values.shape)
        if impulses[0]:
            draw = random.random(values.shape)
            values = np.where(draw < impulses[0], (draw < impulses[0] / 2) * impulses[1], values)
        result[frame.region] = frame.from_planes(values)
        for axis, taps in zip(frame.spatial_axes, frame.psf.shape[1:], strict=True):
            whole[axis] = slice((taps - 1) // 2, sharp.shape[axis] - taps // 2)
    return (sharp[tuple(whole)], result[tuple(whole)]) if boundary == "unknown" else (sharp, result)


def _blurred(planes: Array, frame: Frame, is_mirrored: bool) -> Array:
    blurred = []
    for plane, psf in zip(planes, frame.fields or np.asarray(frame.psf), strict=True):
        blur = Blur(psf, plane.shape, "unknown" if is_mirrored else "periodic")
        extra = np.subtract(blur.dims, plane.shape)
        scene = np.pad(plane, np.transpose([extra // 2, extra - extra // 2]), "symmetric")
        blurred.append(blur.matvec(scene.ravel()).reshape(plane.shape))
    return np.array(blurred)
