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
        (testing.check_edge_detector, np.zeros_like, "constant image"),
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
        (testing.check_operator, pylops.FunctionOperator(np.cumsum, np.cumsum, 9, 9), "dot test"),
        (testing.check_operator, pylops.FunctionOperator(np.abs, np.abs, 9, 9), "not linear"),
        (testing.check_operator, WrongSpectrum((5, 6)), "spectrum"),
        (lambda function: testing.check_prox(function, 12), WrongProx(), "minimiser"),
    ],
)
def test_a_broken_part_is_caught(check, subject, complaint):
    with pytest.raises(AssertionError, match=complaint):
        check(subject)
