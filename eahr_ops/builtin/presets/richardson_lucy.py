"""Richardson-Lucy, as astronomers and microscopists know it."""

import itertools
from dataclasses import dataclass

import numpy as np

from eahr_ops import Observation, Preset, Restoration, require_positive
from eahr_ops.arrays import to_host
from eahr_ops.builtin.presets.counted import masks_on_grid
from eahr_ops.engine import Lucy, Residuals, Step


@dataclass(frozen=True)
class RichardsonLucy(Preset):
    """The plain iteration from a flat start. More iterations are sharper and noisier."""

    photons = "raw"
    memory = 0.4

    iterations: int = 30
    accelerated: bool = False

    def __post_init__(self) -> None:
        require_positive(self, "iterations")

    def __call__(self, observation: Observation) -> Restoration:
        light = observation.light
        assert light is not None
        # Where the sky was taken off, noise is negative. Clipping it would add light, so it gets a pedestal.
        zero = min(light.zero, float(np.min(light.floor)))
        floor = np.asarray(light.floor, np.float32)
        floor = observation.extend(floor) if floor.ndim else floor
        data = observation.start - floor
        observed, saturated = masks_on_grid(observation)
        level = float(np.mean(light.floor)) - zero
        lucy = Lucy(observation.blur, observation.on_device(data), level, observed, saturated=saturated)
        mean = max(float(observation.crop(data).mean()), 1e-3 * observation.sigma)
        flat = np.full(observation.grid, mean, data.dtype)
        history, status = [], "step_limit"
        count = max(round(self.iterations * observation.strength), 1)
        for number, estimate in enumerate(itertools.islice(lucy.steps(flat, self.accelerated), count), 1):
            history.append(Residuals(lucy.change, 0.0, 0.0, lucy.norm, 0.0, 0.0))
            if observation.callback is not None:
                answer = observation.callback(Step(number, to_host(estimate) + floor, history[-1]))
                if answer is True or answer is np.True_:
                    status = "stopped"
                    break
        image = observation.crop(to_host(estimate) + floor)
        return Restoration(image, status, history, parameters={"counted_steps": count})
