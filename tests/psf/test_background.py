"""The background map, against SEP and against the sky that was simulated."""

import emitters
import numpy as np
import pytest
import sep
from hypothesis import given, strategies as st
from scipy import ndimage

import eahr_ops as eo
from eahr_ops._compute import filters
from eahr_ops.psf.background import Background, cell_sides


def sky_and_frame(shape, count, seed=0):
    rng, grid = np.random.default_rng(seed), np.indices(shape) / max(shape)
    sky = 100 + 30 * np.sin(3 * grid[-1]) + 20 * grid[0] ** 2
    stars = ndimage.gaussian_filter(2e4 * emitters.stars(rng, shape, count), 1.3)
    return sky, sky + stars + rng.normal(0, 3, shape)


def test_the_map_is_that_of_sep():
    sky, frame = sky_and_frame((288, 352), 150)
    hidden = np.zeros(frame.shape, bool)
    hidden[100:115, 40:200] = True
    frame[hidden] = -9999
    ours = Background.of(frame, ~hidden, (32, 32)).surface()
    theirs = sep.Background(frame, mask=hidden, bw=32, bh=32).back()
    inner = np.s_[48:-48, 48:-48]  # nearer to the border, their median filters differ
    assert np.abs(ours - theirs)[inner].max() < 0.9
    assert np.std(ours - sky) < 1.1 * np.std(theirs - sky)
    assert np.mean(frame[~hidden] - sky[~hidden]) > 5  # which a plain mean would be off by


@pytest.mark.parametrize("shape", [(1, 901), (97, 131), (21, 47, 53)])
def test_the_sky_is_found_under_stars_in_any_dimension(shape):
    sky, frame = sky_and_frame(shape, 12)
    error = Background.of(frame, np.ones(shape, bool), cell_sides([3] * len(shape), shape)).surface() - sky
    assert np.median(np.abs(error)) < 1.2


@given(st.integers(1, 40), st.integers(1, 40), st.integers(2, 12), st.floats(-1e3, 1e3))
def test_a_level_picture_of_any_size_is_its_own_background(rows, columns, side, level):
    known = np.random.default_rng(0).random((rows, columns)) < 0.8
    known[0, 0] = True
    found = Background.of(np.where(known, level, 1e9), known, (side, side)).surface()
    np.testing.assert_allclose(found, np.full(known.shape, level), atol=1e-6)


def test_stars_on_a_nebula_give_a_psf_without_it():
    rng, psf = np.random.default_rng(1), eo.psf.gaussian(13, 1.2)
    scene = 3000 * ndimage.gaussian_filter(emitters.galaxy(rng, (150, 161)), 3) + 4e4 * emitters.stars(
        rng, (150, 161)
    )
    found = eo.psf.from_points(rng.poisson(ndimage.convolve(scene, psf) + 50))
    assert np.sum(found**2) == pytest.approx(np.sum(psf**2), rel=0.08)


@pytest.mark.parametrize("mode", [("wrap", "wrap"), ("symmetric", "reflect"), ("edge", "nearest")])
def test_a_large_volume_is_smoothed_slab_by_slab_as_scipy_does(mode):
    volume = np.random.default_rng(0).random((27, 199, 203), np.float32)
    expected = ndimage.gaussian_filter(volume, 1.3, mode=mode[1])
    np.testing.assert_allclose(filters.smooth(volume, 1.3, mode[0]), expected, atol=1e-5)
