"""What real stacks, series and skies ask of the preset for counted light."""

import emitters
import numpy as np
import pytest
import scenes
from scipy import ndimage, signal

import eahr_ops as eo

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_a_thick_body_under_haze_does_not_turn_to_snow():
    random = np.random.default_rng(4)
    psf = eo.psf.widefield(na=1.3, wavelength=0.5, index=1.515, voxel=(0.3, 0.12, 0.12), shape=(15, 35, 35))
    planes, rows, columns = np.ogrid[-1:1:22j, -1:1:56j, -1:1:61j]
    body = ndimage.gaussian_filter(1.0 * (2 * planes**2 + rows**2 + columns**2 < 0.6), 1)
    light = signal.fftconvolve(body, psf, "same").clip(0)
    restored = eo.deblur(random.poisson(2500 * light + 200), psf, preset="counts").image
    core = restored[11, 18:38, 20:40]
    assert core.std() < 0.06 * core.mean()
    assert np.corrcoef(restored.ravel(), body.ravel())[0, 1] > 0.97


def test_the_pilot_outlasts_a_slow_start_on_faint_spots():
    random = np.random.default_rng(2)
    psf = eo.psf.widefield(na=1.2, wavelength=0.52, index=1.33, voxel=(0.25, 0.1, 0.1), shape=(15, 19, 19))
    frame, truth, _ = emitters.exposed(emitters.spots(random, emitters.SIDES[3]), psf, 30, random)
    result = eo.deblur(frame, psf, preset="counts", resolution=0)
    assert result.settings["pilot_steps"] > 10
    assert emitters.psnr(result.image, truth) > emitters.psnr(frame, truth) + 2


def test_a_series_gets_one_preset():
    random, psf = np.random.default_rng(0), eo.psf.gaussian(9, 1.2)
    spots = emitters.exposed(emitters.stars(random, (80, 91)), psf, 3000, random)[0]
    smooth = random.poisson(20 + 200 * ndimage.convolve(scenes.gray(80, 91), psf))
    assert eo.deblur(smooth, psf).settings["preset"] == "eahr"
    assert eo.deblur(np.stack([smooth, spots]), psf).settings["frames_as_counts"] == 2


def test_faint_stars_on_a_vignetted_sky_keep_their_light():
    places, psf = np.mgrid[20:170:24, 20:190:24].reshape(2, -1).T, eo.psf.moffat(3)
    stars, (rows, columns) = np.zeros((181, 200)), np.ogrid[-1:1:181j, -1:1:200j]
    stars[tuple(places.T)] = fluxes = np.geomspace(3000, 3e4, len(places))
    sky = 2000 * (1 - 0.25 * (rows**2 + columns**2))
    result = eo.deblur(np.random.default_rng(0).poisson(ndimage.convolve(stars, psf) + sky), psf)
    kept = scenes.aperture_fluxes(result.image - sky, places[:15], 4) / fluxes[:15]
    assert (result.settings["preset"], np.median(kept)) == ("counts", pytest.approx(1, abs=0.15))


def test_a_low_strength_leaves_no_dark_ring_round_a_star():
    random, psf = np.random.default_rng(1), eo.psf.moffat(3)
    frame = emitters.exposed(emitters.stars(random, (100, 111), 12), psf, 2e4, random, sky=400)[0]
    assert eo.deblur(frame, psf, strength=0.2).image[8:-8, 8:-8].min() > 400 - 20  # the sky's noise is 20


def test_ring_shaped_stars_give_their_psf():
    random, ring = np.random.default_rng(2), eo.psf.disk(7)
    ring[np.hypot(*np.indices(ring.shape) - len(ring) // 2) < 3.5] = 0
    ring /= ring.sum()
    stars = np.zeros((300, 320))
    stars[40:280:55, 40:290:60] = random.uniform(5e4, 2e5, (5, 5))
    found = eo.deblur(random.poisson(ndimage.convolve(stars, ring) + 100), "stars", preset="harmonic").psf
    assert found[len(found) // 2, len(found) // 2] < 0.3 * found.max()


@pytest.mark.parametrize(("air", "has_floor"), [(-1000, True), (0, False)])
def test_nothing_in_ct_falls_far_below_air(air, has_floor):
    psf, radius = eo.psf.gaussian(9, 1.2), np.hypot(*np.ogrid[-60:61, -70:70])
    head = air + np.select([radius < 48, radius < 55, radius < 66], [1040, 2500, 1000], 0.0)
    result = eo.deblur(scenes.blurred(head, psf, 8), eo.psf.gaussian(9, 1.4))
    assert (result.image.min() > air - 60) == has_floor
