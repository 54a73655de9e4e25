"""The highest quality that we reach: two priors from the EAHR result, blended by how flat the picture is."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from eahr_ops._compute import filters
from eahr_ops._types import Array
from eahr_ops.builtin.rules import eahr_fidelity, power_law, tv_fidelity
from eahr_ops.denoise import Groups, from_opponent, to_opponent
from eahr_ops.engine import Problem, Solution, Step, Term
from eahr_ops.hooks.observation import Observation, Preset, Restoration
from eahr_ops.hooks.options import require_positive
from eahr_ops.proximal import Denoiser, WeightedNorm

P=dict({'l0': 1.8, 'l1': 0.39, 'c': 0.381, 'c1': 1.37, 'pe': 0.45, 'pd': 0.22, 'pw': 0.1, 'ce': 0.08, 'cw': -0.069, 'pm': 0.13, 'lum': 0.872, 'chr': 1.25, 'win': 32, 'relax': 1.8, 'gam': 1.0})

class GroupShrinker:
    """A denoiser that learns each group's basis from its own last answer. Blocks are matched once."""

    def __init__(self, pilot: Array, is_colour: bool) -> None:
        self._is_colour = is_colour
        self._pilot = self._planes(pilot)
        self._groups = [Groups(plane, size=32, step=4, reach=20) for plane in self._pilot[0]]

    def _planes(self, image: Array) -> Array:
        """(channels, depth, rows, columns)"""
        channels = to_opponent(image) if self._is_colour else image[None]
        return channels.reshape(len(channels), -1, *image.shape[-2:])

    def __call__(self, image: Array, level: float) -> Array:
        noisy = self._planes(image)
        # A little of the input lets detail back in that an earlier step removed.
        self._pilot = (1-P['pm']) * self._pilot + P['pm'] * noisy
        for at in np.ndindex(noisy.shape[:2]):
            gain = 1 if len(noisy)!=3 else P['chr'] if at[0] else P['lum']
            self._pilot[at] = self._groups[at[1]].low_rank(noisy[at], self._pilot[at], (gain*level)**2)
        return from_opponent(self._pilot).reshape(image.shape)


@dataclass(frozen=True)
class Best(Preset):
    """The highest quality: low-rank patch groups, and sharp flat regions where the picture has them."""

    preprocessor: ClassVar[str] = "bm3d"
    joint: ClassVar[bool] = True
    memory: ClassVar[float] = 1.5

    steps: int = 10
    level: float = 1.0
    flat_share: float | None = None

    def __post_init__(self) -> None:
        require_positive(self, "steps", "level")
        if not 0 <= (self.flat_share or 0) <= 1:
            raise ValueError(f"flat_share must lie from 0 to 1; got {self.flat_share!r}")

    def __call__(self, seen: Observation) -> Restoration:
        norm = WeightedNorm(0.9, 0.1, components=len(seen.axes))
        pilot = seen.solve(Problem(seen.data_term(eahr_fidelity(seen)), Term(norm, seen.gradient, seen.penalty)))
        if pilot.status == "stopped":
            return Restoration.of(pilot)
        textured = self._textured(seen, pilot.estimate)
        if textured.status == "stopped" or self.flat_share == 0:
            return Restoration(textured.estimate, textured.status, pilot.history + textured.history)
        flat = _piecewise_flat(seen, pilot.estimate)
        share = self.flat_share or _flat_share(seen, flat.estimate)
        image = textured.estimate + share * (flat.estimate - textured.estimate)
        status = "stopped" if flat.status == "stopped" else pilot.status
        return Restoration(image, status, pilot.history + textured.history + flat.history)

    def _textured(self, seen: Observation, pilot: Array) -> Solution:
        """Plug-and-play steps on the raw data, with a falling level."""
        fidelity = eahr_fidelity(seen)  # any weight would do; at this one the bounds' penalty is right
        levels = np.geomspace(P['l0'], P['l1'], self.steps + 1) * self.level * power_law(seen, 11/255, -P['pe'], P['pd'], P['pw'])
        weights = np.geomspace(1, P['c1'], self.steps + 1) * power_law(seen, P['c'], P['ce'], P['ce'], P['cw']) * fidelity * seen.sigma**2
        denoiser = Denoiser(GroupShrinker(pilot, seen.axes[0] == 1), seen.grid, weights[0])
        prior = Term(denoiser, penalty=weights[0] / levels[0] ** 2)

        def cool(step: Step) -> None:
            denoiser.weight = weights[step.number]
            prior.penalty = weights[step.number] / levels[step.number] ** 2

        data = seen.data_term(fidelity, raw=True)
        if isinstance(data, Term):  # the pilot has settled the unobserved pixels, so the data can pull at once
            data.penalty = fidelity * seen.strength
        problem = Problem(data, prior)
        return seen.solve(problem, initial=pilot, relaxation=P['relax'], reweight=cool, stop=lambda step: step.number == self.steps, max_steps=self.steps)


def _slope(seen: Observation, image: Array) -> Array:
    """|∇u|, as the root mean square over the channels."""
    slopes = seen.gradient.matvec(image.ravel()).reshape(-1, *seen.grid[seen.axes[0] :])
    return np.sqrt(np.mean(slopes**2, axis=0) * len(seen.axes))


def _piecewise_flat(seen: Observation, pilot: Array) -> Solution:
    """Re-weighted TV, which tends to a logarithmic cost: few edges, each at its full height."""
    channels = pilot.size // _slope(seen, pilot).size
    norm = WeightedNorm(components=channels * len(seen.axes))

    def reweight(image: Array) -> None:
        norm.set_weights(channels**0.5 / (1 + _slope(seen, image) / (12 * seen.detail)))

    reweight(pilot)
    return seen.solve(
        Problem(seen.data_term(0.2 * tv_fidelity(seen), raw=True), Term(norm, seen.gradient, seen.penalty)),
        initial=pilot,
        reweight=lambda step: step.number % 5 or reweight(step.estimate),
        stop=lambda step: step.number == 50,
    )


def _flat_share(seen: Observation, flat: Array) -> Array:
    """In a piecewise-flat picture nearly all the slope lies in steep edges; in a photograph under 87% does.

    The measure is local, so that tiles agree.
    """
    slope = seen.crop(np.broadcast_to(_slope(seen, flat), seen.grid))[(0,) * seen.axes[0]]
    steep, total = (filters.smooth(one, P['win'], "symmetric") for one in (slope * (slope > 8 * seen.detail), slope))
    share = np.interp(steep / np.maximum(total, 1e-20), (0.86, 0.95), (0.07, 0.85)).astype(flat.dtype)
    return filters.wrap_smoothly(share, seen.grid[seen.axes[0] :])
