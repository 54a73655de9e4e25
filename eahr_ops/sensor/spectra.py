"""Telling scene, noise and a PSF's error apart, by Whittle's likelihood of the picture's power.

    whole picture = scene · (|H|² + misfit · envelope) + noise + rough
    flat blocks   = a share of a blurred scene + noise

`rough` is error that flat ground lacks, such as JPEG's. `misfit` fills in the zeros of the given PSF.
Each part is the exponential of a few smooth terms, with a Gaussian prior on them.
"""

from dataclasses import dataclass

import numpy as np

from eahr_ops._types import Array
from eahr_ops.sensor.blocks import FlatBlocks
from eahr_ops.sensor.periodogram import Cells

K = dict(
    cell=0.12,
    flat=0.1,
    flat_scene=0.5,
    bend=0.5,
    low=0.25,
    tilt=1.5,
    evid_n=25.0,
    evid_m=8.0,
    evid_r=10.0,
    rslope=0.7,
    sb=0.5,
    dof=4,
    ftilt=0.4,
    env=1.0,
    mpow=2.0,
    floor=1e-4,
)
_NOISE_KNOTS = np.array([0, 0.07, 0.14, 0.21, 0.28, 0.36, 0.5, 0.71])  # cycles per pixel
_SCENE_KNOTS = np.linspace(np.log(0.01), np.log(0.75), 7)
_SIZES = {"scene": len(_SCENE_KNOTS) + 9, "noise": len(_NOISE_KNOTS) + 2, "flat": 2, "misfit": 1, "rough": 2}
_ENDS = np.cumsum(list(_SIZES.values()))
_AT = {name: slice(end - size, end) for (name, size), end in zip(_SIZES.items(), _ENDS, strict=True)}


def _hats(at: Array, knots: Array) -> Array:
    return np.stack([np.interp(at, knots, row) for row in np.eye(len(knots))], axis=-1)


def _noise_terms(radius: Array, angle: Array) -> Array:
    turning = [4 * radius**2 * np.cos(order * angle) for order in (2, 4)]
    return np.column_stack([_hats(radius, _NOISE_KNOTS), *turning])


def scene_terms(radius: Array, angle: Array) -> Array:
    waves = [wave(order * angle) for order in (2, 4, 6) for wave in (np.cos, np.sin)] + [np.cos(8 * angle)]
    octave = np.log(radius / 0.1)
    return np.column_stack(
        [_hats(np.log(radius), _SCENE_KNOTS), *waves, octave * waves[0], octave * waves[2]]
    )


def _rough_terms(radius: Array) -> Array:
    return np.column_stack([np.ones_like(radius), -np.log((radius**2 + 0.1**2) / 0.3**2) / 2])


def _misfit(odds: Array, radius: Array, reach: float) -> Array:
    """Misplaced taps spoil the high frequencies first."""
    return 1 - 1 / (1 + odds * (radius * max(reach, 1)) ** 2)


@dataclass(frozen=True, eq=False)
class Spectra:
    """The fitted parts, for any radius and angle."""

    weights: Array
    reach: float
    parts: frozenset[str]  # those beyond the scene and white noise that the data called for
    cost: float

    def scene(self, radius: Array, angle: Array) -> Array:
        return np.exp(scene_terms(radius, angle) @ self.weights[_AT["scene"]])

    def noise(self, radius: Array, angle: Array) -> Array:
        return np.exp(_noise_terms(radius, angle) @ self.weights[_AT["noise"]])

    def errors(self, radius: Array, angle: Array) -> Array:
        """The noise, with what flat ground lacks."""
        return self.noise(radius, angle) + np.exp(_rough_terms(radius) @ self.weights[_AT["rough"]])

    def misfit(self, radius: Array) -> Array:
        return _misfit(np.exp(self.weights[_AT["misfit"]]), radius, self.reach)


class _Model:
    """Powers as sums of log-linear parts, fitted by Fisher scoring."""

    def __init__(self, cells: Cells, channel: int, flat: FlatBlocks | None) -> None:
        self.observed = cells.power[channel]
        self.certainty = 1 / (1.5 / (cells.counts * cells.segments) + K["cell"] ** 2)
        whole, blocks = slice(len(self.observed)), slice(len(self.observed), None)
        radius, angle = cells.radius, cells.angle
        if flat is not None:
            self.observed = np.concatenate([self.observed, flat.variances[channel]])
            # The lowest coefficients hold the most scene, whose spectrum is only roughly known.
            doubt = K["flat"] + K["flat_scene"] * np.exp(-((flat.radius / 0.1) ** 2))
            self.certainty = np.concatenate([self.certainty, 1 / (5.4 / flat.count + doubt**2)])
            radius, angle = np.concatenate([radius, flat.radius]), np.concatenate([angle, flat.angle])
        self.observed = self.observed + 1e-18
        self.terms = np.zeros((len(self.observed), _ENDS[-1]))
        self.terms[whole, _AT["scene"]] = scene_terms(cells.radius, cells.angle)
        self.terms[:, _AT["noise"]] = _noise_terms(radius, angle)
        self.terms[whole, _AT["rough"]] = _rough_terms(cells.radius)
        self.terms[:, _AT["flat"]] = self.terms[:, _AT["misfit"]] = 1
        self.terms[:, _AT["flat"].start + 1] = np.log(radius / 0.1)
        self.gains = {name: np.zeros(len(self.observed)) for name in _AT}
        self.gains["scene"][whole], self.gains["misfit"][whole] = cells.passed, cells.envelope
        self.gains["noise"][:] = self.gains["rough"][whole] = 1
        self.gains["flat"][blocks] = 0 if flat is None else flat.scene
        self.radius, self.reach = radius, cells.reach

    def parts(self, weights: Array) -> dict[str, Array]:
        found = {name: np.exp((self.terms[:, at] @ weights[at]).clip(-80, 60)) for name, at in _AT.items()}
        found["misfit"] = _misfit(found["misfit"], self.radius, self.reach)
        return found

    def _cost(self, weights: Array, usual: Array, firmness: Array) -> tuple[float, Array, Array, Array]:
        parts = self.parts(weights)
        shares = {name: parts[name] * gain for name, gain in self.gains.items()}
        shares["misfit"] *= parts["scene"]
        shares["scene"] += shares["misfit"]
        total = shares["scene"] + shares["noise"] + shares["flat"] + shares["rough"]
        shares["misfit"] *= 1 - parts["misfit"]
        slopes = np.hstack([self.terms[:, at] * (shares[name] / total)[:, None] for name, at in _AT.items()])
        gap = np.log(self.observed / total) + 0.5 / self.certainty
        # Student's t with four degrees of freedom, so that a texture's peak does not steer the fit.
        spread = 1 + self.certainty * gap**2 / K["dof"]
        cost = (K["dof"] + 1) / 2 * np.log(spread).sum() + (weights - usual) @ firmness @ (
            weights - usual
        ) / 2
        return float(cost), slopes, gap, (1 + 1 / K["dof"]) * self.certainty / spread

    def fit(self, start: Array, usual: Array, firmness: Array, free: Array) -> tuple[Array, float]:
        """`free` has a column for each direction in which the weights may move."""
        weights, (cost, slopes, gap, pull) = start, self._cost(start, usual, firmness)
        damping = 0.3
        for _ in range(30):
            curvature = free.T @ (slopes.T @ (slopes * pull[:, None]) + firmness) @ free
            downhill = free.T @ (slopes.T @ (pull * gap) - firmness @ (weights - usual))
            move = free @ np.linalg.solve(curvature + damping * np.eye(len(downhill)), downhill)
            trial = self._cost(weights + move, usual, firmness)
            if (gain := cost - trial[0]) < 0:
                damping *= 10
                continue
            weights, (cost, slopes, gap, pull), damping = weights + move, trial, damping / 2
            if gain < 0.1:
                break
        return weights, cost


def _prior() -> tuple[Array, Array]:
    """The usual weights, and the inverse of their covariance."""
    usual, firmness = np.zeros(_ENDS[-1]), np.zeros((_ENDS[-1], _ENDS[-1]))

    def hold(name: str, first: int, size: int, order: int, spread: float | Array) -> None:
        rows = np.diff(np.eye(_ENDS[-1])[_AT[name]][first : first + size], order, axis=0)
        rows = rows / np.reshape(spread, (-1, 1))
        firmness[...] += rows.T @ rows

    scene, noise = len(_SCENE_KNOTS), len(_NOISE_KNOTS)
    usual[_AT["scene"]][:scene] = -2.5 * _SCENE_KNOTS
    hold("scene", 0, scene, 1, 1.5)
    hold("scene", 0, scene, 2, K["sb"])
    hold("scene", scene, 9, 0, 0.5)
    hold("noise", 0, noise, 1, np.array([K["low"], 2 * K["low"], *[K["tilt"]] * (noise - 3)]))
    hold("noise", 0, noise, 2, K["bend"])
    hold("noise", noise, 2, 0, 0.5)
    usual[_AT["rough"]][1] = 1
    hold("rough", 1, 1, 0, K["rslope"])
    hold("flat", 1, 1, 0, K["ftilt"])
    return usual, firmness


def fit_spectra(cells: Cells, channel: int, flat: FlatBlocks | None, sigma: float, is_exact: bool) -> Spectra:
    """Start from white noise of level `sigma`, and take on each further part that the data call for.

    Without `flat` blocks the noise stays as it starts. With `is_exact` only the scene is fitted.
    """
    model, (usual, firmness), every = _Model(cells, channel, flat), _prior(), np.eye(_ENDS[-1])
    knots = slice(_AT["noise"].start, _AT["noise"].start + len(_NOISE_KNOTS))
    weights, level = usual.copy(), np.log(sigma**2 + 1e-16)
    weights[knots], weights[_AT["misfit"]], weights[_AT["rough"].start] = level, -70, -70
    above = (cells.power[channel] - sigma**2).clip(0.05 * sigma**2 + 1e-18) / cells.passed * cells.radius**2.5
    weights[: len(_SCENE_KNOTS)] += np.log(np.median(above[cells.passed >= np.quantile(cells.passed, 0.8)]))
    free = every[_AT["scene"]]
    if flat is not None:
        weights[_AT["flat"].start] = np.log(np.mean((flat.variances[channel] / flat.scene)[:2]) / 2 + 1e-18)
        free = np.vstack([free, every[_AT["flat"]], every[knots].sum(axis=0)])
    first = weights
    weights, cost = model.fit(weights, usual, firmness, free.T)

    taken: set[str] = set()
    if not is_exact:
        plain, plain_cost, off = weights, cost, weights.copy()
        evidence = {
            "rough": K["evid_r"],
            "misfit": K["evid_m"],
            **({} if flat is None else {"noise": K["evid_n"]}),
        }

        def fitted(start: Array, names: set[str]) -> tuple[Array, float]:
            moves = np.vstack([free, *(every[_AT[name]] for name in sorted(names))])
            return model.fit(start, usual, firmness, moves.T)

        weights = first.copy()
        if flat is not None:
            rings = [np.abs(flat.radius - max(knot, 0.17)) < 0.08 for knot in _NOISE_KNOTS]
            weights[knots] = [
                np.log(np.quantile(flat.variances[channel][ring], 0.3) + 1e-18) for ring in rings
            ]
        weights[_AT["misfit"]], weights[_AT["rough"].start] = -2, weights[knots][4] - 1.5
        taken = set(evidence)
        weights, cost = fitted(weights, taken)
        K["log"] = [("all", round(plain_cost - cost))]
        for name in evidence:
            if plain_cost - cost < min(evidence[one] for one in taken):
                taken = set()
                break
            start = weights.copy()
            start[_AT[name]] = off[_AT[name]]
            trial, higher = fitted(start, taken - {name}) if len(taken) > 1 else (plain, plain_cost)
            K["log"].append((name[0], round(higher - cost)))
            if higher - cost < evidence[name]:
                weights, cost, taken = trial, higher, taken - {name}
        if not taken:
            weights, cost = plain, plain_cost
    return Spectra(weights, cells.reach, frozenset(taken), cost)
