import numpy as np
import pytest
from scipy import ndimage

import eahr_ops as eo

DETECTORS, PREPROCESSORS = ["sobel", "canny", "log", "structure-tensor"], ["nl-means", "wavelet"]


@pytest.mark.parametrize("name", DETECTORS)
def test_detectors_keep_the_contract(name):
    eo.testing.check_edge_detector(name)


@pytest.mark.parametrize("name", PREPROCESSORS)
def test_preprocessors_keep_the_contract(name):
    eo.testing.check_preprocessor(name)


@pytest.mark.parametrize(
    ("shape", "psf_shape"), [((33, 41, 3), (3, 3)), ((1, 40), (1, 3)), ((17, 18, 19), (3, 3, 3))]
)
def test_stages_restore_colour_rows_and_volumes(shape, psf_shape):
    sharp, psf = (np.indices(shape)[1] // 6 % 2).astype(float), np.ones(psf_shape)
    blurred = ndimage.uniform_filter1d(sharp, 3, axis=1) + np.random.default_rng(0).normal(0, 0.01, shape)
    stages = [{"edge_detector": name} for name in DETECTORS] + [
        {"preprocessor": name} for name in PREPROCESSORS
    ]
    for stage in stages:
        restored = eo.deblur(blurred, psf, sigma=0.01, **stage).image
        assert np.std(restored - sharp) < 0.6 * np.std(blurred - sharp), stage
