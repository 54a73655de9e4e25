"""Noise, borders, noise models and volumes."""

import io
import json

import numpy as np
import pytest
import scenes
from PIL import Image
from scenes import PSF, psnr
from scipy import ndimage
from skimage import restoration

import eahr_ops as eo

SHARP = scenes.gray(121, 140)


@pytest.mark.parametrize("level", [2, 10, 50])
@pytest.mark.parametrize("psf", [eo.psf.disk(3), eo.psf.motion(13, 30)], ids=["disk", "motion"])
def test_noise_and_borders_are_found(level, psf):
    for mode, boundary in (("wrap", "periodic"), ("reflect", "unknown")):
        blurred = scenes.blurred(SHARP, psf, level / 255, mode)
        result = eo.deblur(blurred, psf)
        is_seam_hidden = level == 50 and psf.shape == (7, 7)  # in doubt, the borders are unknown
        assert result.boundary == ("unknown" if is_seam_hidden else boundary)
        assert result.sigma == pytest.approx(level / 255, rel=0.1)
        assert psnr(SHARP, result.image) > psnr(SHARP, blurred) + 2


def test_no_noise_at_all():
    blurred = scenes.blurred(SHARP, sigma=0)
    assert psnr(SHARP, eo.deblur(blurred, PSF, sigma=0).image) > 38


def test_a_real_frames_border_is_clean():
    psf, inner = eo.psf.motion(15, 60), np.s_[10:-10, 10:-10]
    error = eo.deblur(scenes.blurred(SHARP, psf)[inner], psf).image - SHARP[inner]
    assert np.std(error) < 1.2 * np.std(error[inner])


def test_jpeg_noise_is_allowed_for():
    file, psf = io.BytesIO(), eo.psf.disk(3)
    Image.fromarray(scenes.as_bytes(scenes.blurred(SHARP, psf, 0.004))).save(file, "JPEG", quality=50)
    blurred = np.asarray(Image.open(file)) / 255
    result = eo.deblur(blurred, psf)
    assert psnr(SHARP, result.image) > psnr(SHARP, blurred) + 1.5
    assert psnr(SHARP, result.image) > psnr(SHARP, eo.deblur(blurred, psf, sigma=result.sigma).image) + 1


@pytest.mark.parametrize("preset", ["eahr", "best", "bm3d-deblur"])
def test_strength_trades_smooth_for_sharp(preset):
    blurred = scenes.blurred(scenes.gray())
    images = [eo.deblur(blurred, PSF, preset=preset, strength=strength).image for strength in (0.3, 1, 3)]
    assert np.all(np.diff([np.abs(np.diff(image)).mean() for image in images]) > 0)


def test_the_result_describes_itself():
    steps = []
    result = eo.deblur(scenes.blurred(SHARP), PSF, sigma=0.01, callback=lambda at: steps.append(at.step))
    assert steps == list(range(1, result.iterations + 1))
    assert (result.sigma, result.edges.shape) == (0.01, SHARP.shape)
    assert json.loads(json.dumps(result.settings))["preprocessor"] == "bm3d"
    assert eo.deblur(scenes.blurred(SHARP), PSF, preset="eahr:max_steps=2").status == "step_limit"


def test_the_callback_can_stop_or_raise():
    assert eo.deblur(scenes.blurred(SHARP), PSF, callback=lambda at: at.step == 2).iterations == 2
    with pytest.raises(ZeroDivisionError):
        eo.deblur(scenes.blurred(scenes.colour()), PSF, callback=lambda at: 1 // 0)


@pytest.mark.parametrize("peak", [5, 30, 255])
def test_poisson_beats_richardson_lucy(peak):
    counts = np.random.default_rng(0).poisson(scenes.blurred(SHARP, sigma=0) * peak)
    padded = np.pad(counts / peak, 9, "edge")
    rival = max(
        psnr(SHARP, restoration.richardson_lucy(padded, PSF, n, clip=False)[9:-9, 9:-9]) for n in range(1, 12)
    )
    result = eo.deblur(counts, PSF, noise="poisson").image
    assert psnr(SHARP, result / peak) > rival + 1
    assert result.min() >= 0
    assert result.sum() == pytest.approx(counts.sum(), rel=0.02)


def test_impulses_cost_little():
    blurred, draw = scenes.blurred(SHARP), np.random.default_rng(1).random(SHARP.shape)
    result = eo.deblur(np.where(draw < 0.1, draw < 0.05, blurred), PSF, noise="impulse")
    assert psnr(SHARP, result.image) > psnr(SHARP, eo.deblur(blurred, PSF).image) - 2


def test_bounds_are_part_of_the_model():
    sharp = (SHARP > 0.4).astype(float)
    blurred = scenes.blurred(sharp, eo.psf.disk(3))
    free, bounded = (eo.deblur(blurred, eo.psf.disk(3), bounds=bounds).image for bounds in (None, (0, 1)))
    assert free.min() < 0 <= bounded.min()
    assert psnr(sharp, bounded) > psnr(sharp, free.clip(0, 1)) + 0.2


def test_a_volume_is_sharpened_along_z():
    z, y, x = np.indices((25, 33, 38))
    sharp = 0.1 + 0.8 * (np.sqrt((z - 12) ** 2 + (y - 15) ** 2 + (x - 20) ** 2) < 5)
    psf = ndimage.gaussian_filter(
        np.pad([[[1.0]]], [(6, 6), (2, 2), (2, 2)]), (2.5, 0.8, 0.8), mode="constant"
    )
    blurred = scenes.blurred(sharp, psf / psf.sum())
    whole = eo.deblur(blurred, psf).image
    assert psnr(sharp, whole) > psnr(sharp, eo.deblur(blurred, psf.sum(axis=0)).image) + 4
    stretched = eo.deblur(blurred, psf, spacing=(0.6, 0.2, 0.2)).image
    assert np.abs(np.diff(stretched, axis=0)).sum() > np.abs(np.diff(whole, axis=0)).sum()
