"""PSFs of telescopes and microscopes, and from their pictures."""

import logging

import numpy as np
import pytest
from astropy.convolution import AiryDisk2DKernel, Moffat2DKernel
from scipy import ndimage

import eahr_ops as eo
from eahr_ops.psf import kernels

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
WATER = {"na": 1.1, "wavelength": 0.6, "index": 1.33}


def middle(psf, half):
    part = psf[tuple(slice(n // 2 - half, n // 2 + half + 1) for n in psf.shape)]
    return part / part.sum()


def test_moffat_and_airy_are_astropys():
    moffat = Moffat2DKernel(2 / np.sqrt(2 ** (1 / 2.5) - 1), 2.5, x_size=41, mode="oversample").array
    np.testing.assert_allclose(middle(eo.psf.moffat(4, 2.5), 8), middle(moffat, 8), atol=1e-4)
    airy = AiryDisk2DKernel(3.5, x_size=41, mode="oversample").array
    np.testing.assert_allclose(middle(eo.psf.airy(3.5), 8), middle(airy, 8), atol=3e-4)


@pytest.mark.parametrize(
    ("na", "index", "sample_index", "depth"),
    [(1.4, 1.515, 1.515, 0), (1.4, 1.515, 1.33, 5), (1.2, 1.33, 1.45, 20), (1.3, 1.515, 1.47, 40)],
)
def test_widefield_is_that_of_psfmodels(na, index, sample_index, depth):
    psfmodels = pytest.importorskip("psfmodels")
    optics = {"NA": na, "wvl": 0.52, "ni": index, "ni0": index, "ns": sample_index, "pz": depth, "dxy": 0.06}
    heights = depth + np.linspace(-3, 3, 601)
    focus = heights[psfmodels.make_psf(heights, 3, **optics)[:, 1, 1].argmax()]
    # An aberrated focus is a flat maximum, which the two models place up to 0.04 µm apart.
    planes = focus + 0.2 * np.arange(-10, 11)
    expected = [psfmodels.make_psf(planes + shift, 31, **optics) for shift in np.linspace(-0.04, 0.04, 9)]
    grid = {"voxel": (0.2, 0.06, 0.06), "shape": (21, 31, 31)}
    psf = eo.psf.widefield(
        na=na, wavelength=0.52, index=index, sample_index=sample_index, depth=depth, **grid
    )
    assert min(np.abs(psf / psf.max() - other / other.max()).max() for other in expected) < 0.02


def test_two_photon_excitation_squares_the_lasers_spot():
    psfmodels = pytest.importorskip("psfmodels")
    optics = {"NA": 1.1, "wvl": 0.92, "ni": 1.33, "ni0": 1.33, "ns": 1.33}
    expected = psfmodels.make_psf(9, 25, dxy=0.04, dz=0.3, **optics) ** 2
    psf = eo.psf.confocal(**WATER, excitation=0.92, voxel=(0.3, 0.04, 0.04), shape=(9, 25, 25))
    np.testing.assert_allclose(psf / psf.max(), expected / expected.max(), atol=0.01)


@pytest.mark.parametrize(("planes", "depth"), [(8, 21), (40, 41), (300, 65)])
def test_widefield_is_as_deep_as_the_stack(planes, depth):
    assert len(eo.psf.widefield(**WATER, voxel=(0.55, 0.2, 0.2), stack_planes=planes)) == depth


def test_a_named_widefield_psf_learns_the_stacks_depth(eahr):
    stack, name = (
        np.random.default_rng(0).poisson(50, (31, 20, 22)),
        "widefield:na=1.1,wavelength=0.6,index=1.33",
    )
    np.save("stack.npy", stack)
    assert eahr("psf", f"{name},dz=0.55,dx=0.2", "--image", "stack.npy").stdout.startswith("31 x")
    assert len(eo.deblur(stack, f"{name},dz=0.55,dx=0.2", preset="richardson-lucy:iterations=1").psf) == 31


@pytest.mark.parametrize(("pinhole", "power"), [(0.01, 2), (20, 1)])
def test_a_confocal_lies_between_the_wide_field_and_its_square(pinhole, power):
    grid = {"voxel": (0.1, 0.02, 0.02), "shape": (9, 25, 25)}
    psf, expected = (
        eo.psf.confocal(**WATER, **grid, excitation=0.6, pinhole=pinhole),
        eo.psf.widefield(**WATER, **grid) ** power,
    )
    np.testing.assert_allclose(psf / psf.max(), expected / expected.max(), atol=0.01)


@pytest.mark.parametrize(
    ("change", "word"),
    [
        ({"na": 1.4}, "index"),
        ({"wavelength": 520}, "micrometres"),
        ({"voxel": (200, 100, 100)}, "voxel"),
        ({"depth": -1}, "depth"),
        ({"depth": 5000}, "depth"),
        ({"sample_index": 0}, "sample_index"),
    ],
)
def test_slips_in_the_optics_are_named(change, word):
    with pytest.raises(ValueError, match=word):
        eo.psf.widefield(**{**WATER, "voxel": (0.2, 0.1, 0.1), **change})


def points(shape, stds, places, heights, ceiling=None):
    offsets = np.moveaxis(np.indices(shape), 0, -1)
    spots = (
        top * np.exp(-0.5 * np.sum(((offsets - at) / stds) ** 2, -1))
        for at, top in zip(places, heights, strict=True)
    )
    return np.random.default_rng(0).poisson(100 + sum(spots)).clip(0, ceiling).astype(float)


@pytest.mark.parametrize(("shape", "stds"), [((150, 170), (1.2, 1.7)), ((30, 100, 110), (2, 1.1, 1.3))])
def test_from_points_passes_over_the_spoilt_ones_and_counts_the_rest(shape, stds, caplog):
    rng = np.random.default_rng(1)
    places = rng.uniform(0, shape, (36, len(shape)))
    places[-3:] = places[:3] + 1.5  # clumps
    image = points(shape, stds, places, np.geomspace(300, 9000, 36), ceiling=6000)
    image[tuple(rng.integers(0, shape, (10, len(shape))).T)] += 3000  # hot pixels
    with caplog.at_level(logging.INFO, "eahr_ops"):
        psf = eo.psf.from_points(image)
    assert 10 <= caplog.records[-1].args[0] <= 30
    assert np.abs(np.subtract(*kernels.stacked([psf, eo.psf.gaussian(17, stds)]))).sum() < 0.08


def test_from_points_refuses_a_picture_without_any():
    with pytest.raises(ValueError, match="no lone"):
        eo.psf.from_points(np.random.default_rng(0).poisson(100, (60, 70)))


@pytest.mark.parametrize("word", ["auto", "stars"])
def test_a_star_field_gives_its_own_psf(word):
    places = np.random.default_rng(2).uniform(0, 130, (25, 2))
    result = eo.deblur(points((130, 131), 1.5, places, np.geomspace(200, 5000, 25)), word)
    assert result.settings["psf_points"] > 8
    assert 1 / np.sum(result.psf**2) == pytest.approx(4 * np.pi * 1.5**2, rel=0.05)


@pytest.mark.parametrize(
    ("places", "heights"),
    [([(20, 20), (25, 27)], [3000, 2500]), ([(20, 20), (22, 22)], [2000, 2000]), ([(20, 20)], [12000])],
)
def test_from_measurement_takes_a_sound_bead_before_a_brighter_one(places, heights):
    psf = eo.psf.from_measurement(points((70, 64), 1.5, [*places, (52, 45)], [*heights, 1500], ceiling=4095))
    assert 1 / np.sum(psf**2) == pytest.approx(4 * np.pi * 1.5**2, rel=0.08)


@pytest.mark.parametrize(
    ("places", "heights", "word"),
    [([(20, 20)], [12000], "saturated"), ([(20, 20), (25, 27)], [3000, 2500], "more than one")],
)
def test_the_only_bead_is_named_if_it_is_spoilt(places, heights, word):
    with pytest.warns(UserWarning, match=word):
        eo.psf.from_measurement(points((50, 54), 1.5, places, heights, ceiling=4095))


def test_a_psf_deeper_than_the_stack_is_cut_about_its_centre():
    psf = eo.psf.gaussian((21, 7, 7), (1.2, 1, 1))
    stack = ndimage.convolve(np.random.default_rng(0).random((8, 24, 26)), psf)
    used = eo.deblur(stack, psf, preset="harmonic").psf
    np.testing.assert_allclose(used, psf[6:14] / psf[6:14].sum())


def test_a_core_that_is_off_centre_is_named():
    with pytest.warns(UserWarning, match="off centre"):
        kernels.prepared(np.roll(eo.psf.gaussian(41, 1.2), 4, axis=1), (64, 64))
