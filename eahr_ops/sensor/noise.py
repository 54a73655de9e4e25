"""The noise of a picture, and what a PSF that does not fit adds to it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from eahr_ops._types import Array
from eahr_ops.denoise import to_opponent
from eahr_ops.sensor.blocks import flat_blocks
from eahr_ops.sensor.periodogram import Periodogram
from eahr_ops.sensor.samples import Sample
from eahr_ops.sensor.spectra import fit_spectra
from eahr_ops.sensor.stretch import Stretch, likeliest_stretch

K = dict(kappa=1.5, boost=1.0, chroma=0.0, spread=0.0, inb=0.5, ks=1.4, sub=1.0)
_BLOCK_FREQUENCIES = np.indices((8, 8)).reshape(2, -1) / 16


@dataclass(frozen=True, eq=False)
class Noise:
    """Channels are luminance and two chrominances, or the one gray."""

    sigma: float  # the standard deviation of a pixel
    equivalent: float  # the white noise that does the same harm as this noise and the PSF's error
    plain: float = 0.0  # the same for the noise alone
    of_channels: tuple[float, ...] = ()  # `sigma` in luminance and in each chrominance, if there is colour
    is_coloured: bool = False
    variances: Array | None = None  # (channels, 8, 8), of a block's DCT coefficients; None if white
    brightness: Array | None = None  # the points of `levels`
    levels: Array | None = None  # (channels, points): the relative variance; None if it is even
    misfit: float = 0.0  # the share of the finest restored detail that the PSF gets wrong
    stretch: Stretch | None = None  # how the blur differs from the PSF, if that explains the misfit
    scene_slope: float = 0.0  # the slope of a stationary scene with as much detail at the limit of resolution
    resolution: float = 0.1  # that limit, in cycles per pixel
    extra: object = None

    @property
    def is_misfit_large(self) -> bool:
        return self.equivalent > 2.5 * self.plain and self.misfit > (0.7 if self.stretch is None else 0.1)

    def level_at(self, image: Array) -> Array | None:
        """The relative variance in each channel, for a smooth gray `image`."""
        if self.levels is None or self.brightness is None:
            return None
        return np.array([np.interp(image, self.brightness, one) for one in self.levels], np.float32)


def measure_noise(
    samples: Sequence[Sample], white: float, *, is_white: bool, is_exact: bool, floor: float
) -> Noise:
    """`white` is the level if the noise `is_white`, and otherwise a first guess. `is_exact` trusts the PSF."""
    pictures, usable, psf = _pictures(samples)
    if psf.ndim < 2 or pictures[0][0].size < 256:
        return Noise(white, max(white, floor))
    gram = Periodogram(pictures, [max(float(one.mean()), 0.05) for one in usable], psf)
    flat = None if is_white else flat_blocks(pictures, usable, psf)
    cells = gram.pooled(gram.passed, gram.envelope)
    first, stretch = fit_spectra(cells, 0, flat, white, is_exact), None
    if first.parts and psf.ndim == 3 and (stretch := likeliest_stretch(gram, first)) is not None:
        other = gram.pooled(*(stretch.of(one, gram.shape[1], gram.radius, gram.angle) for one in gram.tables))
        second = fit_spectra(other, 0, flat, white, is_exact)
        K["log"] = round(first.cost - second.cost), len(cells.counts), len(other.counts)
        cells, first = other, second
    fits = [
        first,
        *(fit_spectra(cells, channel, flat, white, is_exact) for channel in range(1, len(pictures[0]))),
    ]

    chosen, counts = gram.some()
    radius, angle, passed, envelope = (
        one[chosen] for one in (gram.radius, gram.angle, gram.passed, gram.envelope)
    )
    ratio = np.ones(1)
    if stretch is not None:
        given, true = (one.transfer(psf.mean(axis=0), radius, angle) for one in (Stretch(), stretch))
        passed, ratio = np.abs(given) ** 2, 1 + K["ks"] * (true / (given + 1e-12) - 1)
    powers = [np.average(fit.noise(radius, angle), weights=counts) for fit in fits]
    sigma = math.sqrt(np.mean(powers))
    plain, equivalent = np.zeros((2, len(fits)))
    for channel, fit in enumerate(fits):
        scene, errors = fit.scene(radius, angle), fit.errors(radius, angle)
        wrong = K["kappa"] * fit.misfit(radius) * scene * (envelope - K["sub"] * passed).clip(0)
        plain[channel] = _least_risk(counts, scene, passed, errors, np.ones(1))
        equivalent[channel] = max(_least_risk(counts, scene, passed, errors + wrong, ratio), plain[channel])
    variances = None
    more = np.maximum((equivalent / plain) ** K["inb"] * plain - plain, floor**2)
    if (equivalent > plain).any() or any(fit.parts for fit in fits) or np.ptp(plain) > 0.3 * plain.max():
        polar = np.hypot(*_BLOCK_FREQUENCIES), np.arctan2(*_BLOCK_FREQUENCIES)
        variances = (np.array([fit.errors(*polar) for fit in fits]) + more[:, None]).reshape(-1, 8, 8)
    is_even = flat is None or (flat.levels == 1).all()
    scene = first.scene(radius, angle)
    edge = counts * passed * scene**2 / (passed * scene + equivalent[0]) ** 3
    edge /= edge.sum()
    gain = math.sqrt(len(fits))  # of luminance over a channel
    misfit = first.misfit(radius) + np.minimum(np.abs(ratio - 1) ** 2, 1)
    return Noise(
        sigma if flat is not None else white,
        max(math.sqrt(equivalent[0]), floor),
        math.sqrt(plain[0]),
        tuple(np.sqrt(powers).tolist()) if len(fits) == 3 else (),
        bool({"noise", "rough"} & first.parts),
        variances,
        None if is_even else flat.brightness / gain,
        None if is_even else flat.levels,
        min(float(edge @ misfit), 1.0),
        stretch,
        math.exp(edge @ np.log(scene * (2 * np.pi * radius) ** 2) / 2) / gain,
        math.exp(edge @ np.log(radius)),
        dict(
            cells=cells,
            fits=fits,
            plain=plain,
            eq=equivalent,
            stretch=stretch,
            edge=edge,
            radius=radius,
            scene=scene,
            passed=passed,
            counts=counts,
            flat=flat,
        ),
    )


def _pictures(samples: Sequence[Sample]) -> tuple[list[Array], list[Array], Array]:
    """The samples in opponent colours or else as gray planes, without axes of length 1; and their PSF."""
    colour = [sample for sample in samples if len(sample.values) == 3]
    pairs = [(to_opponent(one.values), one.usable.all(axis=0)) for one in colour] or [
        (plane[None], flags) for one in samples for plane, flags in zip(one.values, one.usable, strict=True)
    ]
    psf = (colour or samples)[0].psf
    lone = tuple(axis for axis, size in enumerate(pairs[0][0].shape) if axis and size == 1)
    return [one.squeeze(lone) for one, _ in pairs], [flags.squeeze() for _, flags in pairs], psf.squeeze(lone)


def _least_risk(counts: Array, scene: Array, passed: Array, errors: Array, ratio: Array) -> float:
    """The variance of white noise for which a Wiener filter does best on data with these `errors`.

    `ratio` is the true transfer function over the one that the filter undoes.
    """
    if ratio.size == 1 and errors.min() > 0.999 * errors.max():
        return float(errors.mean())
    signal = passed * scene

    def risk(log_variance: float) -> float:
        total = signal + math.exp(log_variance)
        return float(
            counts @ (scene * (np.abs(ratio * signal / total - 1) ** 2 + signal * errors / total**2))
        )

    trials = np.arange(math.log(errors.min()) - 0.5, math.log(max(errors.max(), signal.max())) + 1)
    coarse = min(trials, key=risk)
    return math.exp(
        optimize.minimize_scalar(risk, bounds=(coarse - 1, coarse + 1), options={"xatol": 1e-3}).x
    )
