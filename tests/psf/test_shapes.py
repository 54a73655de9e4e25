import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import ndimage

import eahr_ops as eo


@given(st.floats(0.5, 40), st.floats(-360, 360))
def test_motion_is_centred_and_sums_to_one(length, angle):
    psf = eo.psf.motion(length, angle)
    assert psf.sum() == pytest.approx(1)
    np.testing.assert_allclose(ndimage.center_of_mass(psf), np.array(psf.shape) // 2, atol=1e-6)


def test_motion_turns_counter_clockwise():
    psf = eo.psf.motion(20, 60)
    assert psf.shape == (19, 11)
    assert psf[:9, 6:].sum() > 0.4
    assert psf[:8, :5].sum() == 0
    np.testing.assert_allclose(eo.psf.motion(5, 0), np.full((1, 5), 0.2))


def test_gaussian_is_scipys():
    impulse = np.pad([[1.0]], 4)
    np.testing.assert_allclose(
        eo.psf.gaussian(9, 5), ndimage.gaussian_filter(impulse, 5, radius=4, mode="constant")
    )


def test_disk_weighs_pixels_by_area():
    psf = eo.psf.disk(4)
    assert psf.shape == (9, 9)
    assert psf[4, 4] == pytest.approx(1 / (16 * np.pi), rel=1e-3)
    assert psf[0, 0] == 0


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: eo.psf.gaussian(9, 0), "std"),
        (lambda: eo.psf.average(2.5), "size"),
        (lambda: eo.psf.disk(np.nan), "radius"),
    ],
)
def test_bad_sizes_are_named(make, name):
    with pytest.raises(ValueError, match=name):
        make()


@pytest.mark.parametrize("centre", [(20.3, 41.6), (9.2, 20.7, 25.4)])
def test_a_raw_spot_is_cleaned_and_centred(centre):
    def spot(shape, at):
        values = np.exp(-sum((grid - one) ** 2 for grid, one in zip(np.indices(shape), at, strict=True)) / 8)
        return values / values.sum()

    shape = (64, 70) if len(centre) == 2 else (24, 40, 44)
    clean = spot(shape, centre)
    raw = 1000 * clean / clean.max() + 200 + np.random.default_rng(0).normal(0, 5, shape)
    raw.flat[77] = 9000
    psf = eo.psf.from_measurement(raw)
    assert max(psf.shape) < 25
    assert psf.min() >= 0
    assert np.abs(psf - spot(psf.shape, np.array(psf.shape) // 2)).sum() < 0.08


def test_noise_alone_is_no_spot():
    with pytest.raises(ValueError, match="no spot"):
        eo.psf.from_measurement(np.random.default_rng(0).normal(100, 5, (40, 40)))
