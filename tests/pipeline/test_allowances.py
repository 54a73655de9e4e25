"""What the checks let pass, and why."""

from dataclasses import replace

import numpy as np
import scenes
from scipy import ndimage

import eahr_ops as eo
from eahr_ops.calibration.photons.counting import Counting
from eahr_ops.pipeline.tile.verify import roughness

PLAIN = eo.Calibration(sigma=0, noise=eo.Noise(0), boundary="unknown", offset=0, scale=1, extent=(0, 1))


def test_a_narrow_failure_warns_and_keeps_our_bound():
    class Floored(eo.Preset):
        def choose(self, calibration):
            return {"bounds": eo.Decision((-1.0, None), "a guess")}

        def __call__(self, observation):
            return observation.image

    with eo.collected_warnings() as said:
        result = eo.deblur(
            scenes.blurred(scenes.gray(150, 171), eo.psf.disk(3), 0.008), "disk:3", preset=Floored
        )
    assert not result.checks["residual"].held
    assert (result.decisions["bounds"].reason, len(said)) == ("a guess", 1)


def test_faint_grain_on_a_flat_ground_is_no_roughness():
    flat = np.zeros((61, 70), np.float32)
    grain = np.random.default_rng(0).normal(0, 1e-3, flat.shape).astype(np.float32)
    assert roughness(flat, grain, flat == 0, PLAIN).held
    assert not roughness(flat, 100 * grain, flat == 0, PLAIN).held


def test_counted_light_may_grow_as_its_haze_is_taken_back():
    before = ndimage.gaussian_filter(scenes.gray(), 3).astype(np.float32)
    counted = replace(PLAIN, counting=Counting(0.01, 0.01, 0, 0, True, True, True, False))
    assert roughness(before, 20 * before, before >= 0, counted).figure < 1.5
    assert roughness(before, 20 * before, before >= 0, PLAIN).figure > 4
