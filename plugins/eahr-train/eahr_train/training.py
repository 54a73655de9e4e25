"""Gradient descent on a detector's weights, through the steps of the preset `learned`."""

import copy
import math
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from tqdm.auto import trange

import eahr_ops as eo
from eahr_ops.builtin.presets.learned import Learned
from eahr_train import scenes
from eahr_train.detectors import Detector, Network
from eahr_train.shots import SIDE, Shot, shoot
from eahr_train.soap import Soap

# In shots. One is new in every other step, as measuring it costs half as much as solving it.
_BATCH, _POOL = 2, 300
_HELD_BACK, _HELD_BACK_SHOTS = 8, 32  # an eighth of each picture


class Trained(NamedTuple):
    """The best `detector` that was seen, its `gain` in dB on the held-back crops, and the `steps` taken."""

    detector: Detector
    gain: float
    steps: int


def train(
    module: torch.nn.Module,
    pictures: Sequence[np.ndarray],
    steps: int,
    *,
    psf: np.ndarray | None = None,
    sigma: float | None = None,
    general: bool = False,
    rate: float = 0.002,
    device: str = "cpu",
    seed: int = 0,
    progress: bool = False,
) -> Trained:
    """Train `module` as the edge detector of the preset `learned`, and leave it with its best weights.

    An interrupt ends the training early, and the best weights so far are kept.

    Parameters
    ----------
    module
        `Network()`, or any module that `Detector` takes.
    pictures
        Sharp ones, gray or colour, from 0 to 1. The right-hand eighth of each is held back.
    steps
        Each takes eight crops.
    psf, sigma
        The blur and the noise of the pictures that it will meet, if they are known. Otherwise they vary.
    general
        Whether to vary the pictures' scale, angle and tone, and add simulated scenes.
    rate
        The greatest learning rate.
    """
    if steps < 1 or not len(pictures) or min(min(picture.shape[:2]) for picture in pictures) < 32:
        raise ValueError("training needs at least one step, and pictures of at least 32 × 32 pixels")
    with eo.collected_warnings():  # only to have the device checked
        eo.deblur(np.eye(8), np.ones((1, 1)), preset=lambda seen: seen.raw, sigma=0.1, device=device)
    detector, random = Detector(module.to(device)), np.random.default_rng(seed)
    cuts = [picture.shape[1] - picture.shape[1] // _HELD_BACK for picture in pictures]
    seen, unseen = zip(
        *(np.split(picture, [cut], axis=1) for picture, cut in zip(pictures, cuts, strict=True)), strict=True
    )
    held_back = list(islice(_shots(unseen, psf, sigma, general, random), _HELD_BACK_SHOTS))
    shots = _shots(seen, psf, sigma, general, random)
    pool = deque(islice(shots, 2 * _BATCH), _POOL)

    @torch.no_grad()
    def score() -> float:
        return -float(np.mean([float(error_in_db(detector, shot, device)) for shot in held_back]))

    optimiser = (Soap if isinstance(module, Network) else torch.optim.Adam)(module.parameters(), rate)
    first, taken = score(), 0
    best, weights = first, copy.deepcopy(module.state_dict())
    with (
        suppress(KeyboardInterrupt),
        trange(steps, disable=not progress, desc="Training", mininterval=1) as bar,
    ):
        for taken in (step + 1 for step in bar):
            warm_up, cooling = (
                min(taken / (5 + steps / 50), 1),
                math.cos(math.pi / 2 * taken / (steps + 1)) ** 2,
            )
            optimiser.param_groups[0]["lr"] = rate * warm_up * cooling
            pool.extend(islice(shots, taken % 2))
            batch = [pool[at] for at in random.choice(len(pool), _BATCH, replace=False)]
            if _set_gradients(detector, batch, device):
                optimiser.step()
            if taken % min(max(steps // 10, 20), 500) == 0 or taken == steps:
                if (now := score()) > best:
                    best, weights = now, copy.deepcopy(module.state_dict())
                bar.set_postfix_str(f"{now - first:+.2f} dB")
    module.load_state_dict(weights)
    return Trained(detector, best - first, taken)


def _set_gradients(detector: Detector, batch: Sequence[Shot], device: str) -> bool:
    """Of one length for each shot, or a drawing would drown a photograph. False if one is not finite."""
    parameters = [parameter for parameter in detector.module.parameters() if parameter.requires_grad]
    sums = [torch.zeros_like(parameter) for parameter in parameters]
    for shot in batch:
        gradients = torch.autograd.grad(
            error_in_db(detector, shot, device), parameters, materialize_grads=True
        )
        if not (length := torch.nn.utils.get_total_norm(gradients)).isfinite():
            return False
        sums = [total + gradient / (length + 0.1) for total, gradient in zip(sums, gradients, strict=True)]
    for parameter, total in zip(parameters, sums, strict=True):
        parameter.grad = total
    return True


def error_in_db(detector: Detector, shot: Shot, device: str) -> torch.Tensor:
    """Of the preset's answer. On this scale an easy crop counts as much as a hard one."""
    observation = replace(shot.observation, edge_detector=detector, device=device)
    estimate = observation.crop(Learned(smooth=0)(observation).image)
    sharp, visibility = (eo.arrays.like(values, estimate) for values in (shot.sharp, shot.visibility))
    squares = ((visibility * (estimate - sharp)) ** 2).reshape(-1, 2, SIDE // 2, 2, SIDE // 2)
    # Below the floor no error shows.
    return 10 * torch.log10(squares.mean(dim=(0, 2, 4)) + 0.003 * observation.sigma**2).mean()


def _shots(
    pictures: Sequence[np.ndarray],
    psf: np.ndarray | None,
    sigma: float | None,
    general: bool,
    random: Generator,
) -> Iterator[Shot]:
    blanks = 0
    while blanks < 200:
        shot = shoot(partial(scenes.scene, pictures, general, random), psf, sigma, random)
        blanks = blanks + 1 if shot is None else 0
        if shot is not None:
            yield shot
    raise ValueError("the pictures are blank, or their right-hand eighths are; crop them to their detail")
