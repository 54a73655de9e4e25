import numpy as np
import pytest
import scenes
from scipy import ndimage
from skimage import restoration

import eahr_ops as eo


@pytest.mark.slow
@pytest.mark.parametrize("sharp", [scenes.gray(101, 122), scenes.colour(90, 111)], ids=["gray", "colour"])
def test_with_bm3d_it_beats_the_default(sharp):
    blurred = scenes.blurred(sharp, eo.psf.motion(9, 30))
    default, pnp = (eo.deblur(blurred, eo.psf.motion(9, 30), preset=one) for one in ("eahr", "pnp"))
    assert scenes.psnr(sharp, pnp.image) > scenes.psnr(sharp, default.image) + 0.1
    assert pnp.status == "converged"


def test_the_denoiser_gets_whole_colour_pictures_at_a_falling_level():
    calls = []

    def spy(image, sigma):
        calls.append((image.shape[2:], sigma))
        return restoration.denoise_tv_chambolle(image, sigma, channel_axis=-1)

    eo.deblur(scenes.blurred(scenes.colour()), scenes.PSF, preset="pnp:steps=5", preprocessor=spy)
    shapes, levels = zip(*calls[2:], strict=True)  # two calls make the start
    assert shapes == ((3,),) * 5
    assert (np.diff(levels) < 0).all()


def test_with_the_prox_of_a_quadratic_it_nears_the_wiener_filter():
    """Flips and shifts leave this denoiser as it is, so the fixed point has a closed form."""
    blurred = scenes.blurred(scenes.gray(), mode="wrap")
    bends = sum(4 * np.sin(np.pi * f) ** 2 for f in np.meshgrid(np.fft.rfftfreq(93), np.fft.fftfreq(75)))

    def prox(image, sigma):
        return np.fft.irfft2(np.fft.rfft2(image) / (1 + 300 * sigma**2 * bends), image.shape)

    ours = eo.deblur(blurred, scenes.PSF, preset="pnp:steps=150", preprocessor=prox, sigma=0.01).image
    filters = [
        restoration.wiener(blurred, scenes.PSF, balance, reg=np.sqrt(bends) + 0j, clip=False)
        for balance in np.geomspace(0.003, 0.1, 200)
    ]
    assert min(np.abs(ours - one).max() for one in filters) < 1e-3


def test_a_preset_of_ones_own_reaches_the_denoiser():
    def twice(seen):
        return eo.Restoration(seen.denoise(seen.image, 0.1))

    def smooth(image, sigma):
        return ndimage.uniform_filter(image, 3)

    image = scenes.gray()
    restored = eo.deblur(image, [[1]], preset=twice, preprocessor=smooth, sigma=0.01, defects=False).image
    np.testing.assert_allclose(restored, smooth(smooth(image, 0), 0), atol=1e-5)


def test_it_needs_a_denoiser():
    with pytest.raises(ValueError, match="needs a denoiser"):
        eo.deblur(scenes.gray(), scenes.PSF, preset="pnp", preprocessor="none")


@pytest.mark.parametrize(
    ("zoom", "contrast", "sigma"), [(6, 1, 0.02), (1, 0.15, 0.1)], ids=["smooth", "buried"]
)
def test_it_keeps_up_with_the_default_where_the_detail_is_coarse(zoom, contrast, sigma):
    sharp = 0.3 + contrast * ndimage.zoom(scenes.gray(150 // zoom, 162 // zoom), zoom)
    blurred = scenes.blurred(sharp, sigma=sigma)
    default, pnp = (
        scenes.psnr(sharp, eo.deblur(blurred, scenes.PSF, preset=one).image) for one in ("eahr", "pnp")
    )
    assert pnp > default - 0.3
