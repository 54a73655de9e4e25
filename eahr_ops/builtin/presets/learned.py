"""The hybrid model with directed Tikhonov weights from a trained detector, and no BM3D.

    ‖A u − f‖² / 2σ²  +  ½ Σ ∇uᵀ Q ∇u

Q is largest on flat ground. Across an edge it falls with E, and along the edge less, the straighter that is.
The detector was trained through these very steps. Another round, or other penalties, need new weights.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eahr_ops import (
    DirectedNorm,
    Edges,
    LeastSquares,
    Observation,
    Preset,
    Problem,
    Restoration,
    Solution,
    Term,
    WeightedNorm,
    filters,
    require_positive,
)
from eahr_ops.arrays import like, namespace, to_host
from eahr_ops.builtin.network_detector import ROUNDS
from eahr_ops.denoise import from_opponent, to_opponent
from eahr_ops.engine import Step

# Weights and penalties are in units of 1 / (σ · the mean gradient). The network was trained under these.
_START, _FALLING, _LAST = 0.12, (0.05, 0.011), 0.18
# Chroma has no network. Its penalty only rises: a schedule that repeats makes the steps diverge.
_CHROMA_PENALTIES, _CHROMA_WEIGHT, _CHROMA_EDGES = np.geomspace(0.02, 0.3, 8), 12.0, 60.0
# The data's penalty: a factor on the usual one while the margins settle, and then a share of their weight.
_LOOSE, _TIGHT = 2.5, 0.4


@dataclass(frozen=True)
class Learned(Preset):
    """Edges from a small trained network: on photographs and print, sharper than the default."""

    edge_detector = "learned"
    photons = "bounded"
    joint = True
    gives_way = True
    memory = 1.5

    weight: float = 3.0  # Q on flat ground
    steps: int = 6  # of each round, where margins or gaps have to settle
    smooth: float = 0.5  # the share of `Observation.smoothness` that is added to Q; 0 in training

    def __post_init__(self) -> None:
        require_positive(self, "weight", "steps")
        require_positive(self, "smooth", zero=True)

    def __call__(self, observation: Observation) -> Restoration:
        if len(observation.axes) > 2:
            raise ValueError('it takes planes; for a volume choose the preset "eahr" or "counts"')
        if observation.axes[0] == 0:
            solution, edges = _in_rounds(observation, self)
            return Restoration.of(solution, edges.map)
        if is_opponent := _has_one_luminance(observation):
            luminance, *chroma = _opponent_planes(observation)
            solution, edges = _in_rounds(luminance, self)
            answers = [(solution, edges)] + [(_chroma(plane, luminance, edges), edges) for plane in chroma]
        else:
            answers = [_in_rounds(_channel(observation, at), self) for at in range(len(observation.image))]
        xp = namespace(answers[0][0].estimate)
        image = xp.stack([solution.estimate for solution, _ in answers])
        image = xp.tensordot(like(from_opponent(np.eye(3)), image), image, axes=1) if is_opponent else image
        return replace(
            Restoration.of(answers[0][0], xp.stack([edges.map for _, edges in answers])), image=image
        )


def _unit(observation: Observation) -> float:
    return observation.strength**0.5 / (observation.sigma * observation.detail)


def _in_rounds(observation: Observation, preset: Learned) -> tuple[Solution, Edges]:
    """Start from the Tikhonov solution. In each round the detector sets Q, and a few steps follow."""
    data, unit = observation.data_term(observation.sigma**-2), _unit(observation)
    pilot, steps = (1, 4) if isinstance(data, LeastSquares) else (2 * preset.steps, preset.steps)
    prior = Term(WeightedNorm(0, _START * unit * observation.inside, 2), observation.gradient)
    sigma, passed = (
        observation.sigma / observation.strength**0.5,
        abs(observation.blur.transfer("f")[::4, ::4]) ** 2,
    )
    damping = _START * unit * sigma**2 * observation.gradient.gram_spectrum()[::4, ::4]
    told = {"held": float(np.mean(passed / (passed + damping))), "sigma": sigma, "detail": observation.detail}
    told["smoothness"] = observation.smoothness
    least = preset.smooth * observation.smoothness / sigma**2
    edges = Edges(observation.inside, np.zeros(observation.gradient.dimsd))  # if it is stopped in the pilot
    rounds = range(pilot, pilot + ROUNDS * steps, steps)

    def detect(step: Step) -> None:
        nonlocal edges
        if step.number in rounds:
            told.setdefault("start", 1 * step.estimate)
            edges = observation.edges(step.estimate, round=rounds.index(step.number), **told)
            prior.function = _norm(observation, edges, preset.weight * unit, least)

    penalties = unit * np.r_[[_START] * pilot, np.geomspace(*_FALLING, ROUNDS * steps), _LAST]
    solution = _solved(observation, data, prior, penalties.tolist(), pilot, detect)
    return solution, edges


def _chroma(observation: Observation, luminance: Observation, edges: Edges) -> Solution:
    """Colour changes where the luminance does, and where the data plainly show that it does."""
    data, unit = observation.data_term(observation.sigma**-2), _unit(luminance)
    slopes = like(filters.gradient_squared(filters.smooth(observation.start, 1.5)), edges.map)
    flatness = edges.map**0.75  # many edges of the luminance are none of the colour
    flatness = flatness / (1 + _CHROMA_EDGES * unit * slopes * flatness)
    norm = _norm(observation, edges._replace(map=flatness), _CHROMA_WEIGHT * unit)
    penalties = (unit * _CHROMA_PENALTIES).tolist()
    return _solved(observation, data, Term(norm, observation.gradient), penalties, 2)


def _norm(observation: Observation, edges: Edges, flat: float, least: float = 0.0) -> DirectedNorm:
    xp, inside = namespace(edges.map), like(observation.inside, edges.map)
    assert edges.normal is not None
    bend = xp.clip(1 - xp.sum(edges.normal**2, axis=0), 0.0, None)
    shares = xp.exp(bend * xp.log(edges.map + 1e-12)), edges.map
    along, across = (flat * inside * share + least * inside for share in shares)
    return DirectedNorm(0, 0, edges.normal, along, tikhonov_across=across)


def _solved(
    observation: Observation,
    data: LeastSquares | Term,
    prior: Term,
    penalties: list[float],
    loose_steps: int,
    after_step: Callable[[Step], None] = lambda step: None,
) -> Solution:
    """One step for each of the prior's penalties. A penalty that changes settles a wide range of weights."""

    def reweight(step: Step) -> None:
        after_step(step)
        prior.penalty = penalties[step.number % len(penalties)]
        if isinstance(data, Term) and step.number == loose_steps:
            data.penalty = _TIGHT * observation.strength / observation.sigma**2

    prior.penalty = penalties[0]
    if isinstance(data, Term) and data.penalty:
        data.penalty *= _LOOSE
    return observation.solve(
        Problem(data, prior),
        initial=observation.on_device(observation.start),
        reweight=reweight,
        stop=lambda step: step.number == len(penalties),
    )


def _has_one_luminance(observation: Observation) -> bool:
    """Whether the colours share their blur, and nearly all of their readings."""
    observed = np.ones((1, 1)) if observation.observed is None else observation.observed
    is_shared = (observation.psf == observation.psf[0]).all() and observed.all(
        0
    ).mean() > 0.9 * observed.mean()
    return len(observation.image) == 3 and observation.noise == "gaussian" and bool(is_shared)


def _channel(observation: Observation, at: int, gain: float = 1.0) -> Observation:
    """The user's callback sees its steps as a gray picture, at this `gain`."""
    names = "image", "raw", "psf", "observed", "saturated", "trust"
    planes: Any = {name: values[at] for name in names if (values := getattr(observation, name)) is not None}

    def in_gray(step: Step) -> object:
        gray = np.broadcast_to(to_host(step.estimate) * gain, observation.grid)
        return observation.callback and observation.callback(replace(step, estimate=gray))

    return replace(observation, axes=(0, 1), callback=observation.callback and in_gray, **planes)


def _opponent_planes(observation: Observation) -> list[Observation]:
    """Luminance first. A pixel counts as clipped only if it is white."""
    flags: Any = {
        name: values.all(0)
        for name in ("observed", "saturated")
        if (values := getattr(observation, name)) is not None
    }
    shared = replace(
        _channel(observation, 0, 3**-0.5), bounds=None, detail=math.sqrt(3) * observation.detail, **flags
    )
    luminance, *chroma = (replace(shared, image=plane, raw=plane) for plane in to_opponent(observation.image))
    return [luminance, *(replace(plane, saturated=None, callback=None) for plane in chroma)]
