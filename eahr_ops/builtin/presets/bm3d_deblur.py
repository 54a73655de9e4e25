"""BM3D deblurring: two regularised inverses, each followed by BM3D for the coloured noise it leaves."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from eahr_ops import (
    LeastSquares,
    Observation,
    Preset,
    Problem,
    Restoration,
    WeightedNorm,
    require_positive,
    tv_fidelity,
)
from eahr_ops.denoise import Groups, block_variances, from_opponent, to_opponent
from eahr_ops.filters import transfer_function


def _completed(observation: Observation, estimate: np.ndarray) -> np.ndarray:
    """The raw data on the whole grid, with the blurred `estimate` wherever nothing was measured."""
    data = observation.blur.matvec(estimate.ravel()).reshape(observation.grid)
    np.copyto(observation.crop(data), observation.raw, where=observation.measured)
    return data


class Inverter:
    """Regularised Fourier inverses of periodic data, in the opponent colour space, channel first.

    Unlike `filters.LinearFilters`, it keeps the whole complex spectrum, which `block_variances` needs.
    """

    def __init__(self, observation: Observation, data: np.ndarray) -> None:
        planes = data.reshape(-1, *observation.grid[observation.axes[0] :])
        psf = observation.psf.reshape(-1, *observation.psf.shape[observation.axes[0] :]).astype(np.float32)
        self._axes = tuple(range(1, planes.ndim))
        transfer = transfer_function(psf, planes.shape, self._axes, whole=True)
        self._variance = observation.sigma**2
        # Channels with different blurs have no common opponent space to invert in.
        self.rotates = bool((psf == psf[0]).all())
        self._passed = np.abs(transfer) ** 2
        self._matched = transfer.conj() * self.spectrum(to_opponent(planes) if self.rotates else planes)

    def spectrum(self, planes: np.ndarray) -> np.ndarray:
        return fft.fftn(planes, axes=self._axes)

    def invert(self, damping: np.ndarray | float) -> tuple[np.ndarray, list[np.ndarray]]:
        """The inverse with |H|² + `damping` below the line, and each channel's noise in a block."""
        gain = 1 / (self._passed + damping)
        gain[(..., *[0] * len(self._axes))] = 1  # keeps the flux
        power = self._variance * self._passed * gain**2
        noise = [
            block_variances(channel_power.reshape(-1, *channel_power.shape[-2:]).mean(axis=0))
            for channel_power in power
        ]
        return fft.ifftn(self._matched * gain, axes=self._axes).real, noise


@dataclass(frozen=True)
class BM3DDeblur(Preset):
    """BM3D deblurring (Dabov et al., 2008), on our own BM3D."""

    joint = True
    memory = 1.5

    inverse_damping: float | None = None
    wiener_damping: float | None = None

    def __post_init__(self) -> None:
        require_positive(self, "inverse_damping", "wiener_damping")

    def __call__(self, observation: Observation) -> Restoration:
        data, status, history = observation.image, "converged", []
        term = observation.data_term(tv_fidelity(observation))
        if not isinstance(term, LeastSquares):  # an inverse needs every pixel of a periodic picture
            norm = WeightedNorm(components=len(observation.axes))
            pilot = observation.solve(Problem(term, observation.gradient_term(norm)))
            if pilot.status == "stopped":
                return Restoration.of(pilot)
            data, status, history = _completed(observation, pilot.estimate), pilot.status, pilot.history
        damping = self.inverse_damping or 1 / observation.power_law(150, 1.35, 1.25, 0)
        wiener_damping = self.wiener_damping or observation.power_law(0.006, 0.37, 0, 0)
        damping, wiener_damping = damping / observation.strength, wiener_damping / observation.strength
        inverter = Inverter(observation, data)

        noisy, noise = inverter.invert(damping)
        first = np.empty_like(noisy)
        for depth in np.ndindex(noisy.shape[1:-2]):  # a volume goes plane by plane
            groups = Groups(noisy[0][depth], size=32)
            for channel, variances in enumerate(noise):
                first[channel][depth] = groups.threshold(noisy[channel][depth], variances, cut=2.9)

        scene = np.abs(inverter.spectrum(first)) ** 2 / first[0].size
        noisy, noise = inverter.invert(wiener_damping * observation.sigma**2 / (scene + 1e-20))
        second = np.empty_like(noisy)
        for depth in np.ndindex(noisy.shape[1:-2]):
            groups = Groups(first[0][depth], size=32)
            for channel, variances in enumerate(noise):
                at = (channel, *depth)
                second[at] = groups.wiener(noisy[at], first[at], 0.8 * variances)
        image = (from_opponent(second) if inverter.rotates else second).reshape(observation.grid)
        chosen = {"inverse_damping": damping, "wiener_damping": wiener_damping}
        return Restoration(image, status, history, parameters=chosen)
