"""The contract checks must be able to fail."""

import numpy as np
import pylops
import pyproximal
import pytest

import eahr_ops as eo
from eahr_ops import testing


class WrongProx(pyproximal.L1):
    def prox(self, x, tau):
        return super().prox(x, 2 * tau)


class WrongSpectrum(eo.Gradient):
    def gram_spectrum(self):
        return 2 * super().gram_spectrum()


@pytest.mark.parametrize(
    ("check", "subject", "complaint"),
    [
        (testing.check_edge_detector, np.zeros_like, "0 in most places"),
        (testing.check_edge_detector, np.ones_like, "lower at an edge"),
        (testing.check_edge_detector, lambda image: image.T * 0 + 1, "shape"),
        (
            testing.check_edge_detector,
            lambda image: np.random.default_rng().random(image.shape),
            "different answers",
        ),
        (testing.check_weight_rule, lambda edges: (-edges, edges), "negative"),
        (testing.check_weight_rule, lambda edges: (0, 0), "zero everywhere"),
        (testing.check_preprocessor, lambda image, sigma: image / 2, "brightness"),
        (testing.check_preprocessor, lambda image, sigma: image[:, ::-1], "adds error"),
        (testing.check_preset, lambda seen: seen.image[:, ::-1], "no gain"),
        (testing.check_noise_estimator, lambda image, psf: image.std(), "for white noise of"),
        (testing.check_defect_finder, lambda image, psf, sigma: image > 0.5, "sound pixels"),
        (testing.check_defect_finder, lambda image, psf, sigma: image, "True at the pixels"),
        (testing.check_psf_estimator, lambda image, size: np.ones((1, 1)), "no blur"),
        (testing.check_psf_estimator, lambda image, size: np.pad(np.ones((3, 3)), (0, 12)), "off centre"),
        (testing.check_psf_shape, "disk:0", "above 0"),
        (testing.check_operator, pylops.FunctionOperator(np.cumsum, np.cumsum, 9, 9), "dot test"),
        (testing.check_operator, pylops.FunctionOperator(np.abs, np.abs, 9, 9), "not linear"),
        (testing.check_operator, WrongSpectrum((5, 6)), "spectrum"),
        (lambda function: testing.check_prox(function, 12), WrongProx(), "minimiser"),
    ],
)
def test_a_broken_part_is_caught(check, subject, complaint):
    with pytest.raises(AssertionError, match=complaint):
        check(subject)


def test_a_shape_that_lies_in_the_corners_is_named(offer):
    offer("eahr_psf_shapes", {"rolled": lambda: lambda: np.fft.ifftshift(eo.psf.gaussian(15, 1))})
    with pytest.raises(AssertionError, match="corners"):
        testing.check_psf_shape("rolled")
