"""Telling scene, noise and a PSF's error apart, in the power of the picture and of its flat blocks.

    whole picture = scene · (|H|² + misfit · envelope) + noise + compression
    flat blocks   = a share of a blurred scene + noise

`compression` is error that flat regions lack, such as JPEG's. `misfit` fills in the zeros of the given PSF.
Each part is the exponential of a few smooth terms, with a Gaussian prior on them.
"""

from dataclasses import dataclass

import numpy as np

from eahr_ops._compute.stats import dot, weighted_gram
from eahr_ops._types import Array
from eahr_ops.calibration.noise.flat_blocks import FlatBlocks
from eahr_ops.calibration.noise.periodogram import Cells

# How much each part has to raise the log-likelihood.
_LEAST_GAIN = {"noise": 25.0, "compression": 10.0, "misfit": 20.0}
_DEGREES_OF_FREEDOM = 4  # of Student's t, so that a texture's peak does not steer the fit
_NOISE_KNOTS = np.array([0, 0.07, 0.14, 0.21, 0.28, 0.36, 0.5, 0.71])  # cycles per pixel
_SCENE_KNOTS = np.linspace(np.log(0.01), np.log(0.75), 7)
_SIZES = {
    "scene": len(_SCENE_KNOTS) + 9,
    "noise": len(_NOISE_KNOTS) + 2,
    "flat": 2,
    "misfit": 1,
    "compression": 2,
}
_ENDS = np.cumsum(list(_SIZES.values()))
_AT = {name: slice(end - size, end) for (name, size), end in zip(_SIZES.items(), _ENDS, strict=True)}
_LEVELS = slice(_AT["noise"].start, _AT["noise"].start + len(_NOISE_KNOTS))


def _hats(at: Array, knots: Array) -> Array:
    return np.stack([np.interp(at, knots, row) for row in np.eye(len(knots))], axis=-1)


def _noise_terms(radius: Array, angle: Array) -> Array:
    turning = [4 * radius**2 * np.cos(order * angle) for order in (2, 4)]
    return np.column_stack([_hats(radius, _NOISE_KNOTS), *turning])


def scene_terms(radius: Array, angle: Array) -> Array:
    waves = [wave(order * angle) for order in (2, 4, 6) for wave in (np.cos, np.sin)] + [np.cos(8 * angle)]
    octave = np.log(radius / 0.1)
    radial = _hats(np.log(radius), _SCENE_KNOTS)
    return np.column_stack([radial, *waves, octave * waves[0], octave * waves[2]])


def _compression_terms(radius: Array) -> Array:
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

    def scene(self, radius: Array, angle: Array) -> Array:
        return np.exp(dot(scene_terms(radius, angle), self.weights[_AT["scene"]]))

    def noise(self, radius: Array, angle: Array) -> Array:
        return np.exp(dot(_noise_terms(radius, angle), self.weights[_AT["noise"]]))

    def errors(self, radius: Array, angle: Array) -> Array:
        """The noise, with what flat regions lack."""
        compression = np.exp(dot(_compression_terms(radius), self.weights[_AT["compression"]]))
        return self.noise(radius, angle) + compression

    def misfit(self, radius: Array) -> Array:
        return _misfit(np.exp(self.weights[_AT["misfit"]]), radius, self.reach)


def _prior() -> tuple[Array, Array]:
    """The usual weights, and the inverse of their covariance."""
    usual, precision = np.zeros(_ENDS[-1]), np.zeros((_ENDS[-1], _ENDS[-1]))

    def add_prior(name: str, first: int, size: int, order: int, spread: float | Array) -> None:
        rows = np.diff(np.eye(_ENDS[-1])[_AT[name]][first : first + size], order, axis=0)
        rows = rows / np.reshape(spread, (-1, 1))
        precision[...] += rows.T @ rows

    scene, noise = len(_SCENE_KNOTS), len(_NOISE_KNOTS)
    usual[_AT["scene"]][:scene] = -2.5 * _SCENE_KNOTS
    add_prior("scene", 0, scene, 1, 1.5)
    add_prior("scene", 0, scene, 2, 0.5)
    add_prior("scene", scene, 9, 0, 0.5)
    add_prior("noise", 0, noise, 1, np.array([0.25, 0.5, *[1.5] * (noise - 3)]))  # level at low frequencies
    add_prior("noise", 0, noise, 2, 0.5)
    add_prior("noise", noise, 2, 0, 0.5)
    usual[_AT["compression"]][1] = 1
    add_prior("compression", 1, 1, 0, 0.7)
    add_prior("flat", 1, 1, 0, 0.4)
    return usual, precision


_PRIOR_MEAN, _PRIOR_PRECISION = _prior()


class _Model:
    """Powers as sums of log-linear parts, fitted to their logarithms by Levenberg and Marquardt's method."""

    def __init__(self, cells: Cells, channel: int, flat: FlatBlocks | None) -> None:
        self.observed = cells.power[channel]
        self.precision = 1 / (1.5 / (cells.counts * cells.segments) + 0.12**2)
        whole, blocks = slice(len(self.observed)), slice(len(self.observed), None)
        radius, angle = cells.radius, cells.angle
        if flat is not None:
            self.observed = np.concatenate([self.observed, flat.variances[channel]])
            # The lowest coefficients hold the most scene, whose spectrum is only roughly known.
            std = 0.1 + 0.5 * np.exp(-((flat.radius / 0.1) ** 2))
            self.precision = np.concatenate([self.precision, 1 / (5.4 / flat.count + std**2)])
            radius, angle = np.concatenate([radius, flat.radius]), np.concatenate([angle, flat.angle])
        self.terms = np.zeros((len(self.observed), _ENDS[-1]))
        self.terms[whole, _AT["scene"]] = scene_terms(cells.radius, cells.angle)
        self.terms[:, _AT["noise"]] = _noise_terms(radius, angle)
        self.terms[whole, _AT["compression"]] = _compression_terms(cells.radius)
        self.terms[:, _AT["flat"]] = self.terms[:, _AT["misfit"]] = 1
        self.terms[:, _AT["flat"].start + 1] = np.log(radius / 0.1)
        self.gains = {name: np.zeros(len(self.observed)) for name in _AT}
        self.gains["scene"][whole], self.gains["misfit"][whole] = cells.mtf_squared, cells.envelope
        self.gains["noise"][:] = self.gains["compression"][whole] = 1
        self.gains["flat"][blocks] = 0 if flat is None else flat.scene
        self.radius, self.reach, self.has_blocks = radius, cells.reach, flat is not None

    def _cost(self, weights: Array) -> tuple[float, Array, Array, Array]:
        """The cost; and for each power its logarithm's gradients, its gap from the model and its weight."""
        parts = {name: np.exp(dot(self.terms[:, at], weights[at]).clip(-80, 60)) for name, at in _AT.items()}
        parts["misfit"] = _misfit(parts["misfit"], self.radius, self.reach)
        shares = {name: parts[name] * gain for name, gain in self.gains.items()}
        shares["misfit"] *= parts["scene"]
        shares["scene"] += shares["misfit"]
        total = shares["scene"] + shares["noise"] + shares["flat"] + shares["compression"]
        shares["misfit"] *= 1 - parts["misfit"]
        columns = [self.terms[:, at] * (shares[name] / total)[:, None] for name, at in _AT.items()]
        jacobian = np.hstack(columns)
        gap = np.log(self.observed / total) + 0.5 / self.precision
        spread = 1 + self.precision * gap**2 / _DEGREES_OF_FREEDOM
        cost = (_DEGREES_OF_FREEDOM + 1) * np.log(spread).sum() + (
            weights - _PRIOR_MEAN
        ) @ _PRIOR_PRECISION @ (weights - _PRIOR_MEAN)
        return float(cost) / 2, jacobian, gap, (1 + 1 / _DEGREES_OF_FREEDOM) * self.precision / spread

    def fit(self, weights: Array, parts: set[str]) -> tuple[Array, float]:
        """Move the weights of `parts`, of the scene and, if there are flat blocks, of the white noise."""
        every = np.eye(len(weights))
        moves = [every[_AT[name]] for name in ["scene", *sorted(parts)]]
        if self.has_blocks:
            moves += [every[_AT["flat"]], *([] if "noise" in parts else [every[_LEVELS].sum(axis=0)])]
        free, damping = np.vstack(moves).T, 0.3
        cost, jacobian, gap, point_weights = self._cost(weights)
        for _ in range(30):
            curvature = free.T @ (weighted_gram(jacobian, point_weights) + _PRIOR_PRECISION) @ free
            negative_gradient = free.T @ (
                dot(jacobian.T, point_weights * gap) - _PRIOR_PRECISION @ (weights - _PRIOR_MEAN)
            )
            move = free @ np.linalg.solve(
                curvature + damping * np.eye(len(negative_gradient)), negative_gradient
            )
            trial = self._cost(weights + move)
            if not (gain := cost - trial[0]) >= 0:
                damping *= 10
                continue
            weights, (cost, jacobian, gap, point_weights), damping = weights + move, trial, damping / 2
            if gain < 0.1:
                break
        return weights, cost


def fit_spectra(cells: Cells, channel: int, flat: FlatBlocks | None, sigma: float, is_exact: bool) -> Spectra:
    """Fit a scene in white noise of about `sigma`; then every part, less those that the data can do without.

    Without `flat` blocks the noise stays at `sigma`. With `is_exact` there are no further parts.
    """
    model, start = _Model(cells, channel, flat), _white_start(cells, channel, flat, sigma)
    plain, plain_cost = model.fit(start, set())
    parts = set() if is_exact else set(_LEAST_GAIN) - ({"noise"} if flat is None else set())
    weights, cost = model.fit(_full_start(start, channel, flat), parts) if parts else (plain, plain_cost)
    # What is in a true stop band is noise. If the white fit finds next to none, the coloured one stays.
    is_smooth = "noise" in parts and plain[_LEVELS.start] < 2 * np.log(sigma / 5 + 1e-18)
    is_smooth = is_smooth and cells.mtf_squared.min() < 0.05
    for name in [name for name in _LEAST_GAIN if name in parts and not is_smooth]:
        if plain_cost - cost < min(_LEAST_GAIN[part] for part in parts):
            weights, parts = plain, set()
            break
        if name == "misfit" and "noise" in parts:  # a real camera, whose PSF is never exact
            continue
        without = weights.copy()
        without[_AT[name]] = plain[_AT[name]]
        without, higher = model.fit(without, parts - {name}) if len(parts) > 1 else (plain, plain_cost)
        if higher - cost < _LEAST_GAIN[name]:
            weights, cost, parts = without, higher, parts - {name}
    return Spectra(weights, cells.reach, frozenset(parts))


def _white_start(cells: Cells, channel: int, flat: FlatBlocks | None, sigma: float) -> Array:
    weights = _PRIOR_MEAN.copy()
    weights[_LEVELS] = np.log(sigma**2 + 1e-18)
    weights[_AT["misfit"]] = weights[_AT["compression"].start] = -70
    signal, mtf_squared = (cells.power[channel] - sigma**2).clip(0.05 * sigma**2 + 1e-18), cells.mtf_squared
    scene = signal / mtf_squared * cells.radius**2.5
    weights[: len(_SCENE_KNOTS)] += np.log(np.median(scene[mtf_squared >= np.quantile(mtf_squared, 0.8)]))
    if flat is not None:
        weights[_AT["flat"].start] = np.log(np.mean((flat.variances[channel] / flat.scene)[:2]) / 2)
    return weights


def _full_start(white: Array, channel: int, flat: FlatBlocks | None) -> Array:
    weights = white.copy()
    if flat is not None:
        rings = [np.abs(flat.radius - max(knot, 0.17)) < 0.08 for knot in _NOISE_KNOTS]
        weights[_LEVELS] = [np.log(np.quantile(flat.variances[channel][ring], 0.3)) for ring in rings]
    weights[_AT["misfit"]], weights[_AT["compression"].start] = -2, np.median(weights[_LEVELS]) - 1.5
    return weights
