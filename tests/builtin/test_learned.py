import numpy as np
import pytest
import scenes
from scenes import PSF
from scipy import ndimage, signal

import eahr_ops as eo
from eahr_ops.builtin import network_detector

SHARP = scenes.gray(131, 150)
FRAME = scenes.blurred(scenes.gray(140, 160))[:131, :150]


def gain(frame, sharp, **options):
    learned, default = (eo.deblur(frame, PSF, preset=name, **options) for name in ("learned", "eahr"))
    return scenes.psnr(sharp, learned.image) - scenes.psnr(sharp, default.image)


def test_it_beats_the_default_in_gray_in_colour_and_under_a_mask():
    assert gain(FRAME, SHARP) > 0.3
    assert gain(scenes.blurred(scenes.colour(101, 120)), scenes.colour(101, 120)) > 0
    assert gain(FRAME, SHARP, mask=np.random.default_rng(0).random(SHARP.shape) < 0.1) > 0


def test_an_edge_of_colour_alone_is_not_smoothed_away():
    """The network looks at the luminance, which does not show it. A small loss remains."""
    rows, columns = np.indices((97, 113))
    is_red = (np.hypot(rows - 40, columns - 50) < 25) ^ (rows + columns > 150)
    sharp = 0.2 + 0.6 * scenes.gray(97, 113)[..., None] + 0.3 * (is_red[..., None] - 0.5) * [1, 0, -1]
    disk = eo.psf.disk(4)
    frame = signal.fftconvolve(sharp, disk[..., None], "valid", axes=(0, 1))
    frame += np.random.default_rng(0).normal(0, 4 / 255, frame.shape)
    learned, default = (eo.deblur(frame, disk, preset=name).image for name in ("learned", "eahr"))
    assert scenes.psnr(sharp[4:-4, 4:-4], learned) > scenes.psnr(sharp[4:-4, 4:-4], default) - 0.65


def test_every_round_of_the_shipped_weights_tells_edges_from_flat_ground():
    """Training can leave a round saturated, and the later ones then hide it."""
    steep = ndimage.gaussian_gradient_magnitude(SHARP, 1) > 0.03
    estimate = eo.deblur(FRAME, PSF, preset="harmonic").image
    for round in range(network_detector.ROUNDS):
        depth = -np.log(network_detector.NetworkDetector()(estimate, round=round).map)
        assert depth[steep].mean() > depth[~steep].mean() + 0.5
        assert np.mean((depth < 0.01) | (depth > 20)) < 0.2


def test_a_faint_smooth_subject_gets_more_smoothing_and_a_photograph_does_not():
    sharp = 0.4 + 0.2 * ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(150, 170)), 4)
    for scene, (least, most) in ((sharp, (0.5, np.inf)), (SHARP, (-0.05, 0.05))):
        usual, without = (
            eo.deblur(scenes.blurred(scene), PSF, preset=name).image
            for name in ("learned", "learned:smooth=0")
        )
        assert least < scenes.psnr(scene, usual) - scenes.psnr(scene, without) < most


def test_tiles_leave_no_seam():
    frame = scenes.blurred(scenes.gray(300, 90))
    whole, tiled = (eo.deblur(frame, PSF, preset="learned", max_memory=limit) for limit in (None, "4MB"))
    assert tiled.settings["tiles"] > 1 and scenes.psnr(whole.image, tiled.image) > 45


def test_a_strangers_detector_is_told_as_much():
    ours, rounds = network_detector.NetworkDetector(), []

    def theirs(image, *, start, round, held, sigma, detail, smoothness):
        rounds.append(round)
        return ours(
            image, start=start, round=round, held=held, sigma=sigma, detail=detail, smoothness=smoothness
        )

    first, second = (
        eo.deblur(FRAME, PSF, preset="learned", edge_detector=one) for one in ("learned", theirs)
    )
    np.testing.assert_array_equal(first.image, second.image)
    assert rounds == [0, 1, 2]


def test_the_detector_keeps_the_contract():
    eo.testing.check_edge_detector(network_detector.NetworkDetector())


def test_a_callback_sees_colour_and_can_stop():
    frame, seen = scenes.blurred(scenes.colour()), []

    def watch(progress):
        seen.append(progress.estimate)
        return progress.step == 3

    assert eo.deblur(frame, PSF, preset="learned", callback=watch).status == "stopped"
    assert len(seen) == 3 and seen[-1].mean() == pytest.approx(frame.mean(), abs=0.03)


def test_the_compiled_network_is_plain_convolutions():
    random, dilations = np.random.default_rng(0), (1, 3)
    features = values = random.normal(size=(13, 18, 16)).astype("f4")
    layers = [random.normal(0, 0.1, shape).astype("f4") for shape in ((145, 32), (289, 32), (33, 12))]
    for layer, gap in zip(layers, dilations, strict=False):
        taps = np.zeros((2 * gap + 1, 2 * gap + 1, values.shape[-1], 32))
        taps[::gap, ::gap] = layer[:-1].reshape(3, 3, -1, 32)
        planes = [
            sum(
                ndimage.correlate(values[..., at], taps[..., at, to], mode="wrap")
                for at in range(values.shape[-1])
            )
            for to in range(32)
        ]
        values = np.maximum(np.dstack(planes) + layer[-1], 0)
    wanted = values @ layers[-1][:-1] + layers[-1][-1]
    np.testing.assert_allclose(eo.filters.network(features, layers, dilations), wanted, atol=1e-4)


def test_a_volume_is_refused_with_a_preset_that_takes_it():
    with pytest.raises(ValueError, match='"eahr"'):
        eo.deblur(np.stack([FRAME[:30, :30]] * 9), eo.psf.gaussian(3, (1, 1, 1)), preset="learned")


def test_the_weights_are_small_and_bad_ones_are_named(tmp_path):
    assert network_detector.SHIPPED.stat().st_size < 500_000
    with np.load(network_detector.SHIPPED) as file:
        parts = dict(file)
    (tmp_path / "cut.npz").write_bytes(network_detector.SHIPPED.read_bytes()[:9000])
    np.savez(tmp_path / "later.npz", **parts | {"version": 3})
    np.savez(tmp_path / "other.npz", **parts | {"layer1": np.ones(3)})
    np.savez(tmp_path / "pickled.npz", **parts | {"layer1": np.array([print])})
    for name, cause in {"cut": "zip", "later": "version 3", "other": "damaged", "pickled": "pickle"}.items():
        with pytest.raises(ValueError, match=f"{name}.npz holds no weights.*{cause}"):
            eo.deblur(FRAME, PSF, preset="learned", edge_detector=f"learned:weights={tmp_path / name}.npz")


@pytest.mark.parametrize("preset", ["learned", "best"])
@pytest.mark.parametrize("shape", [(1, 90), (5, 7), (2, 40), (33, 17)])
def test_any_small_picture(preset, shape):
    with eo.collected_warnings():
        result = eo.deblur(FRAME[: shape[0], : shape[1]], np.ones((1, 3)), preset=preset)
    assert np.abs(result.image - FRAME[: shape[0], : shape[1]]).mean() < 0.05
