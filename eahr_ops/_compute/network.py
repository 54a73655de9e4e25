"""A small convolutional network on a periodic picture, by a compiled kernel or by matrix products."""

from collections.abc import Sequence

import numpy as np

from eahr_ops._compute import arrays, threads
from eahr_ops._compute.jit import kernel, require_compiler
from eahr_ops._compute.lanes import WIDE, load_wide, spread_wide, store
from eahr_ops._types import AnyArray, Array

_BAND = 2**15  # pixels that pass through all layers together, while they are in the cache


@kernel
def _layer(source: Array, weights: Array, offsets: Array, least: float, out: Array) -> None:
    """`source` and `out` have a row for each pixel. Four pixels at a time share each load of the weights."""
    channels, outputs = source.shape[1], out.shape[1]
    for pixel in range(0, len(out), 4):
        for column in range(0, outputs, WIDE):
            first = second = third = fourth = load_wide(weights, weights.size - outputs + column)
            for tap, offset in enumerate(offsets):
                for channel in range(channels):
                    row = load_wide(weights, (tap * channels + channel) * outputs + column)
                    at = (pixel + offset) * channels + channel
                    first += row * spread_wide(source, at)
                    second += row * spread_wide(source, at + channels)
                    third += row * spread_wide(source, at + 2 * channels)
                    fourth += row * spread_wide(source, at + 3 * channels)
            for step, sums in enumerate((first, second, third, fourth)):
                store(out, (pixel + step) * outputs + column, sums)
        written = out[pixel : pixel + 4].reshape(-1)
        for index in range(written.size):
            written[index] = max(written[index], least)


def network(features: AnyArray, layers: Sequence[AnyArray], dilations: Sequence[int]) -> AnyArray:
    """3 × 3 convolutions with ReLU, one for each of the `dilations`, and then a 1 × 1 one without.

    `features` and the result are (rows, columns, channels). A layer has a row for each tap and input channel,
    a last one for the bias, and a column for each output channel. NumPy computes in float32.
    """
    if not arrays.is_foreign(features):
        return _compiled(features, layers, dilations)
    xp, values = arrays.namespace(features), features
    for layer, gap in zip(layers, dilations, strict=False):
        values = xp.concat([xp.roll(values, gap, axis=1), values, xp.roll(values, -gap, axis=1)], axis=-1)
        above, here, below = (
            values @ row for row in xp.unstack(xp.reshape(layer[:-1, :], (3, -1, layer.shape[1])))
        )
        values = xp.roll(above, gap, axis=0) + here + xp.roll(below, -gap, axis=0) + layer[-1, :]
        values = xp.where(values > 0, values, 0)
    return values @ layers[-1][:-1, :] + layers[-1][-1, :]


def _compiled(features: Array, layers: Sequence[Array], dilations: Sequence[int]) -> Array:
    require_compiler()
    (height, width, _), reach = features.shape, sum(dilations)
    stride = width + 2 * reach + -(width + 2 * reach) % 4
    padded = np.pad(
        np.asarray(features, np.float32),
        [(reach, reach + 4), (reach, stride - width - reach), (0, 0)],
        "wrap",
    )
    wide = [np.pad(np.float32(layer), [(0, 0), (0, -layer.shape[1] % WIDE)]) for layer in layers]
    out = np.empty((height, width, layers[-1].shape[1]), np.float32)
    rows = max(_BAND // stride, 4 * reach)

    def band(top: int) -> None:
        count = min(rows, height - top)
        values = padded[top : top + count + 2 * reach + 4].reshape(-1, padded.shape[-1])
        for weights, gap in zip(wide, (*dilations, 0), strict=True):
            offsets = np.unique(gap * np.add.outer(stride * np.arange(3), np.arange(3)))
            pixels = (len(values) - offsets[-1]) // 4 * 4
            source, values = values, np.empty((pixels, weights.shape[1]), np.float32)
            _layer(source, weights, offsets, np.float32(0 if gap else -np.inf), values)
        planes = values[: count * stride].reshape(count, stride, -1)
        out[top : top + count] = planes[:, :width, : out.shape[2]]

    list(threads.each(band, range(0, height, rows)))
    return out
