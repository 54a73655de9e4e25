"""Which points make a PSF, and when they make none."""

import numpy as np
import pytest

import eahr_ops as eo

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PLACES = np.mgrid[15:190:28, 15:190:28].reshape(2, -1).T + np.random.default_rng(0).uniform(-3, 3, (49, 2))
HEIGHTS = np.random.default_rng(1).permutation(np.geomspace(150, 2e4, 49))


def light(widths=1.5, turned=False):
    total = np.zeros((201, 205))
    for number, (place, height, width) in enumerate(zip(PLACES, HEIGHTS, np.resize(widths, 49), strict=True)):
        offsets = (np.indices(total.shape).T - place) / (width * np.roll([1, 1 + turned], number))
        total += height * np.exp(-0.5 * np.sum(offsets**2, axis=-1)).T
    return total


def counted(values):
    return np.random.default_rng(2).poisson(values + 100).astype(float)


def width_of(psf):
    return (4 * np.pi * np.sum(psf**2)) ** -0.5


def test_galaxies_are_passed_over_though_they_are_more():
    assert width_of(eo.psf.from_points(counted(light([1.5, 2.2, 2.6])))) == pytest.approx(1.5, rel=0.03)


def test_softly_saturated_stars_are_passed_over_and_named():
    frame = 1500 * np.tanh(counted(light()) / 1500)
    with pytest.warns(UserWarning, match="stretched or saturates"):
        assert width_of(eo.psf.from_points(frame)) == pytest.approx(1.5, rel=0.08)


@pytest.mark.parametrize(
    ("values", "word"), [(light(np.linspace(1.1, 4.5, 49)), "size"), (light(turned=True), "shape")]
)
def test_spots_that_do_not_agree_are_refused(values, word):
    with pytest.raises(ValueError, match=f"do not agree in {word}"):
        eo.psf.from_points(counted(values))


def test_the_result_says_how_well_they_agree():
    alike, unlike = (
        eo.deblur(counted(values), "stars", preset="counts")
        for values in (light(), 0.87 * light() + 0.13 * light(turned=True))
    )
    assert alike.settings["psf_scatter"] < 0.02 < unlike.settings["psf_scatter"] < 0.15
    assert "agree to" in alike.summary
    assert "agree to" in alike.decisions["psf"].reason


def test_warm_pixels_and_faint_specks_beside_one_bead_are_no_beads():
    z, y, x = np.ogrid[-15:16, -30:31, -30:31]
    stack = 2e4 * np.exp(-0.5 * (z**2 / 6 + (y**2 + x**2) / 2.5))
    for at in (-20, -10, 10, 20):
        stack += 70 * np.exp(-0.5 * (z**2 + (y - at) ** 2 + (x - 18) ** 2) / 0.8)
        stack[10:14, 30 + at, 8] += 2000
    with pytest.warns(UserWarning, match="1 lone point"):
        psf = eo.psf.from_points(counted(stack))
    assert psf.max() == pytest.approx((2 * np.pi) ** -1.5 / (6**0.5 * 2.5), rel=0.05)


def test_a_blank_plane_neither_hides_the_stars_nor_leaves_the_units():
    cube = np.stack([counted(light())[:90, :90]] * 3) * 1e-19
    cube[1] = np.nan
    result = eo.deblur(cube, "stars", channel_axis=None, preset="counts:max_steps=1")
    assert width_of(result.psf) == pytest.approx(1.5, rel=0.05)
    assert np.abs(result.image[1]).max() < 1e-17
