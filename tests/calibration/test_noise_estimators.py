"""Each estimator of noise by itself, against the noise that was put in."""

import math

import numpy as np
import pytest
import scenes
from hypothesis import given, strategies as st
from scipy import fft, ndimage

import eahr_ops as eo
from eahr_ops._compute import stats
from eahr_ops.calibration.noise.estimate import Samples, measure_noise, noise_levels
from eahr_ops.calibration.noise.flat_blocks import flat_blocks
from eahr_ops.calibration.noise.periodogram import Periodogram
from eahr_ops.calibration.noise.spectra import fit_spectra
from eahr_ops.calibration.noise.white import in_stop_band, white_noise
from eahr_ops.calibration.samples import Sample, measure_contrast

SHAPE, DISK = (201, 230), eo.psf.disk(3)
WHITE, ALL = np.random.default_rng(0).normal(size=SHAPE), np.ones(SHAPE, bool)
CLEAN = scenes.blurred(scenes.gray(*SHAPE), DISK, 0)
RAMP = np.broadcast_to(np.linspace(0.1, 1, SHAPE[1]), SHAPE)


def sample(image, usable=ALL):
    return Sample(image[None].astype(np.float32), usable[None], usable[None], DISK[None])


def periodogram(image, usable=ALL):
    return Periodogram([image[None].astype(np.float32)], [usable], DISK[None], 0)


@given(sigma=st.floats(1e-3, 10), order=st.sampled_from([2, 4]), part=st.sampled_from([..., np.s_[:9]]))
def test_the_quick_estimate_ignores_a_ramp_wild_pixels_and_gaps(sigma, order, part):
    image = 50 * RAMP + sigma * WHITE
    image[::40, ::45], image[:, 100:130] = 1e6, np.nan
    assert stats.quick_noise(image[part], order) == pytest.approx(sigma, rel=0.15)


def test_the_dark_side_of_the_histogram_is_deaf_to_stars():
    stars = 100 * (np.random.default_rng(1).random(SHAPE) < 0.03)
    assert stats.lower_std(2 * WHITE + stars) == pytest.approx(2, rel=0.05)


def test_the_stop_band_holds_the_noise_alone():
    texture = scenes.blurred(np.random.default_rng(1).random(SHAPE), psf := eo.psf.motion(9, 0), 0.01)
    assert in_stop_band(texture, psf) == pytest.approx(0.01, rel=0.25)
    assert stats.quick_noise(texture) > 0.015


def test_pixels_without_noise_do_not_lower_the_white_level():
    usable = RAMP < 0.55
    assert white_noise([sample(np.where(usable, 0.1 * WHITE, 0), usable)]) == pytest.approx(0.1, rel=0.1)


@pytest.mark.parametrize("sigma", [0, 0.1])
def test_the_mean_gradient_is_that_of_the_scene(sigma):
    waves = 0.1 * np.sin(np.indices(SHAPE)[1] / 12)
    contrast = measure_contrast([sample(waves + sigma * WHITE)], sigma, 1)
    assert contrast.mean_gradient == pytest.approx(0.1 / 12 * 2 / math.pi, rel=0.1)


def test_the_periodogram_of_filtered_noise_is_the_filters_power():
    found = periodogram(RAMP + ndimage.gaussian_filter(WHITE, 0.8, truncate=8))
    true = np.exp(-((2 * np.pi * 0.8 * found.radius) ** 2))
    for low in (0.03, 0.12, 0.21):
        ring = (found.radius > low) & (found.radius < low + 0.09)
        assert np.mean(found.power[0, ring] / true[ring]) == pytest.approx(1, rel=0.08)


def test_what_fills_a_wide_gap_stays_out_of_the_periodogram():
    usable = np.hypot(*np.ogrid[-100:101, -90:140]) > 45
    found = periodogram(np.where(usable, CLEAN + 0.002 * WHITE, 0.5), usable)
    assert np.mean(found.power[0, found.radius > 0.55]) ** 0.5 == pytest.approx(0.002, rel=0.25)


def test_flat_blocks_give_the_variance_of_each_coefficient():
    noise = 0.03 * ndimage.gaussian_filter(WHITE, (0.7, 0.3))
    blocks = np.lib.stride_tricks.sliding_window_view(noise, (12, 12))[::3, ::3]
    true = np.mean(fft.dctn(blocks, axes=(2, 3), norm="ortho") ** 2, axis=(0, 1)).ravel()[1:]
    found = flat_blocks([(CLEAN + noise)[None]], [ALL], DISK[None], 0)
    fine = found.radius > 0.2
    assert np.abs(np.log(found.variances[0] / true)[fine]).mean() < 0.2


def test_the_level_function_of_photon_noise_is_a_line():
    noise = measure_noise(Samples.of(RAMP + 0.02 * RAMP**0.5 * WHITE, DISK))
    np.testing.assert_allclose(noise.levels[0], noise.brightness / RAMP.mean(), rtol=0.25)
    assert noise.sigma == pytest.approx(0.02 * RAMP.mean() ** 0.5, rel=0.1)


def test_a_dark_flat_part_does_not_speak_for_the_bright_ones():
    scene = np.where(RAMP < 0.4, 0.05, 0.3 + CLEAN)
    noise = 0.02 * scene * WHITE
    assert measure_noise(Samples.of(scene + noise, DISK)).sigma == pytest.approx(noise.std(), rel=0.1)


def test_the_scenes_power_law_is_recovered_from_under_the_blur():
    radius = np.hypot(*np.meshgrid(fft.rfftfreq(SHAPE[1]), fft.fftfreq(SHAPE[0]))).clip(0.004)
    scene = fft.irfft2(fft.rfft2(np.random.default_rng(1).normal(size=SHAPE)) * 0.01 / radius**1.2, SHAPE)
    found = periodogram(scenes.blurred(scene, DISK, 0.003, "wrap", seed=2))
    fit = fit_spectra(found.pooled(found.mtf_squared, found.envelope), 0, None, 0.003, is_exact=False)
    at = np.array([0.03, 0.06, 0.12, 0.25])
    np.testing.assert_allclose(fit.scene(at, np.ones(4)), 1e-4 / at**2.4, rtol=0.3)
    assert not fit.parts


def test_coloured_noise_counts_as_the_white_noise_of_its_coarse_part():
    noise = ndimage.gaussian_filter(0.03 * WHITE, 0.7)  # at the limit of resolution it keeps more power
    found = measure_noise(Samples.of(CLEAN + noise, DISK))
    assert found.is_coloured
    assert found.sigma == pytest.approx(noise.std(), rel=0.15)
    assert 1.25 * found.sigma < found.plain < 0.03


@pytest.mark.parametrize(("given", "size", "degrees"), [((18, 30), 15 / 18, 0), ((15, 42), 1, -12)])
def test_the_psfs_error_is_its_true_size_and_angle(given, size, degrees):
    image = scenes.blurred(scenes.gray(*SHAPE), eo.psf.motion(15, 30), 0.004)
    samples = Samples.of(image, eo.psf.motion(*given))
    noise = measure_noise(samples)
    assert noise.psf_error.size == pytest.approx(size, abs=0.04)
    assert noise.psf_error.degrees == pytest.approx(degrees, abs=2.5)
    # That error stands at the scene's edges.
    levels = noise_levels(image[None], noise, measure_contrast(samples.windows, 0.004, 1))[0]
    steepness = ndimage.gaussian_gradient_magnitude(image, 3)
    assert levels[steepness > np.quantile(steepness, 0.9)].mean() > 2 * np.median(levels)
