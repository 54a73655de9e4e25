"""Pictures for people to look at."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from eahr_ops._types import Array
from eahr_ops.io import atomic
from eahr_ops.pipeline.check import MergedFrame
from eahr_ops.pipeline.checks import failed
from eahr_ops.pipeline.reporting.display import draw, show
from eahr_ops.pipeline.reporting.result import Result
from eahr_ops.psf import kernels

_SUFFIXES = (".png", ".jpg", ".jpeg", ".pdf", ".svg", ".webp")


def check_writable(path: Path, force: bool) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        raise ValueError(f"cannot save a figure as {path}; end the name in one of {' '.join(_SUFFIXES)}")
    atomic.check_free(path, force)


def save(figure: Figure, path: Path, force: bool) -> None:
    check_writable(path, force)
    with atomic.replacing(path, force) as hidden:
        figure.savefig(hidden, format=path.suffix[1:].lower(), dpi=100)


def report(path: Path, name: str, result: Result, gain: float, force: bool) -> None:
    """Input, result with its failed checks, edge map, PSF and convergence."""
    figure, excerpt = Figure(figsize=(13, 11 if result.frames else 8), layout="constrained"), result._excerpt
    panels = figure.subplot_mosaic("aaabbb;aaabbb;ccddee" + ";ffffff" * bool(result.frames))
    if result.frames:
        _list_frames(panels["f"], result.frames)
    assert excerpt is not None
    draw(excerpt, panels["a"], panels["b"], panels["d"], gain)
    title = f"{name}: {result.settings['preset']}, σ = {result.sigma:.3g}"
    title += "".join(f", failed the check of {check}" for check in failed(result.checks))
    figure.suptitle(title.encode(errors="replace").decode(), parse_math=False)
    if excerpt.edges is None:
        show(panels["c"], np.ones((1, 2, 2)), "No edge map (tiled, or a preset without one)")
    else:
        show(panels["c"], excerpt.edges.min(axis=0, keepdims=True), "Edge map E")
    steps = range(1, result.iterations + 1)
    for label, values in (
        ("change of u", [r.change for r in result.history]),
        ("‖k − Ku‖", [r.primal for r in result.history]),
    ):
        if any(values):
            panels["e"].semilogy(steps, values, label=label)
            panels["e"].legend()
    panels["e"].set(xlabel="step", title=f"Convergence: {result.status.replace('_', ' ')}")
    save(figure, path, force)


def _list_frames(axes: Any, frames: Sequence[MergedFrame]) -> None:
    """The PSFs side by side, each above its shift and its weight. Of many, 16 are spread over the series."""
    numbers = range(0, len(frames), -(-len(frames) // 16))
    psfs = kernels.stacked([frames[number].psf for number in numbers])
    psfs = psfs.sum(axis=1) if psfs.ndim == 4 else psfs
    axes.imshow(np.hstack([psf / psf.max() for psf in psfs]), cmap="gray")
    labels = [
        f"frame {number}\n{np.round(frames[number].shift, 1)}\n{frames[number].weight:.1%}"
        for number in numbers
    ]
    axes.set_xticks((np.arange(len(psfs)) + 0.5) * psfs.shape[-1] - 0.5, labels, fontsize=8)
    axes.set(yticks=[], title="The merged frames: PSF, shift and weight")


def sheet(path: Path, rows: Sequence[Sequence[tuple[str, Array]]], force: bool, inches: float = 2.4) -> None:
    """A grid of titled pictures in [0, 1]."""
    heights = [row[0][1].shape[0] / row[0][1].shape[1] * inches + 0.45 for row in rows]
    columns = max(map(len, rows))
    figure = Figure(figsize=(inches * columns, sum(heights)), layout="constrained")
    grid = figure.subplots(len(rows), columns, squeeze=False, height_ratios=heights)
    for line, row in zip(grid, rows, strict=True):
        for axes in line[len(row) :]:
            axes.set_axis_off()
        for axes, (title, image) in zip(line, row, strict=False):
            show(axes, np.moveaxis(np.atleast_3d(image), -1, 0), title)
    save(figure, path, force)
