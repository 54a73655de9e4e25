"""The sharp picture under a given kernel, roughly and quickly.

The family is that of Cho and Lee (2009), Xu, Zheng and Jia (2013), and Pan et al. (2014).
"""

import numpy as np
from scipy import fft

from eahr_ops._compute import filters, jit
from eahr_ops._compute.fft import frequencies, transfer_function
from eahr_ops._types import Array
from eahr_ops.calibration.blind.kernel_fit import KernelFit
from eahr_ops.engine import LeastSquares, Problem, Term, spadmm
from eahr_ops.operators import Gradient
from eahr_ops.operators.blur import convolution
from eahr_ops.proximal import WeightedNorm

_AXES = (0, 1)


@jit.kernel
def _edges(image: Array, threshold: float, out: Array) -> None:
    """The periodic forward differences where their squared length is over `threshold`, and elsewhere 0."""
    height, width = image.shape
    for row in range(height):
        line, below, down, across = image[row], image[(row + 1) % height], out[0, row], out[1, row]
        for column in range(width - 1):
            across[column] = line[column + 1] - line[column]
        across[-1] = line[0] - line[-1]
        for column in range(width):
            step = below[column] - line[column]
            is_edge = step * step + across[column] * across[column] > threshold
            down[column], across[column] = step * is_edge, across[column] * is_edge


@jit.kernel
def _adjoint_differences(edges: Array, out: Array) -> None:
    for row in range(len(out)):
        above, down, across, line = edges[0, row - 1], edges[0, row], edges[1, row], out[row]
        line[0] = above[0] - down[0] + across[-1] - across[0]
        for column in range(1, len(line)):
            line[column] = above[column] - down[column] + across[column - 1] - across[column]


class Latent:
    """Solves on a periodic grid. Its margin, and the pixels that are not known, follow the last answer."""

    def __init__(self, image: Array, margin: int, known: Array | bool = True) -> None:
        self._image, self._known = image, known
        self.frame = tuple(map(slice, image.shape))
        self.grid = tuple(fft.next_fast_len(length + margin + 1, real=True) for length in image.shape)
        self.data = filters.wrap_smoothly(self._image, self.grid)
        waves = frequencies(self.grid, _AXES)
        self._differences = [(np.exp(2j * np.pi * wave) - 1).astype(np.complex64) for wave in waves]
        self._roughness = sum(np.abs(difference) ** 2 for difference in self._differences)

    def with_few_edges(self, kernel: Array, cost: float, last: float, growth: float) -> Array:
        """Minimise ‖k ∗ u − f‖² + cost · (the number of pixels where ∇u is not zero).

        This is half-quadratic splitting, whose penalty grows by `growth` up to `last`. A search takes
        thousands of its steps, and so they are spelled out: through the engine they take three times as long.
        """
        transfer = self._transfer = transfer_function(kernel.astype(np.float32), self.grid, _AXES)
        matched, power = transfer.conj() * fft.rfft2(self.data), np.abs(transfer) ** 2
        edges, penalty = np.empty((2, *self.grid), np.float32), 2 * cost
        image = fft.irfft2(spectrum := matched / (power + penalty * self._roughness), self.grid)
        while (penalty := penalty * growth) < last:
            _edges(image, cost / penalty, edges)
            _adjoint_differences(edges, image)
            spectrum = fft.rfft2(image)
            spectrum *= penalty
            spectrum += matched
            spectrum *= 1 / (power + penalty * self._roughness)
            image = fft.irfft2(spectrum, self.grid)
        self._follow(fft.irfft2(transfer * spectrum, self.grid))
        return image

    def kernel_fit(self, image: Array, counted: Array, size: int) -> KernelFit:
        """From the `counted` edges of `image`, the last answer. The others' blur is taken from the data."""
        edges = np.empty((2, *self.grid), np.float32)
        _edges(image, 0.0, edges)
        sharp, residual = fft.rfft2(edges * counted), fft.rfft2(self._residual)
        blurred = (
            np.stack([difference * residual for difference in self._differences]) + self._transfer * sharp
        )
        return KernelFit.of_spectra(sharp, blurred, self.grid, size)

    def with_little_variation(self, kernel: Array, weight: float) -> Array:
        """Minimise ½‖k ∗ u − f‖² + weight · TV(u)."""
        blur, gradient, image = convolution(kernel, self.grid), Gradient(self.grid), self.data
        for _ in range(3):
            variation = Term(WeightedNorm(weight, components=2), gradient, penalty=13 * weight)
            problem = Problem(LeastSquares(blur, self.data), variation)
            image = spadmm(problem, initial=image, max_steps=4).estimate
            self._follow(blur.matvec(image.ravel()).reshape(self.grid))
        return image

    def _follow(self, blurred: Array) -> None:
        self.data = blurred.copy()
        self.data[self.frame] = np.where(self._known, self._image, blurred[self.frame])
        self._residual = self.data - blurred
