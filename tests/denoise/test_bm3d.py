import numpy as np
import pytest
import scenes
from hypothesis import given, strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from eahr_ops._compute import threads
from eahr_ops.builtin.preprocessors import TampereBM3D
from eahr_ops.denoise import Groups, block_variances, bm3d
from eahr_ops.denoise.kernels import match_blocks
from eahr_ops.denoise.low_rank import shrink_groups


@pytest.mark.parametrize("sharp", [scenes.gray(), scenes.colour()], ids=["gray", "colour"])
def test_it_is_as_good_as_the_package(sharp):
    pytest.importorskip("bm3d")
    noisy = scenes.blurred(sharp, np.ones((1, 1)), 0.05)
    assert scenes.psnr(sharp, bm3d(noisy, 0.05)) > scenes.psnr(sharp, TampereBM3D()(noisy, 0.05)) - 0.35


@pytest.mark.parametrize(
    "image", [np.dstack([scenes.gray(8, 8)] * 3), scenes.gray(8, 8), np.ones((20, 20, 3))]
)
def test_the_packages_traps_are_guarded(image):
    pytest.importorskip("bm3d")
    np.testing.assert_allclose(TampereBM3D()(image, 0.002), image, atol=0.02)


def test_the_thread_count_changes_nothing():
    noisy = scenes.blurred(scenes.gray(200, 90), sigma=0.05)
    answers = []
    for workers in (1, 2, 5):
        with threads.limit(workers):
            answers.append(bm3d(noisy, 0.05))
    np.testing.assert_array_equal(answers[1:], [answers[0]] * 2)


@given(st.integers(1, 50), st.integers(1, 50), st.integers(1, 8))
def test_faint_noise_leaves_any_shape_as_it_is(height, width, step):
    image = np.random.default_rng(0).random((height, width))
    np.testing.assert_allclose(bm3d(image, 1e-4, step=step), image, atol=1e-3)


def test_matches_are_the_nearest_blocks():
    plane = np.random.default_rng(0).random((40, 48), np.float32)
    matches = np.empty((1, 1, 16), np.int32)
    match_blocks(plane, 48, np.array([15]), np.array([20]), 12, matches)
    blocks = sliding_window_view(plane, (8, 8))
    distances = np.sum((blocks[3:28, 4:36] - blocks[15, 20]) ** 2, axis=(2, 3))
    rows, columns = np.unravel_index(np.argsort(distances, axis=None)[:16], distances.shape)
    np.testing.assert_array_equal(matches[0, 0], (rows + 3) * 48 + columns + 4)


def test_low_rank_shrinkage_is_that_of_the_singular_values():
    plane = np.random.default_rng(0).random((8, 128), np.float32)
    sums = np.zeros((2, 8, 128), np.float32)
    shrink_groups(plane, plane, np.arange(0, 128, 8, dtype=np.int32)[None], 4.0, 0, sums)
    blocks = plane.reshape(8, 16, 8).swapaxes(0, 1).reshape(16, 64)
    left, values, right = np.linalg.svd(blocks - blocks.mean(axis=0), full_matrices=False)
    expected = blocks.mean(axis=0) + left * (values**3 / (values**2 + 4)) @ right
    np.testing.assert_allclose(
        (sums[0] / sums[1]).reshape(8, 16, 8).swapaxes(0, 1).reshape(16, 64), expected, atol=1e-5
    )


def test_block_variances_match_sampled_noise():
    noise = ndimage.convolve(np.random.default_rng(0).normal(size=(400, 480)), scenes.PSF, mode="wrap")
    sampled = np.var(fft.dctn(noise.reshape(50, 8, 60, 8), axes=(1, 3), norm="ortho"), axis=(0, 2))
    np.testing.assert_allclose(
        block_variances(np.abs(np.fft.fft2(scenes.PSF, noise.shape)) ** 2), sampled, rtol=0.12
    )


def test_groups_refuse_another_shape():
    with pytest.raises(ValueError, match="shape"):
        Groups(np.zeros((20, 30))).threshold(np.zeros((30, 20)), 1.0)
