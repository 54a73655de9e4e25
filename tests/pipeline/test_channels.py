"""Channels are colours only if they show one scene."""

import emitters
import numpy as np
import pytest
import scenes
from scipy import ndimage

import eahr_ops as eo

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PSF = eo.psf.gaussian(9, 1.3)
RNG = np.random.default_rng(0)
STAINS = np.stack(
    [emitters.exposed(emitters.nuclei(RNG, (70, 81)), PSF, top, RNG)[0] for top in (5000, 300, 100, 800)]
)


@pytest.mark.parametrize("count", [3, 4])
def test_unrelated_stains_come_out_as_they_do_alone(count):
    together = eo.deblur(np.moveaxis(STAINS[:count], 0, -1), PSF, boundary="unknown").image
    for channel in range(count):
        np.testing.assert_allclose(
            together[..., channel], eo.deblur(STAINS[channel], PSF, boundary="unknown").image, rtol=1e-5
        )


def test_a_picture_beside_colours_is_named_before_it_is_copied():
    colour = scenes.blurred(scenes.colour(70, 81), PSF)
    with pytest.warns(UserWarning, match="alpha=False"):
        result = eo.deblur(np.dstack([colour, STAINS[1]]), PSF)
    assert result.settings["sigma_chroma"] is not None
    np.testing.assert_array_equal(result.image[..., 3], STAINS[1])


def test_a_list_of_two_psfs_is_one_for_each_channel():
    psfs = [PSF, scenes.PSF]
    image = np.stack([ndimage.convolve(scenes.gray(), psf) for psf in psfs])
    result = eo.deblur(image, psfs, preset="tv", sigma=0.003)
    assert len(result.psf) == 2
    for plane in result.image:
        assert scenes.psnr(scenes.gray(), plane) > 31
