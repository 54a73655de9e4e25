import numpy as np
import pytest
import torch
from eahr_train import Network, train, training
from eahr_train.command import app
from scipy import ndimage
from typer.testing import CliRunner

import eahr_ops as eo

PSF = eo.psf.disk(2.5)


def stripes(seed):
    widths = np.random.default_rng(seed).integers(2, 6, 80)
    return np.tile(np.repeat(np.arange(80) % 2 * 0.6 + 0.2, widths)[:150], (90, 1))


def score(detector):
    frame = ndimage.convolve(sharp := stripes(9), PSF) + np.random.default_rng(0).normal(0, 0.02, sharp.shape)
    with eo.collected_warnings():
        restored = eo.deblur(frame, PSF, preset="learned", edge_detector=detector).image
    return eo.metrics.psnr(sharp, restored, data_range=1)


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed in range(3):
        eo.write(f"{seed}.png", np.uint8(255 * stripes(seed)))
    return lambda words: CliRunner().invoke(app, f"0.png 1.png 2.png {words}")


def test_training_pays_on_a_picture_that_it_has_not_seen(command):
    assert "held back" in command("--steps 60 --psf disk:2.5 --sigma 5 -o mine.npz").stdout
    assert score("learned:weights=mine.npz") > score("learned") + 1


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("-o 0.png", "exists"),
        ("-o no/a.npz", "folder"),
        ("-o a.npz --psf auto", "--save-psf"),
        ("9.png -o a", "9.png"),
    ],
)
def test_a_mistake_is_named_before_the_training(command, words, cause):
    result = command(words)
    assert result.exit_code == 1 and cause in result.stderr


def test_pytorchs_network_is_the_one_that_numpy_runs():
    assert score(training.Detector(Network())) == pytest.approx(score("learned"), abs=0.01)


class Threshold(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.level = torch.nn.Parameter(torch.tensor(1.0))  # about -2 is best

    def forward(self, image):
        return 1 / (1 + self.level.exp() * (100 * (image.roll(-1, 1) - image)) ** 2)


def test_any_module_is_trained_the_same_way_twice_and_keeps_its_best_at_an_interrupt(monkeypatch):
    def trained(steps):
        return train(Threshold(), [stripes(0)], steps, psf=PSF, sigma=0.02, rate=0.2)

    first, second = trained(20), trained(20)
    assert first.gain == second.gain > 0
    step, calls = torch.optim.Adam.step, []

    def interrupted(optimiser):
        calls.append(step(optimiser))
        if len(calls) == 25:
            raise KeyboardInterrupt

    monkeypatch.setattr(torch.optim.Adam, "step", interrupted)
    result = trained(100)
    assert result.steps == 25 and result.gain > 0
