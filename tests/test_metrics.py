import numpy as np
import pytest
import scenes
from scipy import ndimage
from skimage import metrics

import eahr_ops as eo


@pytest.mark.parametrize("sharp", [scenes.gray(), scenes.colour()], ids=["gray", "colour"])
def test_scores_are_scikit_images(sharp):
    other = scenes.blurred(sharp)
    assert eo.metrics.psnr(sharp, other) == pytest.approx(
        metrics.peak_signal_noise_ratio(sharp, other, data_range=1)
    )
    options = {"gaussian_weights": True, "use_sample_covariance": False, "data_range": 1}
    usual = metrics.structural_similarity(
        sharp, other, channel_axis=-1 if sharp.ndim == 3 else None, **options
    )
    assert eo.metrics.ssim(sharp, other) == pytest.approx(usual)
    # MATLAB's is the same score on a volume with replicated borders.
    padded = metrics.structural_similarity(np.pad(sharp, 5, "edge"), np.pad(other, 5, "edge"), **options)
    assert eo.metrics.ssim(sharp, other, convention="paper") == pytest.approx(padded)


def test_integers_do_not_wrap():
    assert eo.metrics.psnr(np.uint8([0, 255]), np.uint8([255, 0])) == 0


def test_an_unknown_range_is_not_guessed():
    with pytest.raises(ValueError, match="data_range"):
        eo.metrics.psnr([0.0, 300.0], [1.0, 300.0])


def test_alignment_finds_a_fractional_shift():
    sharp = ndimage.gaussian_filter(scenes.gray(), 1)
    assert scenes.psnr(*eo.metrics.aligned(sharp, ndimage.shift(sharp, (3.4, -1.7)))) > 55
