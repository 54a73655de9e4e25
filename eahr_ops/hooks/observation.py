"""What a preset is given."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pyproximal import ProxOperator
from scipy.fft import next_fast_len

from eahr_ops._compute import arrays, filters
from eahr_ops._compute.colour import denoised
from eahr_ops._types import AnyArray, Array, Shape
from eahr_ops.engine import LeastSquares, Problem, SmallSteps, Solution, Step, Term, spadmm
from eahr_ops.hooks import tuning
from eahr_ops.hooks.edges import find_edges
from eahr_ops.hooks.stages import Edges
from eahr_ops.operators import Blur, Gradient
from eahr_ops.operators.blur import convolution
from eahr_ops.operators.unknowns import Unknown
from eahr_ops.proximal import Bounds, MaskedHuber, PoissonLikelihood

NOISES = ("gaussian", "poisson", "impulse")


@dataclass(frozen=True, eq=False)
class Light:
    """Photon counts, in the units of an `Observation`.

    Attributes
    ----------
    zero, floor
        The value of no counts at all; and the least that the sharp scene can have, a number or a map.
    sigma, photon, background
        The noise at the level of `background`, and the inverse gain: the value of one photon.
        By default that level is the floor's median.
    stated
        Each pixel's variance, if the user or the file gave it.
    """

    zero: float
    floor: Array | float
    sigma: float
    photon: float
    background: float = math.nan
    stated: Array | None = None

    def __post_init__(self) -> None:
        if math.isnan(self.background):
            object.__setattr__(self, "background", float(np.median(self.floor)))

    def variance(self, values: Array) -> Array:
        """Of pixels that expect `values`: sigma² + photon · (value − background), or what is stated."""
        photons = np.float32(self.photon) * (values - np.float32(self.background))
        sky = np.float32(self.sigma**2)
        if self.stated is None:
            return sky + np.maximum(photons, -sky / 2)
        return np.maximum(self.stated, np.minimum(self.stated, sky) + photons.clip(0))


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
        The mean gradient of the whole picture: a measure of its contrast for parameter rules.
    brightness
        The mean of the whole picture.
    smoothness
        The weight of ½‖∇u‖² that suits the picture, for a fidelity of 1. Sharp edges make it small.
    observed, saturated, trust
        Where there are data, where they are clipped, and how far they count (1 is usual). Each may be None.
    preprocessor, edge_detector, weight_rule
        The chosen stages, or None. `denoise` calls the first, and `edges` the second. With a guide, the
        detector gives that picture's edges as far as it agrees with the data.
        ``weight_rule(edges, balance=0.1)`` gives both maps; `balance` is α2/α1 for
        a rule that leaves it open, as a number or a map.
    light
        For a preset that asks for it with `photons`.
    device
        The PyTorch device that the user chose, or None. `solve` runs there, and the arrays here stay NumPy's.
    """

    image: Array
    raw: Array
    psf: Array
    axes: Shape
    sigma: float
    detail: float
    brightness: float
    boundary: str
    smoothness: float = 0.0
    noise: str = "gaussian"
    observed: Array | None = None
    saturated: Array | None = None
    trust: Array | None = None
    spacing: tuple[float, ...] | None = None
    strength: float = 1.0
    bounds: tuple[float, float] | None = None
    edge_detector: Callable[..., Any] | None = None
    weight_rule: Callable[..., tuple[Array, Array]] | None = None
    callback: Callable[[Step], object] | None = None
    light: Light | None = None
    preprocessor: Callable[[Array, float], Array] | None = None
    device: str | None = None

    @cached_property
    def grid(self) -> Shape:
        """The unknown's shape: the image's, widened by the PSF's reach if the border is unknown."""
        # `Blur(boundary="unknown")` centres the frame, and maps to it. Presets were released with the image
        # in the grid's corner and a `blur` from grid to grid, so this margin stays our own.
        if self.boundary == "periodic":
            return self.image.shape
        # In a volume the faint outermost taps may share their margin, which often spares a larger FFT.
        share = 0.9 if len(self.axes) == 3 else 1
        return tuple(
            next_fast_len(size + max(math.ceil(share * (taps - 1)), 4), real=True)
            if axis in self.axes and size > 1
            else size
            for axis, (size, taps) in enumerate(zip(self.image.shape, self.psf.shape, strict=True))
        )

    @cached_property
    def blur(self) -> Blur:
        """A, on the grid."""
        return convolution(self.psf, self.grid, axes=self.axes)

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

    @cached_property
    def inside(self) -> Array:
        """1 on the grid, but 0 where a difference joins the margins of opposite borders."""
        flags = np.ones(self.grid, np.float32)
        for axis, (size, wider) in enumerate(zip(self.image.shape, self.grid, strict=True)):
            if wider > size:
                np.moveaxis(flags, axis, 0)[(size + wider) // 2 - 1] = 0
        return flags

    @property
    def penalty(self) -> float:
        """The β at which a TV-like term of weight 1 settles soonest."""
        return tuning.gradient_penalty(self.detail, self.boundary)

    def power_law(self, gain: float, noise: float, detail: float, width: float) -> float:
        """gain · σ^-noise · detail^detail · (the PSF's area)^width, each relative to a typical picture."""
        inverse_area = float(np.mean(np.sum(self.psf**2, axis=self.axes)))
        relative = (self.sigma / 0.02) ** -noise * (self.detail / 0.015) ** detail
        return gain * relative * (0.02 / inverse_area) ** width

    def extend(self, image: Array) -> Array:
        """Put an image on the grid, with a margin that leads smoothly round to the opposite side."""
        return filters.wrap_smoothly(image, self.grid)

    def crop(self, values: Array) -> Array:
        """The part of the grid that the image covers."""
        return values[tuple(map(slice, self.image.shape))]

    def denoise(self, image: Array, sigma: float) -> Array:
        """The chosen preprocessor, for an array with the axes of `image`: a prior for `Denoiser`."""
        if self.preprocessor is None:
            raise ValueError('it needs a denoiser as its prior; choose a preprocessor such as "bm3d"')
        is_joint = self.axes[0] == 1
        return denoised(self.preprocessor, image, sigma) if is_joint else self.preprocessor(image, sigma)

    def edges(self, image: AnyArray, **offers: Any) -> Edges:
        """The chosen detector's map of one channel on the grid, with the direction across the edges.

        The detector gets those `offers` for which it has keyword-only parameters.
        """
        if self.edge_detector is None:
            raise ValueError('it needs an edge detector; choose one such as "tensor"')
        return find_edges(self.edge_detector, image, self.spacing, **offers)

    def data_term(self, weight: float, *, raw: bool = False) -> LeastSquares | Term:
        """weight/2·‖A u − image‖² over the observed pixels, or its match for the chosen noise.

        With `raw` it fits the data from before preprocessing.
        """
        data = self.extend(self.raw) if raw else self.start
        weight *= self.strength
        is_even = self.observed is None and self.saturated is None and self.trust is None
        if is_even and self.grid == self.image.shape and self.noise == "gaussian":
            return LeastSquares(self.blur, data, weight)
        observed = self.on_grid(True if self.observed is None else self.observed)
        saturated = None if self.saturated is None else self.on_grid(self.saturated)
        weights = weight if self.trust is None else weight * self.extend(self.trust)
        function: ProxOperator
        if self.noise == "poisson":  # scaled to curve like least squares at the mean brightness
            function = PoissonLikelihood(data, observed, weights * self.brightness, saturated=saturated)
        else:
            threshold = 2 * self.sigma if self.noise == "impulse" else math.inf
            function = MaskedHuber(data, observed, weights, threshold=threshold, saturated=saturated)
        return Term(function, self.blur, penalty=tuning.data_penalty(self.sigma, self.detail) * weight)

    def gradient_term(self, function: ProxOperator) -> Term:
        """`function` of ∇u, at the `penalty` that suits a TV-like term of weight 1."""
        return Term(function, self.gradient, self.penalty)

    def solve(self, problem: Problem, **options: Any) -> Solution:
        """Call `spadmm` with the bounds, the user's callback, a warm start and the usual stop.

        Of several `unknowns` the first is the picture: only it is bounded, and the others start at 0.
        """
        picture, start = None, self.start
        if problem.size > start.size:
            picture = Unknown(problem.shape, self.grid, 0, 0, self.grid)
            start = picture.apply_adjoint(start)
        if self.bounds is not None:
            problem = problem.with_terms([*problem.terms, Term(Bounds(*self.bounds), picture, self.penalty)])
        defaults = {"initial": start, "stop": self.stop(), "max_steps": 200, "callback": self.callback}
        return spadmm(problem, **{"device": self.device, **defaults, **options})

    def stop(self, tolerance: float = 1.0, after: int = 1) -> SmallSteps:
        """The stopping rule at which the picture no longer changes to the eye, times `tolerance`."""
        return tuning.visual_stop(self.sigma, self.detail, tolerance, after, self.penalty)

    def on_device(self, values: Array) -> AnyArray:
        """As a tensor on `device`, if there is one. `eo.arrays.to_host` brings it back."""
        return values if self.device is None else arrays.torch_backend(self.device).asarray(values)

    def on_grid(self, flags: Array | bool) -> Array:
        """Put flags on the grid, with a margin of False."""
        wide = np.zeros(self.grid, bool)
        self.crop(wide)[...] = flags
        return wide
