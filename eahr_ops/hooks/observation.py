"""What a preset is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pyproximal
from scipy.fft import next_fast_len

from eahr_ops._compute import filters
from eahr_ops._types import Array, Shape
from eahr_ops.engine import LeastSquares, Problem, Residuals, SmallSteps, Solution, Step, Term, spadmm
from eahr_ops.operators import Blur, Gradient
from eahr_ops.proximal import MaskedHuber, MaskedL2, PoissonLikelihood


@dataclass(frozen=True)
class Restoration:
    """A preset's answer.

    Attributes
    ----------
    image, edges
        The estimate and, if there is one, the edge map; on the observation's `grid` or in its shape.
    status, history
        As in `Solution`.
    parameters
        The values that the preset's rules chose, for `Result.settings`.
    """

    image: Array
    status: str = "converged"
    history: list[Residuals] = field(default_factory=list)
    edges: Array | None = None
    parameters: dict[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, solution: Solution, edges: Array | None = None, **parameters: float) -> "Restoration":
        return cls(solution.estimate, solution.status, solution.history, edges, parameters)


@dataclass(frozen=True, kw_only=True, eq=False)
class Observation:
    """One channel of one image or tile, scaled to lie near [0, 1], with helpers to state a model of it.

    The helpers take care of borders, masks, the noise model, bounds and `strength`.

    Attributes
    ----------
    image, raw
        The data after and before preprocessing. Unobserved pixels hold a smooth guess.
    psf
        Sums to 1 in each channel, and has as many dimensions as `image`.
    axes
        The spatial axes: all but a leading channel axis, which only a `joint` preset gets.
    sigma
        The noise level to allow for.
    detail
        The mean slope of the whole picture: a measure of its contrast for parameter rules.
    brightness
        The mean of the whole picture.
    observed, saturated, trust
        Where there are data, where they are clipped, and how far they count, from 0 to 1. Each may be None.
    edge_detector, weight_rule
        The chosen stages, or None.
    """

    image: Array
    raw: Array
    psf: Array
    axes: Shape
    sigma: float
    detail: float
    brightness: float
    boundary: str
    noise: str = "gaussian"
    observed: Array | None = None
    saturated: Array | None = None
    trust: Array | None = None
    spacing: tuple[float, ...] | None = None
    strength: float = 1.0
    bounds: tuple[float, float] | None = None
    edge_detector: Callable[[Array], Array] | None = None
    weight_rule: Callable[[Array], tuple[Array, Array]] | None = None
    callback: Callable[[Step], object] | None = None

    @cached_property
    def grid(self) -> Shape:
        """The unknown's shape: the image's, widened by the PSF's reach if the border is unknown."""
        if self.boundary == "periodic":
            return self.image.shape
        return tuple(
            next_fast_len(size + max(taps - 1, 4), real=True) if axis in self.axes and size > 1 else size
            for axis, (size, taps) in enumerate(zip(self.image.shape, self.psf.shape, strict=True))
        )

    @cached_property
    def blur(self) -> Blur:
        """A, on the grid."""
        return Blur(self.psf, self.grid, axes=self.axes)

    @cached_property
    def gradient(self) -> Gradient:
        """∇, on the grid."""
        return Gradient(self.grid, axes=self.axes, spacing=self.spacing)

    @cached_property
    def start(self) -> Array:
        """`image` on the grid: a first estimate."""
        return self.extend(self.image)

    @cached_property
    def measured(self) -> Array:
        """Where `raw` holds a true reading: observed, and not clipped."""
        observed = np.ones(self.image.shape, bool) if self.observed is None else self.observed
        return observed if self.saturated is None else observed & ~self.saturated

    @property
    def penalty(self) -> float:
        """The β at which a TV-like term of weight 1 settles soonest."""
        return (0.1 if self.boundary == "periodic" else 0.16) / self.detail

    def extend(self, image: Array) -> Array:
        """Put an image on the grid, with a margin that leads smoothly round to the opposite side."""
        return filters.wrap_smoothly(image, self.grid)

    def crop(self, values: Array) -> Array:
        """The part of the grid that the image covers."""
        return values[tuple(map(slice, self.image.shape))]

    def data_term(self, weight: float, *, raw: bool = False) -> LeastSquares | Term:
        """weight/2·‖A u − image‖² over the observed pixels, or its match for the chosen noise.

        With `raw` it fits the data from before preprocessing.
        """
        data = self.extend(self.raw) if raw else self.start
        weight *= self.strength
        is_whole = self.grid == self.image.shape and all(
            one is None for one in (self.observed, self.saturated, self.trust)
        )
        if is_whole and self.noise == "gaussian":
            return LeastSquares(self.blur, data, weight)
        observed = self._flags(True if self.observed is None else self.observed)
        saturated = None if self.saturated is None else self._flags(self.saturated)
        weights = weight if self.trust is None else weight * self.extend(self.trust)
        function: pyproximal.ProxOperator
        if self.noise == "poisson":  # scaled to curve like least squares at the mean brightness
            function = PoissonLikelihood(data, observed, weights * self.brightness, saturated=saturated)
        elif self.noise == "impulse":
            function = MaskedHuber(data, observed, weights, threshold=2 * self.sigma, saturated=saturated)
        else:
            function = MaskedL2(data, observed, weights, saturated=saturated)
        # A low penalty lets the unobserved pixels move quickly, and a high one the observed.
        share = min(max(0.09 * (self.sigma / self.detail) ** 0.5, 0.02), 0.3)
        return Term(function, self.blur, penalty=share * weight)

    def solve(self, problem: Problem, **options: Any) -> Solution:
        """Call `spadmm` with the bounds, the user's callback, a warm start and the usual stop."""
        if self.bounds is not None:
            box = Term(pyproximal.Box(*self.bounds), penalty=self.penalty)
            problem = Problem(*problem.quadratics, *problem.splits, box, shape=problem.shape)
        defaults = {"initial": self.start, "stop": self.stop(), "max_steps": 200, "callback": self.callback}
        return spadmm(problem, **{**defaults, **options})

    def stop(self, tolerance: float = 1.0, after: int = 1) -> SmallSteps:
        """The stopping rule at which the picture no longer changes to the eye, times `tolerance`."""
        return SmallSteps(tolerance * 0.11 * self.sigma**0.5 * self.detail**0.5, after)

    def _flags(self, flags: Array | bool) -> Array:
        on_grid = np.zeros(self.grid, bool)
        self.crop(on_grid)[...] = flags
        return on_grid


class Preset:
    """An optional base for presets. Any callable from an `Observation` to a `Restoration` is one.

    Attributes
    ----------
    preprocessor, edge_detector, weight_rule
        The stages to use where the user names none. None means that the preset has no use for one.
    joint
        Whether to get all colour channels at once, along a first axis.
    literal
        Whether to work in float64, on the nominal range (1, 255, 4095 or 65535) and with σ as it is.
    memory
        Its working memory as a multiple of the default preset's, for sizing tiles.
    settles
        Options that it picks from the picture and reports in `parameters`. For a tiled picture they
        are picked once, on its middle, so that all tiles agree.
    """

    preprocessor: ClassVar[str] = "none"
    edge_detector: ClassVar[str | None] = None
    weight_rule: ClassVar[str | None] = None
    joint: ClassVar[bool] = False
    literal: ClassVar[bool] = False
    memory: ClassVar[float] = 1.0
    settles: ClassVar[tuple[str, ...]] = ()

    def __call__(self, seen: Observation) -> Restoration:
        raise NotImplementedError
