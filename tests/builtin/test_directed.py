import numpy as np
import pytest
import scenes
from scipy import ndimage

import eahr_ops as eo
from eahr_ops._compute import structure

PSF = eo.psf.gaussian(11, 1.8)
SHARP = scenes.gray(101, 122)
KNOWN = {"sigma": 0.01, "boundary": "periodic"}


def gain(sharp=SHARP, **options):
    blurred = scenes.blurred(sharp, PSF, mode="wrap")
    plain, directed = (
        eo.deblur(blurred, PSF, **KNOWN, **one).image for one in ({}, {"preset": "directed", **options})
    )
    return scenes.psnr(sharp, directed) - scenes.psnr(sharp, plain)


def test_a_better_detector_gives_a_better_picture():
    strength, normal = structure.principal_direction(structure.slopes(SHARP), 0.5)
    true = 1 / (1 + 255**2 * strength)
    detectors = (np.ones_like, "nonlocal", lambda _: true, lambda _: eo.Edges(true, normal))
    none, own, with_map, with_direction = (gain(edge_detector=one) for one in detectors)
    assert own > max(none + 0.05, 0)
    assert with_direction > with_map + 0.5 > 1.5


def test_thinning_sharpens_a_drawing():
    rows, columns = np.mgrid[:101, :122]
    drawing = 0.2 + 0.6 * (np.hypot(rows - 45, columns - 50) < 30) * (rows + 2 * columns < 170)
    assert gain(drawing) > gain(drawing, edge_detector="nonlocal:thin=false") + 0.5


@pytest.mark.parametrize("shape", [(19, 23), (11, 13, 15)])
def test_the_structure_tensor_against_its_eigenvectors(shape):
    image = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), 2)
    slopes = structure.slopes(image)
    tensor = np.array([[ndimage.gaussian_filter(a * b, 1.0, mode="wrap") for a in slopes] for b in slopes])
    values, vectors = np.linalg.eigh(np.moveaxis(tensor, (0, 1), (-2, -1)))
    first, normal = structure.principal_direction(slopes, 1.0)
    stands_out = values[..., -1] > 3 * values[..., -2]
    length = np.sqrt(1 - values[..., :-1].mean(axis=-1) / values[..., -1])
    along = np.abs(np.sum(np.moveaxis(normal, 0, -1) * vectors[..., -1], axis=-1))
    np.testing.assert_allclose(first[stands_out], values[..., -1][stands_out], rtol=0.02)
    np.testing.assert_allclose(along[stands_out], length[stands_out], rtol=0.02)


@pytest.mark.parametrize("rule", ["binary", "continuous", "constant"])
def test_the_older_rules_and_detector_work_in_it(rule):
    assert gain(weight_rule=rule, edge_detector="gradient") > -0.3


def test_a_direction_of_the_wrong_shape_is_named():
    def last(image):
        return eo.Edges(np.ones_like(image), np.ones((*image.shape, 2)))

    with pytest.raises(ValueError, match=r"last.* first axis"):
        gain(edge_detector=last)


def test_a_direction_is_turned_for_unequal_spacing():
    ramp, seen = np.add.outer(np.arange(40.0), np.arange(50.0)) / 90, []

    def spy(observation):
        seen.append(observation.edges(observation.start).normal[:, 20, 25])
        return observation.image

    for detector in ("tensor", "gradient"):
        eo.deblur(ramp, [[1]], preset=spy, edge_detector=detector, spacing=(3, 1), sigma=0.01, defects=False)
    np.testing.assert_allclose(np.abs(seen), [np.array([1, 3]) / 10**0.5] * 2, atol=0.01)
