"""A solution as a notebook shows it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eahr_ops import _html
from eahr_ops._types import Array

_MOST_PIXELS = 800  # along a side


def as_html(
    estimate: Array,
    facts: Mapping[str, object],
    curves: Mapping[str, Sequence[float]],
    scores: tuple[Array, Array] | None,
) -> str:
    from matplotlib.figure import Figure  # slow to import, and with no need of a screen

    panels = 2 + (scores is not None)
    figure = Figure(figsize=(3.6 * panels, 3.2), layout="constrained")
    picture, convergence, *rest = figure.subplots(1, panels)
    _draw(picture, estimate)
    for name, values in curves.items():
        if np.any(values):
            convergence.semilogy(range(1, len(values) + 1), values, label=name)
    convergence.set(title="Convergence", xlabel="step", ylabel="share of its own scale")
    if convergence.lines:
        convergence.legend(frameon=False)
    if scores is not None:
        rest[0].semilogx(*scores, "o-")
        rest[0].set(title="Cross-validation", xlabel="weight", ylabel="score")
        rest[0].set_xticks(ticks := scores[0][:: -(-len(scores[0]) // 5)], [f"{tick:.3g}" for tick in ticks])
        rest[0].minorticks_off()
    words = ", ".join(f"{name}: <b>{_html.text(value)}</b>" for name, value in facts.items())
    return f"<div><p>{words}</p>{_html.picture(figure, 'The estimate and its convergence')}</div>"


def _draw(axes: Any, estimate: Array) -> None:
    """A signal as a line, and of a stack its middle plane."""
    is_complex = estimate.dtype.kind == "c"
    values, title = np.squeeze(np.abs(estimate) if is_complex else estimate), "|u|" if is_complex else "u"
    while values.ndim > 3 or (values.ndim == 3 and values.shape[-1] != 3):
        # The first of a few planes is the picture itself, where they are several unknowns.
        plane = 0 if len(values) <= 4 else len(values) // 2
        values, title = values[plane], f"{title}[{plane}]"
    if values.ndim < 2:
        axes.plot(np.atleast_1d(values))
        axes.set_title(title)
        return
    stride = -(-max(values.shape[:2]) // _MOST_PIXELS)
    low, high = np.percentile(values := values[::stride, ::stride], (0.1, 99.9))
    axes.imshow(np.clip((values - low) / (high - low or 1), 0, 1), cmap="gray", vmin=0, vmax=1)
    axes.set_title(f"{title}, from {low:.3g} to {high:.3g}")
    axes.set_axis_off()
